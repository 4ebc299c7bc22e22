"""From verdicts on alarms, find the mildest filter that drops the noise and keeps the real ones."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from statistics import median
from typing import Any, NamedTuple

from vetowatch.batch.replay import Replay, Span, Stored, replay
from vetowatch.config import MonitorConfig

_PERCENTS = (1, 1.5, 2, 3, 5, 7.5, 10, 15, 20, 30, 50)  # and no more, so that a fall to zero still alarms
_ROWS = (3, 5, 10, 15, 20, 30, 50, 75, 100)
_MARGIN = 1.2  # a filter must drop the noise even if it were weaker by this factor, since the next will differ
_ROWS_AS_DOUBLING = 5  # of delay, which count as much as doubling the smallest step that is caught
_NO_FILTERS = {"direction": "both", "min_change": 0, "min_rows": 0}

Changes = dict[str, Any]


class Suggestion(NamedTuple):
    settings: Changes  # empty if there is none
    reason: str


class _Case:
    def __init__(self, stored: Stored) -> None:
        self.stored, self._replay = stored, cache(partial(replay, stored))
        self.present = self.under({})
        self.unfiltered = self.under(_NO_FILTERS)  # which shows what a replay can see at all

    def under(self, changes: Changes) -> Replay:
        return self._replay(replace(self.stored.config, **changes))

    def judged(self, verdict: str | None) -> list[Span]:
        return [alarm for alarm in self.stored.alarms if alarm.verdict == verdict]

    def survive(self, verdict: str | None, changes: Changes) -> list[bool]:
        """Each alarm with that verdict: by a replay where that can show it, or else by its size and length."""
        if not (alarms := self.judged(verdict)):
            return []
        config = replace(self.stored.config, **changes)
        run = self.under(changes) if any(map(self.unfiltered.has, alarms)) else self.present
        return [run.has(alarm) if self.unfiltered.has(alarm) else _passes(alarm, config) for alarm in alarms]


def suggest(fleet: Sequence[Stored]) -> Suggestion:
    cases = [_Case(own) for own in fleet if any(alarm.verdict for alarm in own.alarms)]
    noise, real = (sum(len(case.judged(verdict)) for case in cases) for verdict in ("noise", "real"))
    if not noise:
        return Suggestion({}, "No alarm here has been judged noise. Acknowledge some with that verdict first.")
    if any(case.stored.config.method == "paper" for case in cases):
        return Suggestion({}, 'The method "paper" has no filters. Try a lower alpha, or the method "calibrated".')
    if _drops_noise(cases, {}):
        return Suggestion({}, "The present settings already drop every alarm that was judged noise.")
    counts = f"the {noise:,} judged noise and keeps the {real:,} judged real"
    for one_way in ({}, *_directions(cases)):  # the last resort, since it gives up half of all changes
        if found := [changes for changes in _weakest_filters(cases, one_way) if _keeps_real(cases, changes)]:
            mildest = min(found, key=lambda changes: (_unjudged_lost(cases, changes), _blunting(cases, changes)))
            return Suggestion(mildest, f"This is the mildest filter that drops {counts}.")
    return Suggestion(
        {}, f"No filter drops {counts}. A regressor, a season, a pause or holidays may explain the noise."
    )


def _directions(cases: Sequence[_Case]) -> list[Changes]:
    """Those that would drop some of the noise, among series that watch both ways."""
    if any(case.stored.config.direction != "both" for case in cases):
        return []
    ways = {"down" if own.alarm.shift > 0 else "up" for case in cases for own in case.judged("noise")}
    return [{"direction": way} for way in sorted(ways)]


def _weakest_filters(cases: Sequence[_Case], one_way: Changes) -> Iterator[Changes]:
    """Of each kind, that drop the noise."""
    if one_way and _drops_noise(cases, one_way):
        yield one_way
        return
    sizes: list[tuple[Any, Any]] = [(f"{size:g}%", f"{size / _MARGIN:f}%") for size in _PERCENTS]
    present = cases[0].present
    if len(cases) == 1 and present.detectable and (present.detectable_percent or 100) >= 100:  # its level is near 0
        unit = 10 ** math.floor(math.log10(present.detectable))
        sizes = [(float(f"{size * unit:g}"), size * unit / _MARGIN) for size in _PERCENTS]
    for name, ladder in {"min_change": sizes, "min_rows": [(rows, int(rows / _MARGIN)) for rows in _ROWS]}.items():
        for value, weaker in ladder:
            if _drops_noise(cases, one_way | {name: weaker}) and _drops_noise(cases, one_way | {name: value}):
                yield one_way | {name: value}
                break


def _drops_noise(cases: Sequence[_Case], changes: Changes) -> bool:
    return not any(any(case.survive("noise", changes)) for case in cases)


def _keeps_real(cases: Sequence[_Case], changes: Changes) -> bool:
    return all(all(case.survive("real", changes)) for case in cases)


def _unjudged_lost(cases: Sequence[_Case], changes: Changes) -> int:
    return sum(case.survive(None, changes).count(False) for case in cases)


def _blunting(cases: Sequence[_Case], changes: Changes) -> float:
    """The factor by which a filter raises the smallest step that is caught, with delay counted alike."""
    if "min_change" not in changes:
        return float(1 + changes.get("min_rows", 0) / _ROWS_AS_DOUBLING)
    steps = ((case.present, case.under(changes)) for case in cases)
    return median([new.detectable / old.detectable for old, new in steps if old.detectable and new.detectable] or [1.0])


def _passes(span: Span, config: MonitorConfig) -> bool:
    alarm = span.alarm
    is_large = alarm.voter == "stuck" or abs(alarm.shift) >= config.smallest_change(alarm.before or 0.0)
    has_lasted = not span.has_recovered or span.last - span.first >= config.min_rows
    return is_large and has_lasted and config.direction in ("both", "up" if alarm.shift > 0 else "down")
