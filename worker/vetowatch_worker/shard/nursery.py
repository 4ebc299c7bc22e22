"""A cohort of series that have so few rows that they need no monitor yet.

A monitor takes some 20 kB from its first row, and an id in a key makes a series of every record. But until its first
fit a monitor only collects rows. So a new series is kept as its rows alone, and is stored as a snapshot from before
the first of them. When it outgrows the nursery, or is restored, a monitor replays them.
"""

from functools import lru_cache

import numpy as np

from vetowatch.lifecycle.modes import Phase
from vetowatch.limits.plan import Plan
from vetowatch.runtime.arrays import STAMP, Bytes, Floats, Ints, Records, X
from vetowatch.runtime.jit import hot
from vetowatch.runtime.layout import BLANK_STEP
from vetowatch.runtime.panel import Outcome
from vetowatch_store.formats import YOUNG_ROWS
from vetowatch_worker.shard.cohort import Batch, Cohort

_MOST_VALUES = 64  # of a series, which has fewer rows if they are wide
_SERIES_BYTES = 1_600  # with its notes, its places in the indexes and its journal entries, but without its name


class Nursery(Cohort):
    """Its panel stays empty."""

    def __init__(self, index: int, plan: Plan) -> None:
        super().__init__(index, plan)
        self.capacity = max(min(YOUNG_ROWS, _MOST_VALUES // (X + plan.width), plan.config.train - 1), 1)
        self.series_bytes = _SERIES_BYTES
        self._clear()

    def _clear(self) -> None:
        self._rows = np.zeros((0, self.capacity, X + self.plan.width))
        self._marks = np.zeros((0, self.capacity), np.uint8)
        self._counts = np.zeros(0, np.int64)
        self.announced = np.zeros(0, np.int64)  # rows, with those that are still queued
        self.ledger = self.ledger[:0].copy()
        self._free: list[int] = []

    @property
    def counts(self) -> Ints:
        return self._counts

    def add(self) -> int:
        if not self._free:
            size = len(self._counts)
            more = 1 + size // 8
            for array in (self._rows, self._marks, self._counts, self.announced):
                array.resize((size + more, *array.shape[1:]), refcheck=False)
            self._free.extend(reversed(range(size, size + more)))
        return self._free.pop()

    def remove(self, slot: int) -> None:
        self.strike(slot)
        self._counts[slot] = self.announced[slot] = 0
        self._free.append(slot)
        if not self.names:
            self._clear()

    def rows_of(self, slots: Ints) -> tuple[Floats, Bytes]:
        """With their marks. One series after another, each one's oldest first."""
        are_filled = np.arange(self.capacity) < self._counts[slots, None]
        return self._rows[slots][are_filled], self._marks[slots][are_filled]

    def stamps(self, slots: Ints | int) -> Floats:
        stamps: Floats = self._rows[slots, self._counts[slots] - 1, STAMP]
        return stamps

    def spacings(self, slots: Ints) -> Floats:
        gaps = np.maximum(self._counts[slots] - 1, 1)
        spacings: Floats = np.abs(self.stamps(slots) - self._rows[slots, 0, STAMP]) / gaps
        return spacings

    def usual_gaps(self, slots: Ints) -> Floats:
        gaps = np.abs(np.diff(self._rows[slots, :, STAMP], append=0))
        is_known = (np.arange(self.capacity) < self._counts[slots, None] - 1) & (gaps > 0)
        middles = np.maximum(is_known.sum(axis=1) - 1, 0) // 2
        medians = np.sort(np.where(is_known, gaps, np.inf))[np.arange(len(slots)), middles]
        return np.where(is_known.any(axis=1), medians, 0.0)

    def outgrown(self, slots: Ints) -> Ints:
        """Those that would not fit with a further row for each time that they are listed. In order, and each once."""
        distinct, rows = np.unique(slots, return_counts=True)
        return distinct[self._counts[distinct] + rows > self.capacity]

    def keep(self, slots: Ints, rows: Floats, marks: Bytes) -> None:
        """They must fit."""
        _append(self._rows, self._marks, self._counts, slots, rows, marks)
        self.announced[slots] = np.maximum(self.announced[slots], self._counts[slots])

    def phases(self, slots: Ints) -> Records:
        return np.full(len(slots), Phase.TRAINING, np.int8)

    def are_warned(self, slots: Ints) -> Records:
        return np.zeros(len(slots), bool)

    def are_blind(self, slots: Ints) -> Records:
        return np.zeros(len(slots), bool)

    def are_untrained(self, slots: Ints) -> Records:
        return np.ones(len(slots), bool)

    def are_due(self, slots: Ints, rows: Ints) -> Records:
        return np.zeros(len(slots), bool)

    def are_cheap_to_replay(self, slots: Ints) -> Records:
        return np.ones(len(slots), bool)

    def summary(self, slot: int) -> str:
        return _unborn(self.plan)[1]

    def snapshots(self, slots: Ints) -> tuple[Ints, list[bytes]]:
        return np.zeros_like(slots), [_unborn(self.plan)[0]] * len(slots)

    def _advance(self, batch: Batch) -> Outcome:
        self.keep(batch.slots, batch.rows, batch.marks)
        steps = BLANK_STEP.repeat(len(batch.slots))
        steps["epoch"] = 0
        return Outcome(steps, [], [], [])


@lru_cache(256)
def _unborn(plan: Plan) -> tuple[bytes, str]:
    """The state and the summary of a series that has had no row."""
    cohort = Cohort(0, plan)
    slot = cohort.add()
    return cohort.snapshots(np.array([slot]))[1][0], cohort.summary(slot)


@hot
def _append(kept: Floats, kept_marks: Bytes, counts: Ints, slots: Ints, rows: Floats, marks: Bytes) -> None:
    for i, slot in enumerate(slots):
        for j in range(rows.shape[1]):
            kept[slot, counts[slot], j] = rows[i, j]
        kept_marks[slot, counts[slot]] = marks[i]
        counts[slot] += 1
