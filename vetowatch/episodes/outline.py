"""What people are told of an episode."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import islice
from operator import itemgetter
from statistics import median
from typing import Literal, Protocol

from msgspec import Struct

from vetowatch.episodes.names import Pattern
from vetowatch.present.words import amount

State = Literal["ongoing", "recovered", "settled"]
_PRECEDENCE: tuple[State, ...] = ("ongoing", "settled", "recovered")
_NAMED = 3  # of the largest members
_ALIKE = 1.33  # the ratio of their sizes' quartiles, up to which one figure stands for all


class Member(Protocol):
    @property
    def series(self) -> str: ...
    @property
    def state(self) -> State: ...
    @property
    def percent(self) -> float | None: ...
    @property
    def change(self) -> str: ...


class Group(Struct):
    """An episode's series that match one pattern: `alarmed`, `of` so many in the fleet."""

    pattern: str
    alarmed: int
    of: int
    ongoing: int
    recovered: int
    settled: int


class Largest(Struct):
    series: str
    change: str


class Outline(Struct, kw_only=True):
    """Counts are of series. `change` and `percent` are those of the member of middling size.

    `summary` says what changed in words that hold for all of them, and so without one member's units.
    """

    state: State
    series: int
    ongoing: int
    recovered: int
    settled: int
    groups: list[Group]
    sentence: str
    change: str
    percent: float | None
    summary: str = ""
    largest: list[Largest] = []

    @property
    def progress(self) -> str:
        """As in "60 ongoing, 60 recovered"."""
        counts = {"ongoing": self.ongoing, "recovered": self.recovered, "settled": self.settled}
        return ", ".join(f"{count:,} {state}" for state, count in counts.items() if count)


def outline(members: Sequence[Member], parts: Sequence[tuple[Pattern, int]]) -> Outline:
    """`parts` are the patterns that `explain` gave, each with its size in the fleet."""
    states = {m.series: m.state for m in sorted(members, key=lambda m: -_PRECEDENCE.index(m.state))}
    by_size = sorted(members, key=lambda member: (-size(member.percent), member.series))
    changes: dict[str, str] = {}  # each series' largest
    for member in by_size:
        changes.setdefault(member.series, member.change)
    groups, phrases, left = [], [], set(states)
    for pattern, of in parts:
        own = set(filter(pattern.matches, left))
        left -= own
        counts = Counter(states[name] for name in own)
        if own:
            groups.append(Group(str(pattern), len(own), of, *_in_order(counts)))
            phrases.append(_phrase(groups[-1], [name for name in changes if name in own]))
    typical = by_size[(len(members) - 1) // 2]
    ongoing, recovered, settled = _in_order(counts := Counter(states.values()))
    return Outline(
        state=next(state for state in _PRECEDENCE if counts[state]),
        series=len(states),
        ongoing=ongoing,
        recovered=recovered,
        settled=settled,
        groups=groups,
        sentence=f"{len(states):,} series: {', '.join(phrases)}" if len(states) > 1 else typical.series,
        change=typical.change,
        percent=typical.percent if math.isfinite(typical.percent or 0) else None,
        summary=_summary(members) if len(states) > 1 else by_size[0].change,
        largest=[Largest(*item) for item in islice(changes.items(), _NAMED)],
    )


def _phrase(group: Group, names: list[str]) -> str:
    """Series that have no pattern in common are named, the largest first."""
    if group.pattern == "*":
        return ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
    return group.pattern if group.of == 1 else f"{group.pattern} {group.alarmed:,} of {group.of:,}"


def _summary(members: Sequence[Member]) -> str:
    """The commonest kind of change, as in "level rose by about 30%" or "mostly noise (sd) rose"."""
    kinds = defaultdict(list)
    for member in members:
        kinds[member.change.rpartition(" by ")[0] or member.change.partition(": ")[0]].append(member.percent)
    kind, percents = max(sorted(kinds.items(), key=itemgetter(0)), key=lambda item: len(item[1]))
    sizes, text = sorted(map(size, percents)), "mostly " * (len(kinds) > 1) + kind
    if not 0 <= sizes[0] <= sizes[-1] < math.inf:
        return text
    if sizes[3 * len(sizes) // 4] > _ALIKE * sizes[len(sizes) // 4]:
        return f"{text} by {amount(sizes[0], 2)}% to {amount(sizes[-1], 2)}%"
    return f"{text} by about {amount(median(sizes), 2)}%"


def size(percent: float | None) -> float:
    """By which changes are sorted. Those that are not of the level come last."""
    return -1.0 if percent is None else abs(percent)


def _in_order(counts: Counter[State]) -> tuple[int, int, int]:
    return counts["ongoing"], counts["recovered"], counts["settled"]
