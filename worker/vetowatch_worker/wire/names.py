"""Which series a record holds: the fields that `y` picks, and the names that `series` gives them."""

import fnmatch
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from vetowatch_store.limits import Reason, RejectedError, checked_name, shown
from vetowatch_store.notation import template_parts
from vetowatch_store.settings import InputSettings
from vetowatch_worker.wire.keys import Parse, read_key
from vetowatch_worker.wire.values import Item, find, is_number, members

Stem = list[str | None]  # the pieces of a name, with None for the field


def monitored_paths(source: InputSettings) -> list[str]:
    """Among several fields, one that serves as a regressor is not monitored."""
    return [path for path in source.y_paths if not (source.has_many_fields and path in _regressor_paths(source))]


def _regressor_paths(source: InputSettings) -> set[str]:
    return {source.x} - {"x"} if isinstance(source.x, str) else {*source.regressor_paths.values()}


class Namer:
    def __init__(self, source: InputSettings, parse_key: Parse) -> None:
        self._source, self._parse_key, self._parts = source, parse_key, template_parts(source.template)
        self._placeholders = {part.placeholder for part in self._parts}
        self._of_key = sorted(p for p in self._placeholders if p.partition(".")[0] == "key")
        of_value = self._placeholders - {"", "field", *self._of_key}
        paths = {placeholder.removeprefix(".") for placeholder in of_value}
        self._holders = {path[:-2] for path in paths if path.endswith(".*")}
        self._taken = {*paths, *self._holders, *_regressor_paths(source), source.ts, source.seq}
        self._of_value = {placeholder: self._route(placeholder) for placeholder in of_value}
        self.uses_key = bool(self._of_key)
        self.paths = tuple(sorted({path for path, _ in self._of_value.values()}))  # what the names need of the value
        self._shared = _shared_length(source.y_paths)
        self._ys = [(path, _glob(path.rpartition(".")[2])) for path in monitored_paths(source)]
        self.has_wildcard = any(glob for _, glob in self._ys)

    def fields(self, record: Any) -> dict[str, Any]:
        """The values to monitor, by path."""
        found: dict[str, Any] = {}
        absent = []  # objects in which a wildcard was to look
        for path, glob in self._ys:
            at = path.rpartition(".")[0]
            if not glob:
                found[path] = find(record, path)
            elif (holder := members(find(record, at) if at else record)) is None:
                absent.append(at)
            else:
                found |= self._numbers(holder, at and f"{at}.", glob)
        if absent and len(absent) == len(self._ys):
            where = " or ".join(map(shown, absent))
            raise RejectedError(Reason.MISSING_VALUE, f"There is no object at {where}. Check y in [[inputs]].")
        return found

    def read_key(self, key: bytes | None) -> dict[str, str]:
        """What fills each of the key's placeholders."""
        return {
            placeholder: self._fill(
                placeholder,
                placeholder.removesuffix(".*")[len("key.") :],
                read_key(key, self._source, self._parse_key, has_fields=placeholder != "key"),
            )
            for placeholder in self._of_key
        }

    def stem(self, of_key: dict[str, str], item: Item) -> Stem:
        pieces: Stem = []
        for text, placeholder in self._parts:
            if placeholder in ("", "field"):
                pieces += [text, None] if placeholder else [text]
            else:
                filling = of_key[placeholder] if placeholder in of_key else item.read(*self._of_value[placeholder])
                pieces += [text, filling] if filling else [text.removesuffix("/")]
        return pieces

    def name(self, stem: Stem, path: str) -> str:
        field = self.field_name(path)
        return checked_name("".join([field if piece is None else piece for piece in stem]))

    def field_name(self, path: str) -> str:
        return path[self._shared :]

    def of_key(self, key: bytes | None) -> list[str]:
        """The series that a tombstone retires: those whose names follow from the key alone."""
        if self.paths or self.has_wildcard or not self.uses_key:
            return []
        stem = self.stem(self.read_key(key), Item(None))
        return [self.name(stem, path) for path, _ in self._ys]

    def _numbers(self, holder: dict[str, Any], prefix: str, glob: re.Pattern[str]) -> Iterator[tuple[str, Any]]:
        for name, value in holder.items():
            if is_number(value) and glob.fullmatch(name) and prefix + name not in self._taken:
                yield prefix + name, value

    def _route(self, placeholder: str) -> tuple[str, Callable[[Any], str]]:
        """The path to read for it, and what makes text of that. A member of a `{holder.*}` is read through that."""
        path = placeholder.removeprefix(".").removesuffix(".*")
        at, _, last = path.rpartition(".")
        path, rest = (at, last) if at in self._holders else (path, "")
        return path, partial(self._fill, placeholder, rest)

    def _fill(self, placeholder: str, path: str, value: Any) -> str:
        value = find(value, path) if path else value
        if not placeholder.endswith(".*"):
            return (text := _text(value, placeholder)) and checked_name(text)
        at = placeholder[:-1]
        text = ",".join(
            f"{name}={_text(member, at + name)}"
            for name, member in sorted((members(value) or {}).items())
            if member not in (None, "") and at + name not in self._placeholders
        )
        return text and checked_name(text)


def _shared_length(paths: tuple[str, ...]) -> int:
    """Of the leading steps that all have in common, which `{field}` leaves out.

    >>> _shared_length(("fields.*",)), _shared_length(("m.in.temp", "m.out.temp")), _shared_length(("a", "ab"))
    (7, 2, 0)
    """
    starts = [paths[0][: dot.end()] for dot in re.finditer(r"\.", paths[0])]
    return max((len(start) for start in starts if all(path.startswith(start) for path in paths)), default=0)


def _glob(step: str) -> re.Pattern[str] | None:
    """In which only * is special."""
    return re.compile(fnmatch.translate(re.sub(r"[\[?]", r"[\g<0>]", step))) if "*" in step else None


def _text(value: Any, placeholder: str) -> str:
    if isinstance(value, dict | list):
        inner = f"{placeholder}.{next(iter(members(value) or ()), 'id')}"
        problem = f"has members. Name the series by one of them, such as {shown(inner)}"
    elif value is None:
        problem = "is missing. Send it, or correct series in [[inputs]]"
    elif isinstance(value, bytes):
        return value.hex()
    else:
        return str(value).lower() if isinstance(value, bool) else str(value)
    raise RejectedError(Reason.BAD_KEY, f"The series is named by {shown(placeholder)}, which {problem}.")
