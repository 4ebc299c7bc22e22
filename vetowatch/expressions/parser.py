"""From text to a tree, by recursive descent.

value      = aggregate ["/" aggregate]
aggregate  = function "(" [field | condition] ["where" condition] ")"
condition  = conjunction {"or" conjunction}
conjunction = negation {"and" negation}
negation   = "not" negation | "(" condition ")" | comparison
comparison = operand operator operand {operator operand}
           | field ["not"] "in" "(" constant {"," constant} ")"
           | field ["not"] "like" text
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, NoReturn

from vetowatch.errors import ConfigError, suggestion
from vetowatch.expressions.fields import NUMBER, number
from vetowatch.expressions.tree import OPERATORS, Aggregate, Comparison, Condition, Junction, Not, TextTest, Value

_DEEPEST = 30  # of brackets and `not`s, so that the recursion stays far from Python's limit
_OF_NUMBERS = ("sum", "mean", "min", "max", "last", "rate")
_QUANTILE = re.compile(r"p([1-9]\d?(\.\d+)?)", re.ASCII)
_KEYWORDS = {"and", "or", "not", "in", "like", "where"}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
_TOKEN = re.compile(
    rf"""(?P<number>(?a:{NUMBER})(?![\w.]))
       | (?P<field>(?:[^\W\d]|[@$])[\w.:@$]*)
       | (?P<quoted>`[^`]+`)
       | (?P<text>'[^']*'|"[^"]*")
       | (?P<sign>[=!<>]=|[<>(),/])
       | (?P<stray>&&|\|\||\d[\w.]*|\S)""",
    re.VERBOSE,
)
_ADVICE = {
    "=": "Write == to compare.",
    "&&": "Write and.",
    "&": "Write and.",
    "||": "Write or.",
    "|": "Write or.",
    "!": "Write not, or !=.",
    **dict.fromkeys("'\"`", "Close the quote."),
    **dict.fromkeys("\u2018\u2019\u201c\u201d", "Text needs straight quotes."),
}
_GENERAL_ADVICE = "There is no arithmetic, and a number has no unit. Put a field with an unusual name in `backticks`."


@lru_cache(maxsize=256)
def parse_condition(source: str, setting: str = "where") -> Condition:
    """`setting` names it in the `ConfigError` for a mistake."""
    parser = _Parser(source, setting)
    condition = parser.condition()
    parser.expect("end", "and, or, or the end")
    return condition


@lru_cache(maxsize=256)
def parse_value(source: str, setting: str = "value") -> Value:
    parser = _Parser(source, setting)
    value = Value(parser.aggregate(), parser.aggregate() if parser.take("/") else None)
    parser.expect("end", "the end, as a value is one aggregate or one over another")
    return value


class _Token(NamedTuple):
    kind: str  # a group of _TOKEN, or "end"; for a keyword or a sign, itself
    spelling: str
    at: int

    @property
    def content(self) -> str:
        return self.spelling[1:-1] if self.kind in ("text", "quoted") else self.spelling

    @property
    def is_field(self) -> bool:
        return self.kind in ("field", "quoted")


def _token(found: re.Match[str]) -> _Token:
    kind, word = str(found.lastgroup), found[0].lower()
    if kind == "sign" or word in _KEYWORDS:
        kind = word
    return _Token("number" if word in ("true", "false") else kind, found[0], found.start())


class _Parser:
    def __init__(self, source: str, setting: str) -> None:
        self._source, self._setting, self._at, self._depth = source, setting, 0, 0
        self._tokens = [*map(_token, _TOKEN.finditer(source)), _Token("end", "", len(source))]
        for token in self._tokens:
            if token.kind == "stray":
                self._refuse(
                    token, f"{token.spelling!r} has no meaning. {_ADVICE.get(token.spelling, _GENERAL_ADVICE)}"
                )

    def take(self, *kinds: str) -> _Token | None:
        if (token := self._tokens[self._at]).kind not in kinds:
            return None
        self._at += 1
        return token

    def expect(self, kinds: str, wanted: str) -> _Token:
        found = self._tokens[self._at]
        if not self.take(*kinds.split()):
            self._refuse(found, f"Expected {wanted}" + (f", but found {found.spelling!r}." if found.spelling else "."))
        return found

    def aggregate(self) -> Aggregate:
        name = self.expect("field", "an aggregate such as count() or p95(duration)")
        function, quantile = name.spelling.lower(), _QUANTILE.fullmatch(name.spelling.lower())
        if not quantile and function not in (known := ("count", "share", *_OF_NUMBERS)):
            advice = suggestion({"avg": "mean", "median": "p50"}.get(function, function), (*known, "p50", "p95", "p99"))
            self._refuse(name, f"There is no aggregate {name.spelling!r}. {advice}")
        self.expect("(", "an opening bracket")
        field, test, ahead = "", None, [token.kind for token in self._tokens[self._at : self._at + 2]]
        if function == "share" or (function == "count" and not {")", "where"} & {*ahead}):
            test = self.condition()
        elif function != "count" or ahead[0] not in (")", "where"):
            field = self.expect("field quoted", "a field").content
        where = self.condition() if self.take("where") else None
        self.expect(")", "a closing bracket" if where else "a closing bracket, or where")
        if quantile:
            return Aggregate("quantile", field, None, where, float(quantile[1]) / 100)
        return Aggregate(function, field, test, where)

    def condition(self) -> Condition:
        return self._joined("or", lambda: self._joined("and", self._negation))

    def _joined(self, word: str, part: Callable[[], Condition]) -> Condition:
        parts = [part()]
        while self.take(word):
            parts.append(part())
        return _junction(word, parts)

    def _negation(self) -> Condition:
        if not (opening := self.take("not", "(")):
            return self._comparison()
        self._depth += 1
        if self._depth > _DEEPEST:
            self._refuse(opening, "This is nested too deeply. Simplify it.")
        inner = Not(self._negation()) if opening.kind == "not" else self.condition()
        if opening.kind == "(":
            self.expect(")", "a closing bracket")
        self._depth -= 1
        return inner

    def _comparison(self) -> Condition:
        left = self._operand()
        if left.is_field and (word := self.take("not", "in", "like")):
            return self._membership(left, word)
        parts: list[Condition] = []
        while not parts or self._tokens[self._at].kind in OPERATORS:
            sign = self.expect(" ".join(OPERATORS), "a comparison such as > 0 or == 'text'")
            right = self._operand()
            parts.append(self._compared(left, sign.kind, right))
            left = right
        return _junction("and", parts)

    def _membership(self, field: _Token, word: _Token) -> Condition:
        is_negated = word.kind == "not"
        if (self.expect("in like", "in or like") if is_negated else word).kind == "like":
            glob = self.expect("text", "a pattern in quotes, such as '/api/*'")
            return TextTest(field.content, "not like" if is_negated else "like", glob.content)
        self.expect("(", "a list in round brackets")
        parts: list[Condition] = []
        while not parts or self.take(","):
            member = self.expect("number text", "a number, or text in quotes")
            parts.append(self._compared(field, "!=" if is_negated else "==", member))
        self.expect(")", "a comma or a closing bracket")
        return _junction("and" if is_negated else "or", parts)

    def _operand(self) -> _Token:
        return self.expect("field quoted number text", "a field, a number, or text in quotes")

    def _compared(self, left: _Token, sign: str, right: _Token) -> Condition:
        if not left.is_field:
            left, sign, right = right, _MIRRORED[sign], left
        if not left.is_field:
            self._refuse(right, "This compares two constants. Write a field without quotes, or in `backticks`.")
        if right.kind == "field" and sign in (
            "==",
            "!=",
        ):  # far more often a forgotten quote, which nothing would equal
            self._refuse(right, f"Write '{right.content}' if this is text, or `{right.content}` if it is a field.")
        if right.kind == "text":
            return TextTest(left.content, sign, right.content)
        return Comparison(left.content, sign, right.content if right.is_field else number(right.content))

    def _refuse(self, token: _Token, problem: str) -> NoReturn:
        place = f"at character {token.at + 1}" if token.spelling else "at its end"
        raise ConfigError(f"{self._setting} = {self._source!r} has a mistake {place}. {problem}")


def _junction(word: str, parts: list[Condition]) -> Condition:
    return Junction(word, tuple(parts)) if len(parts) > 1 else parts[0]
