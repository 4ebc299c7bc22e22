"""One series' part of a panel's arrays, for the rare work that is done in plain Python."""

import numpy as np

from vetowatch.limits import tuning
from vetowatch.model.expectation import Recent, recent_stages
from vetowatch.model.noise import Kind
from vetowatch.runtime.arrays import STAMP, Floats
from vetowatch.runtime.state import State


class Series:
    """It holds views of the arrays, which grow in place, so it must not outlive the call that made it."""

    def __init__(self, state: State, slot: int) -> None:
        self.state, self.slot = state, slot
        self.plan, self.config, self.names = state.plan, state.plan.config, state.names_of(slot)
        self.alone = state.series[slot : slot + 1]  # its record as an array, which is what compiled code takes
        self.record = record = state.series[slot]
        self.life, self.expected, self.noise = record["life"], record["expected"], record["noise"]
        self.columns, self.factor, self.ring = state.columns[slot], state.factors[slot], state.rings[slot]

    @property
    def count(self) -> int:
        return int(self.life["count"])

    @property
    def log_threshold(self) -> float:
        return float(self.record["transform"]["threshold"])

    @property
    def has_noise(self) -> bool:
        return bool(self.noise["kind"] == Kind.NOISY)

    def rows_held(self, at_most: int | None = None) -> int:
        """That have a reading: a rate needs the row before it."""
        most = self.plan.ring_rows - (self.config.transform == "rate")
        return min(at_most or most, most, self.count)

    def recent_rows(self, rows: int | None = None) -> Floats:
        return self.state.recent_rows(self.slot, rows)

    def recent(self, rows: int | None = None) -> Recent:
        given = self.recent_rows(self.rows_held(rows))
        stages = recent_stages(self.plan.rule, self.alone, self.columns, self.ring, self.plan.zone, len(given))
        return Recent(given, *stages)

    def time_of(self, back: int = 1) -> float | None:
        return self.state.time_of(self.slot, back)

    def spacing(self) -> float:
        """The usual seconds between the latest rows; NaN without times."""
        gaps = np.sort(np.diff(self.recent_rows(tuning.SPACING_ROWS)[:, STAMP]))
        return float(gaps[len(gaps) // 2])
