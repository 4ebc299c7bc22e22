"""A stretch of a series, with what the monitor made of it."""

from typing import NamedTuple

from vetowatch.runtime.arrays import Floats, Records


class Path(NamedTuple):
    """Consecutive observations of one series."""

    first: int  # index
    inputs: Floats  # (stamp, y, *x)
    outputs: Records  # a STEP for each

    @property
    def stop(self) -> int:
        return self.first + len(self.inputs)

    def between(self, first: int, stop: int) -> "Path":
        kept = slice(max(first - self.first, 0), max(stop - self.first, 0))
        return Path(max(first, self.first), self.inputs[kept], self.outputs[kept])
