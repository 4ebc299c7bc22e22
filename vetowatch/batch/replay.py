"""Replay a series' stored rows under some settings, and compare the alarms of two such replays."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from vetowatch.config import MonitorConfig
from vetowatch.limits.plan import Plan
from vetowatch.model.admission import BORROWED_TIME, PAUSED
from vetowatch.present.path import Path
from vetowatch.present.words import AlarmLike
from vetowatch.runtime.arrays import Bytes
from vetowatch.runtime.marks import marks_for
from vetowatch.runtime.panel import Panel
from vetowatch.summary import summarise

Fate = Literal["goes", "stays", "appears"]
_NEAR_ROWS = 10  # by which two alarms of one change may miss each other


class Span(NamedTuple):
    """An alarm, from its onset to its end."""

    alarm: AlarmLike
    first: int  # the series' own indexes
    raised: int
    last: float  # infinite while it is ongoing
    has_recovered: bool = False
    has_settled: bool = False
    verdict: str | None = None

    def meets(self, other: "Span") -> bool:
        """Whether they are of one change."""
        overlap = self.first <= other.last + _NEAR_ROWS and other.first <= self.last + _NEAR_ROWS
        return overlap and (self.alarm.shift > 0) == (other.alarm.shift > 0)


class Stored(NamedTuple):
    """What is kept of a series."""

    name: str
    regressors: tuple[str, ...]
    plan: Plan
    path: Path
    marks: Bytes  # that its rows were given with
    alarms: list[Span]  # that were raised live, oldest first

    @property
    def config(self) -> MonitorConfig:
        return self.plan.config

    def marks_under(self, config: MonitorConfig) -> Bytes:
        """A row that was paused stays so, though that pause may be long gone."""
        return self.marks & np.uint8(BORROWED_TIME | PAUSED) | marks_for(config, self.regressors, self.path.inputs)


class Replay(NamedTuple):
    alarms: list[Span]
    monitored: int  # rows
    detectable: float | None  # after the last row
    detectable_percent: float | None

    def has(self, alarm: Span) -> bool:
        return any(map(alarm.meets, self.alarms))


def replay(stored: Stored, config: MonitorConfig) -> Replay:
    """By a new monitor, which must first train on some of the rows."""
    panel, first = Panel(stored.plan.under(config), stored.regressors), stored.path.first
    slots = np.full(len(stored.marks), panel.add())
    outcome = panel.step(slots, stored.path.inputs.copy(), stored.marks_under(config))
    spans = []
    for _, alarm, _ in outcome.hits:
        end = next((update for _, update in outcome.updates if update.alarm_index == alarm.index), None)
        last = end.index if end else np.inf if config.on_alarm == "follow" else alarm.index
        spans.append(Span(alarm, first + alarm.onset_index, first + alarm.index, first + last))
    summary = summarise(panel, 0)
    return Replay(spans, int(np.count_nonzero(outcome.steps["k"])), summary.detectable, summary.detectable_percent)


def fates(present: Sequence[Span], proposed: Sequence[Span]) -> Iterator[tuple[Fate, Span]]:
    """One that stays is given as it would be raised, which may be later."""
    left = list(present)
    for alarm in proposed:
        same = min(filter(alarm.meets, left), key=lambda own: abs(own.first - alarm.first), default=None)
        if same:
            left.remove(same)
        yield "stays" if same else "appears", alarm
    for alarm in left:
        yield "goes", alarm
