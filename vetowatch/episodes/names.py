"""Patterns among series' names, and the fewest of them that describe a set of series."""

import glob
import math
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

_BREAKS = re.compile(r"[/.:_ -]")
_MOST_BREAKS = 6  # at each end of a name
_MOST_COMPOUND = 20  # patterns with two parts that are tried, since counting one reads many names
_MOST_GROUPS = 8
_FEW = 3  # series that are better named than described
_LAST = chr(0x10FFFF)


class Pattern(NamedTuple):
    """prefix*middle*suffix, or one whole name."""

    prefix: str = ""
    middle: str = ""
    suffix: str = ""
    whole: bool = False

    def __str__(self) -> str:
        prefix, middle, suffix = map(glob.escape, self[:3])
        return self.prefix if self.whole else f"{prefix}*{middle}{'*' * bool(middle)}{suffix}"

    def matches(self, name: str) -> bool:
        prefix, middle, suffix, whole = self
        if whole:
            return name == prefix
        fits = len(name) >= len(prefix) + len(suffix)
        return fits and name.startswith(prefix) and name.endswith(suffix) and middle in name

    @property
    def is_compound(self) -> bool:
        return bool(self.middle or (self.prefix and self.suffix))

    @property
    def oddness(self) -> tuple[bool, bool, int, "Pattern"]:
        """Of two that match the same series, the lesser reads better."""
        return self.is_compound, bool(self.suffix), len(self.prefix + self.middle + self.suffix), self


class Census:
    """How many of a fleet's series match a pattern. The names are read only when they are needed."""

    def __init__(self, names: Iterable[str]) -> None:
        self._given = names
        self._counts: dict[Pattern, int] = {}

    def __len__(self) -> int:
        return len(self._names)

    def count(self, pattern: Pattern) -> int:
        if pattern.whole:
            return 1
        if pattern not in self._counts:
            names, found = self._names, _starting(self._names, pattern.prefix)
            if pattern.suffix and len(ending := _starting(self._backwards, pattern.suffix[::-1])) < len(found):
                names, found = self._backwards, ending
            way = 1 if names is self._names else -1
            each = (pattern.matches(names[i][::way]) for i in found)
            self._counts[pattern] = sum(each) if pattern.is_compound else len(found)
        return self._counts[pattern]

    @cached_property
    def _names(self) -> list[str]:
        return sorted(self._given)

    @cached_property
    def _backwards(self) -> list[str]:
        return sorted(name[::-1] for name in self._names)


def _starting(names: list[str], prefix: str) -> range:
    return range(bisect_left(names, prefix), bisect_left(names, prefix + _LAST))


class Part(NamedTuple):
    pattern: Pattern
    names: set[str]
    of: int  # series in the fleet that it stands for


def shared_patterns(names: Collection[str]) -> dict[Pattern, set[str]]:
    """Those that two or more of the names match, with the names."""
    found: dict[tuple[str, str, str], set[str]] = defaultdict(set)
    for name in names:
        for parts in _patterns_of(name):
            found[parts].add(name)
    shared = {Pattern(*parts): own for parts, own in found.items() if len(own) > 1}
    compound = sorted((p for p in shared if p.is_compound), key=lambda p: (-len(shared[p]), p))
    for pattern in compound[_MOST_COMPOUND:]:
        del shared[pattern]
    return shared


def _patterns_of(name: str) -> Iterator[tuple[str, str, str]]:
    """
    >>> [str(Pattern(*parts)) for parts in _patterns_of("a/b/c")]
    ['*', 'a/*', 'a/b/*', '*/b/c', '*/c', 'a/*/c', '*/b/*']
    """
    breaks = [found.start() for found in _BREAKS.finditer(name)]
    yield "", "", ""
    yield from ((name[: at + 1], "", "") for at in breaks[:_MOST_BREAKS])
    yield from (("", "", name[at:]) for at in breaks[-_MOST_BREAKS:])
    main = [at for at in breaks if name[at] == ("/" if "/" in name else ".")][:_MOST_BREAKS]
    for left, right in zip(main, main[1:], strict=False):  # noqa: RUF007
        yield name[: left + 1], "", name[right:]
        yield "", name[left : right + 1], ""


def dense_parts(names: set[str], of: int, census: Census) -> tuple[list[Part], Part]:
    """Patterns among `of` series in which these names are dense, and the rest under the narrowest that fits them all.

    A pattern is worth stating if the names are then cheaper to single out, in log choices, than it is itself.
    """
    shared, rest, parts = shared_patterns(names), set(names), []
    sizes = {pattern: max(census.count(pattern), len(own)) for pattern, own in shared.items()}
    common = (pattern for pattern, own in shared.items() if len(own) == len(names))
    whole = min(common, key=lambda pattern: (sizes[pattern], pattern.oddness), default=Pattern())
    of = max(min(of, sizes.get(whole, of)), len(names))

    def saving(pattern: Pattern) -> float:
        inside, size = len(shared[pattern] & rest), sizes[pattern]
        if inside < 2 or inside * of <= len(rest) * size or of - size < len(rest) - inside:
            return 0.0
        cost = 3 + math.log(of / size) + pattern.is_compound
        return _choices(of, len(rest)) - _choices(size, inside) - _choices(of - size, len(rest) - inside) - cost

    for pattern in sorted(shared, key=lambda pattern: (-saving(pattern), pattern.oddness)):
        if saving(pattern) > 0:
            parts.append(Part(pattern, shared[pattern] & rest, sizes[pattern]))
            rest -= shared[pattern]
            of -= sizes[pattern]
    return parts, Part(whole, rest, of)


def _choices(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def explain(names: set[str], census: Census) -> list[Part]:
    """A name belongs to the first part whose pattern it matches.

    >>> fleet = [f"site-{site}/pump-{pump}" for site in range(5) for pump in range(60)]
    >>> [(str(p.pattern), len(p.names), p.of) for p in explain({*fleet[120:180], *fleet[240:290]}, Census(fleet))]
    [('site-2/*', 60, 60), ('site-4/*', 50, 60)]
    """
    if len(names) == 1:
        return [Part(Pattern(min(names), whole=True), names, 1)]
    dense, rest = dense_parts(names, len(census), census)
    named = len(rest.names) <= _FEW and 2 * len(rest.names) < rest.of
    others = [Part(Pattern(name, whole=True), {name}, 1) for name in sorted(rest.names)] if named else [rest]
    if not (dense or named) or len(dense) + len(others) > _MOST_GROUPS:
        return [Part(rest.pattern, names, max(census.count(rest.pattern), len(names)))]
    finer = [part for coarse in dense for part in explain(coarse.names, census)]
    parts = finer if len(finer) + len(others) <= _MOST_GROUPS else dense
    return sorted(parts, key=lambda part: (-len(part.names), part.pattern)) + [part for part in others if part.names]
