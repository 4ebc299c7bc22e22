"""One series' part of a panel's arrays, for the rare work that is done in plain Python."""

from itertools import accumulate

import numpy as np

from vetowatch.model.expectation import Recent
from vetowatch.model.noise import Kind
from vetowatch.runtime.arrays import Floats, Records
from vetowatch.runtime.state import SKIPS, State


class Series:
    """It holds views of the arrays, which grow in place, so it must not outlive the call that made it."""

    def __init__(self, state: State, slot: int) -> None:
        self.state, self.slot = state, slot
        self.plan, self.config, self.names = state.plan, state.plan.config, state.names_of(slot)
        self.alone = state.series[slot : slot + 1]  # its record as an array, which is what compiled code takes
        self.record = record = state.series[slot]
        self.life, self.expected, self.noise = record["life"], record["expected"], record["noise"]
        self.relation = record["relation"]
        self.columns, self.factor, self.ring = state.columns[slot], state.factors[slot], state.rings[slot]

    @property
    def count(self) -> int:
        return int(self.life["count"])

    @property
    def log_threshold(self) -> float:
        return float(self.record["transform"]["threshold"])

    @property
    def mode(self) -> int:
        """A `Mode`. As Python's own integer, which is compared with an enum many times faster than NumPy's."""
        return int(self.life["mode"])

    @property
    def noise_kind(self) -> int:
        return int(self.noise["kind"])

    @property
    def has_noise(self) -> bool:
        return self.noise_kind == Kind.NOISY

    @property
    def has_standard_values(self) -> bool:
        """Its curves explain most of y, and its errors are divided by their usual size."""
        return bool(self.relation["in_use"] and self.relation["is_uneven"])

    @property
    def has_irregular_rows(self) -> bool:
        return bool(self.count < self.record["admission"]["irregular_until"])

    @property
    def training_rows(self) -> int:
        """`train`, unless some of the ring's rows were taken out."""
        forgotten = int(self.life["forgotten"])
        has_first_reading = forgotten > 0 and self.config.transform == "rate"
        return min(self.config.train, self.count - forgotten - self.config.warmup + has_first_reading)

    @property
    def latest_time(self) -> float | None:
        """Of the latest row that was not late, whether or not it counted."""
        clock = self.record["clock"]
        return float(clock["stamps"][0]) if clock["is_set"] else None

    def rows_held(self, at_most: int | None = None) -> int:
        return self.state.rows_held(self.slot, at_most)

    def recent_rows(self, rows: int | None = None) -> Floats:
        return self.state.recent_rows(self.slot, rows)

    def recent(self, rows: int | None = None) -> Recent:
        given = self.recent_rows(rows)
        return Recent.of(given, self.alone, self.columns, self.plan.zone)

    def packed(self) -> bytes:
        """All but its ring."""
        return b"".join(array[self.slot].tobytes() for array in self.state.stored)

    def unpacked(self, saved: bytes) -> tuple[Records, Records, Floats]:
        """What `packed` held, as arrays like `alone`, `columns` and `factor`."""
        data, like = bytearray(saved), (self.alone, self.columns, self.factor)
        starts = accumulate((array.nbytes for array in like), initial=0)
        alone, columns, factor = (
            np.ndarray(array.shape, array.dtype, data, start) for array, start in zip(like, starts, strict=False)
        )
        return alone, columns, factor

    def copy(self) -> Records:
        """Of `alone`. As bytes, since NumPy would copy field by field."""
        return self.alone.view(np.uint8).copy().view(self.alone.dtype)

    def time_of(self, back: int = 1) -> float | None:
        return self.state.time_of(self.slot, back)

    def index_of(self, back: int = 1) -> int:
        """The index of the latest row that counted, or of the one so many from the end."""
        left_out = int(self.life["index"]) - self.count
        before_it = int(self.state.skips[self.slot, (self.count - back) % self.plan.ring_rows])
        return self.count - back + left_out - (left_out - before_it) % SKIPS
