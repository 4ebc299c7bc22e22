"""The state of many series under one plan, as arrays."""

import math
from collections.abc import Sequence

import numpy as np

from vetowatch.errors import StateError
from vetowatch.lifecycle import modes
from vetowatch.limits.plan import Plan
from vetowatch.runtime import layout
from vetowatch.runtime.arrays import STAMP, Floats, Ints, Records, X
from vetowatch.runtime.loop import advance


class State:
    """Series live in numbered slots. No view of an array may outlive a call, since the arrays grow in place."""

    def __init__(self, plan: Plan, regressors: Sequence[str]) -> None:
        self.plan, self.regressors = plan, tuple(regressors)
        self.own_regressors: dict[int, tuple[str, ...]] = {}  # by slot, where a series calls them otherwise
        self._lag_names = tuple(f"y[t-{lag}]" for lag in plan.config.lags)
        self.series = np.zeros(0, layout.SERIES)
        self.columns = np.zeros((0, plan.columns), layout.COLUMN)
        self.factors = np.zeros((0, plan.columns, plan.columns))
        self.rings = np.zeros((0, plan.ring_rows, X + plan.width))
        # Whether a slot is parked when its epoch ends, instead of starting the next one here.
        self.leaving = np.zeros(0, bool)
        self.stored = (self.series, self.columns, self.factors)
        self._free: list[int] = []
        constants = (plan.rule, plan.lags, plan.shape, plan.zone, layout.BLANK_STEP)
        scratch = (np.zeros(1, layout.ROW), np.zeros((2, plan.columns)))
        self.engine = (*constants, *self.stored, self.rings, self.leaving, *scratch)

    @property
    def lives(self) -> Records:
        """Each slot's count, epoch and mode, among the rest of `modes.STATE`."""
        return self.series["life"]

    @property
    def slot_bytes(self) -> int:
        return sum(array.itemsize * math.prod(array.shape[1:]) for array in (*self.stored, self.rings))

    def names_of(self, slot: int) -> tuple[str, ...]:
        """Of a series' regressors, and then its lags."""
        return self.own_regressors.get(slot, self.regressors) + self._lag_names

    def __len__(self) -> int:
        return len(self.series) - len(self._free)

    def reserve(self, more: int) -> None:
        """Make room for `more` series."""
        if (missing := more - len(self._free)) <= 0:
            return
        size = len(self.series)
        for array in (*self.stored, self.rings, self.leaving):
            # In place, so that a large panel is never in memory twice.
            array.resize((size + missing, *array.shape[1:]), refcheck=False)
        self._free[:0] = reversed(range(size, size + missing))

    def add(self) -> int:
        """A slot for a new series."""
        if not self._free:
            self.reserve(1 + len(self.series) // 64)
        slot = self._free.pop()
        modes.begin_training(self.lives[slot], after=self.plan.config.warmup)
        return slot

    def remove(self, slot: int) -> None:
        for array in (*self.stored, self.leaving):
            array[slot] = 0
        self._free.append(slot)

    def advance(self, slots: Ints, rows: Floats, steps: Records, first: int) -> tuple[int, int]:
        return advance(*self.engine, slots, rows, steps, first)

    def recent_rows(self, slot: int, rows: int | None = None) -> Floats:
        """Oldest first: so many, or all that the ring holds."""
        count, size = int(self.lives["count"][slot]), self.plan.ring_rows
        ring, rows, stop = self.rings[slot], min(rows or size, size, count), count % size
        return ring[stop - rows : stop].copy() if rows <= stop else np.concatenate([ring[stop - rows :], ring[:stop]])

    def time_of(self, slot: int, back: int = 1) -> float | None:
        """Of the latest row, or of the one so many from the end."""
        stamp = self.rings.item(slot, (self.lives["count"].item(slot) - back) % self.plan.ring_rows, STAMP)
        return None if stamp != stamp else stamp

    def spacing(self, slot: int) -> float:
        """The usual seconds between the latest rows; 1 without times."""
        gaps = np.sort(np.diff(self.recent_rows(slot, 16)[:, STAMP]))
        return abs(float(gaps[len(gaps) // 2])) if len(gaps) and not np.isnan(gaps[-1]) else 1.0

    def fill_ring(self, slot: int, recent: Floats) -> None:
        ring = self.rings[slot]
        rows = recent[-len(ring) :]
        first = (int(self.lives["count"][slot]) - len(rows)) % len(ring)
        fits = min(len(rows), len(ring) - first)
        ring[first : first + fits], ring[: len(rows) - fits] = rows[:fits], rows[fits:]


def to_bytes(arrays: Sequence[Records], slots: Sequence[int] | Ints) -> list[bytes]:
    """For each slot, its part of each array."""
    table = np.hstack([array.take(slots, axis=0).reshape(len(slots), -1).view(np.uint8) for array in arrays])
    return list(table.view(f"V{table.shape[1]}")[:, 0].tolist())


def from_bytes(arrays: Sequence[Records], slot: int, data: bytes) -> bytes:
    """Undoes `to_bytes`, and returns what is left over."""
    for array in arrays:  # as bytes, which is far quicker than by fields
        size = array[slot : slot + 1].nbytes
        if len(data) < size:
            raise StateError("A series' saved state has the wrong size. Restore it from a backup.")
        array[slot : slot + 1].view(np.uint8).data.cast("B")[:], data = data[:size], data[size:]
    return data
