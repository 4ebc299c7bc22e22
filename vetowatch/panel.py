"""A panel: many series under one plan, as arrays. The library, the study and the worker all run this."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vetowatch.alarm import Alarm
from vetowatch.arrays import Floats, Ints, Records
from vetowatch.engine.layout import COLUMN, SERIES, STAMP, STEP, Event, Phase, X
from vetowatch.engine.loop import advance
from vetowatch.engine.training import fit, next_epoch
from vetowatch.errors import StateError
from vetowatch.explain import explain
from vetowatch.plan import Plan


class Hit(NamedTuple):
    row: int  # of the batch
    alarm: Alarm
    onset_stamp: float


class Outcome(NamedTuple):
    steps: Records  # one STEP for each row
    hits: list[Hit]
    changed: list[int]  # slots whose phase or model changed


class Panel:
    """Series live in numbered slots. Rows are (stamp, y, *x), finite and within ±LARGEST."""

    def __init__(self, plan: Plan, regressors: Sequence[str]) -> None:
        self.plan = plan
        self.regressors = tuple(regressors)
        self.names = (*regressors, *(f"y[t-{lag}]" for lag in plan.config.lags))
        self.series = np.zeros(0, SERIES)
        self.columns = np.zeros((0, plan.columns), COLUMN)
        self.factors = np.zeros((0, plan.columns, plan.columns))
        self.rings = np.zeros((0, plan.ring_rows, X + plan.width))
        # Whether a slot is parked when its epoch ends, instead of starting the next one here.
        self.leaving = np.zeros(0, bool)
        self._free: list[int] = []
        self._scratch = np.zeros((2, plan.columns))

    def __len__(self) -> int:
        return len(self.series) - len(self._free)

    def reserve(self, more: int) -> None:
        """Make room for `more` series."""
        if (missing := more - len(self._free)) <= 0:
            return
        size = len(self.series)
        for array in (self.series, self.columns, self.factors, self.rings, self.leaving):
            # In place, so that a large panel is never in memory twice. No view outlives a method call.
            array.resize((size + missing, *array.shape[1:]), refcheck=False)
        self._free[:0] = reversed(range(size, size + missing))

    def add(self) -> int:
        """A slot for a new series."""
        if not self._free:
            self.reserve(1 + len(self.series) // 16)
        slot = self._free.pop()
        self.series["start"][slot] = self.plan.config.warmup
        return slot

    def remove(self, slot: int) -> None:
        self.series[slot] = self.columns[slot] = self.factors[slot] = self.leaving[slot] = 0
        self._free.append(slot)

    def step(self, slots: Ints, rows: Floats, steps: Records | None = None) -> Outcome:
        """Apply each row to its slot's series, in order. `steps` is an array to fill, instead of a new one."""
        plan = self.plan
        outcome = Outcome(np.empty(len(slots), STEP) if steps is None else steps, [], [])
        arrays = (self.series, self.columns, self.factors, self.rings, self.leaving)
        arguments = (plan.rule, plan.lags, plan.shape, *arrays, slots, rows, outcome.steps, self._scratch)
        row, event = advance(*arguments, 0)
        while event != Event.DONE:
            outcome.changed.append(slot := slots.item(row))
            if event == Event.FIT:
                self._fit(slot)
            elif event == Event.ALARM:
                outcome.hits.append(self._alarm(slot, row, outcome.steps))
            row, event = advance(*arguments, row + 1)
        return outcome

    def reset(self, slot: int) -> None:
        """Start a new epoch that trains on the rows to come."""
        next_epoch(self.series, slot, 0, self.leaving[slot])

    def recent(self, slot: int) -> Floats:
        """The series' latest rows, oldest first."""
        count, size = int(self.series["count"][slot]), self.plan.ring_rows
        ring, oldest = self.rings[slot, : min(count, size)], count % size
        return np.concatenate([ring[oldest:], ring[:oldest]])

    def adopt(self, source: "Panel", old: int) -> int:
        """Take over a series that is training or between epochs, with the rows that it has collected."""
        slot = self.add()
        series, before, config = self.series[slot], source.series[old], self.plan.config
        for field in ("count", "epoch", "renewed"):
            series[field] = before[field]
        # The source's ring is only sure to hold the rows that its own training would use.
        rows = source.recent(old)[
            max(before["start"] - before["count"], -source.plan.config.train) - source.plan.config.warmup :
        ]
        self._fill_ring(slot, rows)
        series["start"] = max(before["start"], before["count"] - len(rows) + config.warmup)
        if series["count"] - series["start"] >= config.train:
            self._fit(slot)
        source.remove(old)
        return slot

    def dump(self, slots: Sequence[int] | Ints) -> list[bytes]:
        """Each series' state, without its recent rows."""
        arrays = (self.series, self.columns, self.factors)
        table = np.hstack([array.take(slots, axis=0).reshape(len(slots), -1).view(np.uint8) for array in arrays])
        return list(table.view(f"V{table.shape[1]}")[:, 0].tolist())

    def load(self, state: bytes, recent: Floats) -> int:
        """A slot for a series saved by `dump`, given at least the rows that its epoch still needs."""
        if len(state) != SERIES.itemsize + COLUMN.itemsize * self.plan.columns + 8 * self.plan.columns**2:
            raise StateError("A series' saved state has the wrong size. Restore it from a backup.")
        slot = self.add()
        for array in (self.series, self.columns, self.factors):  # as bytes, which is far quicker than by fields
            size = array.strides[0]
            array[slot : slot + 1].view(np.uint8).data.cast("B")[:], state = state[:size], state[size:]
        self._fill_ring(slot, recent)
        return slot

    def _fill_ring(self, slot: int, recent: Floats) -> None:
        ring = self.rings[slot]
        rows = recent[-len(ring) :]
        first = (int(self.series["count"][slot]) - len(rows)) % len(ring)
        fits = min(len(rows), len(ring) - first)
        ring[first : first + fits], ring[: len(rows) - fits] = rows[:fits], rows[fits:]

    def _alarm(self, slot: int, row: int, steps: Records) -> Hit:
        recent = self.recent(slot)
        alarm = explain(self.plan, self.names, self.series[slot], self.columns[slot], recent, steps[row])
        if self.plan.config.on_alarm == "hold":
            self.series["phase"][slot] = Phase.ALARMED
        else:
            self.reset(slot)
        return Hit(row, alarm, float(recent[alarm.onset_index - alarm.index - 1, STAMP]))

    def _fit(self, slot: int) -> None:
        plan = self.plan
        fit(plan.rule, plan.lags, plan.table, self.series, self.columns, self.factors, self.rings, slot)
