"""Find what a flood of names has in common, such as `checkout/req-*/latency`."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from fnmatch import translate
from os.path import commonprefix

from vetowatch_store.limits import shown

SAMPLE = 256  # names that are enough to tell
_COMMON_SHARE = 0.2  # of the names. A word that is in fewer is a part that varies; a shape that fewer have, no flood
_MOST_PATTERNS = 4
_ONLY_STARS = re.compile(r"[\[?]")  # finds the rest of what is special in a glob
_WORD = re.compile(r"[^\W_]+")
_VARIES = "\0"  # which no name holds
_VARYING_RUN = re.compile(r"\0(?:[-_.:+=]*[^\W_]{0,2}[-_.:+=]*\0)+")  # as in a UUID or an address


class Flood:
    """The commonest patterns among one name or more.

    >>> print(Flood(["db/load", *(f"api/req{n}-{7 * n:x}/ms" for n in range(100, 200))]))
    'api/req*/ms'
    """

    def __init__(self, names: Collection[str]) -> None:
        counts = Counter(word for name in names for word in {*_WORD.findall(name)})
        fixed = {word for word, count in counts.items() if count >= _COMMON_SHARE * len(names)}
        by_shape = defaultdict(list)
        for name in names:
            shape = _WORD.sub(lambda word: word[0] if word[0] in fixed else _VARIES, name)
            by_shape[_VARYING_RUN.sub(_VARIES, shape)].append(name)
        least = min(_COMMON_SHARE * len(names), max(map(len, by_shape.values())))
        self._globs = [_glob(shape, own) for shape, own in by_shape.items() if len(own) >= least][:_MOST_PATTERNS]
        self._tests = [
            (glob.count("/"), re.compile(translate(_ONLY_STARS.sub(r"[\g<0>]", glob)))) for glob in self._globs
        ]

    def __str__(self) -> str:
        return " and ".join(map(shown, sorted(self._globs)))

    def __contains__(self, name: str) -> bool:
        """Unlike in the settings, a * does not match a slash."""
        return any(name.count("/") == slashes and regex.match(name) for slashes, regex in self._tests)


def _glob(shape: str, names: list[str]) -> str:
    start, *rest = shape.split(_VARIES)
    if rest:  # the first part that varies may begin with a word
        start += re.split(r"[\d\W_]", commonprefix(names)[len(start) :])[0]  # noqa: RUF071
    return "*".join([start, *rest])
