"""The state of many series under one plan, as arrays."""

import math
from collections.abc import Sequence

import numpy as np

from vetowatch.errors import StateError
from vetowatch.lifecycle import modes
from vetowatch.limits.plan import Plan
from vetowatch.runtime import layout
from vetowatch.runtime.arrays import STAMP, Bytes, Floats, Ints, Records, X
from vetowatch.runtime.loop import advance

SKIPS = 1 << 16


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
        # For each row in a ring, how many before it were left out, modulo 65,536.
        self.skips = np.zeros((0, plan.ring_rows), np.uint16)
        # Whether a slot is parked when its epoch ends, instead of starting the next one here.
        self.leaving = np.zeros(0, bool)
        self.stored = (self.series, self.columns, self.factors)
        self._free: list[int] = []
        constants = (plan.rule, plan.lags, plan.shape, plan.zone, layout.BLANK_STEP)
        scratch = (np.zeros(1, layout.ROW), np.zeros((2, plan.columns)))
        self.engine = (*constants, *self.stored, self.rings, self.skips, self.leaving, *scratch)

    @property
    def lives(self) -> Records:
        """Each slot's index, epoch and mode, among the rest of `modes.STATE`."""
        return self.series["life"]

    @property
    def slot_bytes(self) -> int:
        return sum(array.itemsize * math.prod(array.shape[1:]) for array in (*self.stored, self.rings, self.skips))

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
        for array in (*self.stored, self.rings, self.skips, self.leaving):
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
        for array in (*self.stored, self.skips, self.leaving):
            array[slot] = 0
        self._free.append(slot)

    def release(self) -> None:
        """Give back the memory of a state whose series have all left."""
        for array in (*self.stored, self.rings, self.skips, self.leaving):
            array.resize((0, *array.shape[1:]), refcheck=False)
        self._free.clear()

    def advance(self, slots: Ints, rows: Floats, marks: Bytes, steps: Records, first: int) -> tuple[int, int]:
        return advance(*self.engine, slots, rows, marks, steps, first)

    def rows_held(self, slot: int, at_most: int | None = None) -> int:
        """In the ring. A counter's oldest has no reading."""
        lives, most = self.lives, self.plan.ring_rows - (self.plan.config.transform == "rate")
        return min(at_most or most, most, int(lives["count"].item(slot) - lives["forgotten"].item(slot)))

    def places(self, slot: int, rows: int) -> Ints:
        """Those of the latest so many rows in the ring, oldest first."""
        count = int(self.lives["count"][slot])
        return np.arange(count - rows, count) % self.plan.ring_rows

    def recent_rows(self, slot: int, rows: int | None = None) -> Floats:
        """Oldest first, with readings for y: so many, or all that the ring holds."""
        ring = self.rings[slot]
        stop = self.lives["count"].item(slot) % len(ring)
        start = stop - self.rows_held(slot, rows)
        return ring[start:stop].copy() if start >= 0 else np.concatenate((ring[start:], ring[:stop]))

    def time_of(self, slot: int, back: int = 1) -> float | None:
        """Of the latest row, or of the one so many from the end."""
        stamp = self.rings.item(slot, (self.lives["count"].item(slot) - back) % self.plan.ring_rows, STAMP)
        return None if stamp != stamp else stamp

    def spacing(self, slot: int) -> float:
        """The usual seconds between the latest rows; 1 without times."""
        clock = self.series[slot]["clock"]
        return float(clock["spacing"]) if clock["is_set"] else 1.0

    def fill_ring(self, slot: int, recent: Floats, skips: Records | None = None) -> None:
        """With the latest rows that counted. Without `skips`, none were left out among or after them."""
        life, rows = self.lives[slot], recent[-self.plan.ring_rows :]
        skips = np.full(len(rows), (life["index"] - life["count"]) % SKIPS) if skips is None else skips
        stop = int(life["count"]) % self.plan.ring_rows
        _put_before(stop, self.rings[slot], rows)
        _put_before(stop, self.skips[slot], skips[len(skips) - len(rows) :])

    def keep_only(self, slot: int, kept: Records) -> None:
        """Of the rows in the ring, as if the others had been left out."""
        life, places = self.lives[slot], self.places(slot, len(kept))
        moved_by = np.cumsum(~kept[::-1])[::-1]  # the rows taken out after each
        self.fill_ring(slot, self.rings[slot, places[kept]], (self.skips[slot, places] - moved_by)[kept] % SKIPS)
        life["forgotten"] = life["count"] - kept.sum()
        self.series["admission"]["irregular_until"][slot] = life["count"] + self.plan.ring_rows


def _put_before(stop: int, ring: Records, values: Records) -> None:
    wrapped = max(len(values) - stop, 0)
    ring[len(ring) - wrapped :], ring[stop - len(values) + wrapped : stop] = values[:wrapped], values[wrapped:]


def to_bytes(arrays: Sequence[Records], slots: Sequence[int] | Ints) -> list[bytes]:
    """For each slot, its part of each array."""
    table = np.hstack([array.reshape(len(array), -1).view(np.uint8)[slots] for array in arrays])
    return list(table.view(f"V{table.shape[1]}")[:, 0].tolist())


def from_bytes(arrays: Sequence[Records], slot: int, data: bytes) -> bytes:
    """Undoes `to_bytes`, and returns what is left over."""
    for array in arrays:  # as bytes, which is far quicker than by fields
        size = array[slot : slot + 1].nbytes
        if len(data) < size:
            raise StateError("A series' saved state has the wrong size. Restore it from a backup.")
        array[slot : slot + 1].view(np.uint8).data.cast("B")[:], data = data[:size], data[size:]
    return data
