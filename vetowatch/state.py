"""The state of many series under one plan, as arrays, and the engine's operations on one of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vetowatch.arrays import Floats, Ints, Records
from vetowatch.engine import layout, sight, training
from vetowatch.engine.layout import STAMP, STEP, X
from vetowatch.engine.loop import advance
from vetowatch.engine.restraint import HIGHEST
from vetowatch.engine.steps import close_excursions
from vetowatch.engine.values import recent_values
from vetowatch.errors import StateError
from vetowatch.plan import Plan


class Recent(NamedTuple):
    """A series' latest rows, oldest first, at each stage that `engine.values` describes."""

    rows: Floats  # as given
    readings: Floats
    warped: Floats
    profile: Floats
    departures: Floats  # from the baseline, in working values


class State:
    """Series live in numbered slots. No view of an array may outlive a call, since the arrays grow in place."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.series = np.zeros(0, layout.SERIES)
        self.columns = np.zeros((0, plan.columns), layout.COLUMN)
        self.factors = np.zeros((0, plan.columns, plan.columns))
        self.pasts = np.zeros(0, layout.PRECEDENT)
        self.tracks = np.zeros((0, layout.RUN + 1), layout.TRACK)
        self.seasons = np.zeros(0, layout.SEASON)
        self.rings = np.zeros((0, plan.ring_rows, X + plan.width))
        # Whether a slot is parked when its epoch ends, instead of starting the next one here.
        self.leaving = np.zeros(0, bool)
        self.model = (self.series, self.columns, self.factors)
        self.stored = (*self.model, self.pasts, self.tracks, self.seasons)
        self._free: list[int] = []
        constants = (plan.rule, plan.lags, plan.shape, plan.zone)
        self.engine = (*constants, *self.stored, self.rings, self.leaving, np.zeros((2, plan.columns)))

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
        self.series["start"][slot] = self.plan.config.warmup
        return slot

    def remove(self, slot: int) -> None:
        for array in (*self.stored, self.leaving):
            array[slot] = 0
        self._free.append(slot)

    def advance(self, slots: Ints, rows: Floats, steps: Records, first: int) -> tuple[int, int]:
        return advance(*self.engine, slots, rows, steps, first)

    def fit(self, slot: int, rows: int) -> int:
        """Start an epoch on the last `rows`. Returns how many of them follow the last break among them."""
        plan, arrays = self.plan, (*self.model, self.pasts, self.seasons, self.rings)
        return training.fit(plan.rule, plan.lags, plan.table, plan.zone, *arrays, slot, rows)

    def begin_epoch(self, slot: int) -> None:
        training.begin_epoch(self.plan.rule, self.series, self.columns, slot)

    def rehearse(self, slot: int, rows: Floats) -> None:
        """Show the series its latest rows again, so that they teach its precedents and seasons. No voter fires."""
        series = self.series[slot]
        series["count"] -= len(rows)
        self.begin_epoch(slot)
        # The first ones only fill the lags and the filter.
        series["rehearsing"], series["quiet"] = True, series["count"] + self.plan.config.warmup + series["order"] + 1
        self.advance(np.full(len(rows), slot), rows, np.empty(len(rows), STEP), 0)
        series["rehearsing"], series["quiet"] = False, 0
        self.begin_epoch(slot)

    def close_excursions(self, slot: int, level: float = 0.0, rows: int = 0) -> None:
        close_excursions(self.plan.rule, self.pasts, self.tracks, slot, level, rows)

    def note_sum(self, slot: int, size: float) -> None:
        """A standard normal value, under the noise model, for the restraint to judge with the longest blocks."""
        track = self.tracks[slot, layout.RUN - 1]
        track["highest"] = np.fmax(track["highest"], min(size, HIGHEST))

    def forget_precedents(self, slot: int) -> None:
        self.pasts[slot] = self.tracks[slot] = 0

    def level_off(self, slot: int, level: float) -> None:
        """Let the step voters believe that the series has always been at this level."""
        past = self.pasts[slot]
        past["blocks"], past["reference"], past["sums"], past["votes"] = level, level, 0.0, 0.0
        past["levelled"], self.tracks["peak"][slot] = past["seen"], 0.0

    def smallest_steps(self, slot: int, surely: bool = False) -> tuple[float, float]:
        arrays = (self.series, self.columns, self.pasts, self.tracks)
        return sight.smallest_steps(self.plan.rule, *arrays, len(self.plan.lags), slot, surely)

    def recent_rows(self, slot: int, rows: int | None = None) -> Floats:
        """Oldest first: so many, or all that the ring holds."""
        count, size = int(self.series["count"][slot]), self.plan.ring_rows
        ring, rows, stop = self.rings[slot], min(rows or size, size, count), count % size
        return ring[stop - rows : stop].copy() if rows <= stop else np.concatenate([ring[stop - rows :], ring[:stop]])

    def time_of(self, slot: int, back: int = 1) -> float | None:
        """Of the latest row, or of the one so many from the end."""
        stamp = self.rings.item(slot, (self.series["count"].item(slot) - back) % self.plan.ring_rows, STAMP)
        return None if stamp != stamp else stamp

    def spacing(self, slot: int) -> float:
        """The usual seconds between the latest rows; 1 without times."""
        gaps = np.sort(np.diff(self.recent_rows(slot, 16)[:, STAMP]))
        return abs(float(gaps[len(gaps) // 2])) if len(gaps) and not np.isnan(gaps[-1]) else 1.0

    def recent(self, slot: int, rows: int | None = None) -> Recent:
        plan, series = self.plan, self.series[slot]
        most = plan.ring_rows - (plan.config.transform == "rate")  # a rate needs the row before it
        given = self.recent_rows(slot, min(rows or most, most))
        arrays = (self.series, self.seasons, self.rings)
        readings, warped, profile, usual = recent_values(plan.rule, plan.zone, *arrays, slot, len(given))
        departures = warped - usual - series["level"]
        for j, column in enumerate(self.columns[slot, 1 : 1 + plan.width]):
            departures -= column["slope"] * (given[:, X + j] - column["anchor"])
        return Recent(given, readings, warped, profile, departures)

    def levels(self, slot: int, rows: int) -> Floats:
        """What the step voters make of the latest rows: working values less the regressors' effect."""
        recent = self.recent(slot, rows)
        levels: Floats = recent.warped - recent.profile
        for j, column in enumerate(self.columns[slot, 1 : 1 + self.plan.width]):
            levels -= column["coefficient"] * (recent.rows[:, X + j] - column["centre"])
        return levels

    def fill_ring(self, slot: int, recent: Floats) -> None:
        ring = self.rings[slot]
        rows = recent[-len(ring) :]
        first = (int(self.series["count"][slot]) - len(rows)) % len(ring)
        fits = min(len(rows), len(ring) - first)
        ring[first : first + fits], ring[: len(rows) - fits] = rows[:fits], rows[fits:]


def to_bytes(arrays: Sequence[Records], slots: Sequence[int] | Ints) -> list[bytes]:
    """For each slot, its part of each array."""
    table = np.hstack([array.take(slots, axis=0).reshape(len(slots), -1).view(np.uint8) for array in arrays])
    return list(table.view(f"V{table.shape[1]}")[:, 0].tolist())


def from_bytes(arrays: Sequence[Records], slot: int, data: bytes) -> bytes:
    """Undoes `to_bytes`, and returns what is left over."""
    for array in arrays:  # as bytes, which is far quicker than by fields
        size = array.strides[0]
        if len(data) < size:
            raise StateError("A series' saved state has the wrong size. Restore it from a backup.")
        array[slot : slot + 1].view(np.uint8).data.cast("B")[:], data = data[:size], data[size:]
    return data
