"""What people are told of an episode."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Literal, Protocol

from msgspec import Struct

from vetowatch.episodes.names import Pattern

State = Literal["ongoing", "recovered", "settled"]
_PRECEDENCE: tuple[State, ...] = ("ongoing", "settled", "recovered")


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


class Outline(Struct, kw_only=True):
    """Counts are of series. `change` and `percent` are those of the member of middling size."""

    state: State
    series: int
    ongoing: int
    recovered: int
    settled: int
    groups: list[Group]
    sentence: str
    change: str
    percent: float | None

    @property
    def progress(self) -> str:
        """As in "60 ongoing, 60 recovered"."""
        counts = {"ongoing": self.ongoing, "recovered": self.recovered, "settled": self.settled}
        return ", ".join(f"{count:,} {state}" for state, count in counts.items() if count)


def outline(members: Sequence[Member], parts: Sequence[tuple[Pattern, int]]) -> Outline:
    """`parts` are the patterns that `explain` gave, each with its size in the fleet."""
    states = {m.series: m.state for m in sorted(members, key=lambda m: -_PRECEDENCE.index(m.state))}
    groups, left = [], set(states)
    for pattern, of in parts:
        own = set(filter(pattern.matches, left))
        left -= own
        counts = Counter(states[name] for name in own)
        groups += [Group(str(pattern), len(own), of, *_in_order(counts))] * bool(own)
    listed = ", ".join(g.pattern if g.of == 1 else f"{g.pattern} {g.alarmed:,} of {g.of:,}" for g in groups)
    typical = sorted(members, key=lambda member: (size(member.percent), member.series))[len(members) // 2]
    ongoing, recovered, settled = _in_order(counts := Counter(states.values()))
    return Outline(
        state=next(state for state in _PRECEDENCE if counts[state]),
        series=len(states),
        ongoing=ongoing,
        recovered=recovered,
        settled=settled,
        groups=groups,
        sentence=f"{len(states):,} series: {listed}" if len(states) > 1 else typical.series,
        change=typical.change,
        percent=typical.percent if math.isfinite(typical.percent or 0) else None,
    )


def size(percent: float | None) -> float:
    """By which changes are sorted. Those that are not of the level come last."""
    return -1.0 if percent is None else abs(percent)


def _in_order(counts: Counter[State]) -> tuple[int, int, int]:
    return counts["ongoing"], counts["recovered"], counts["settled"]
