"""A stretch of a series, with what the monitor made of it."""

from typing import NamedTuple

import numpy as np

from vetowatch.runtime.arrays import STAMP, Floats, Records, Y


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


def rates(inputs: Floats) -> Floats:
    """A counter's readings, as `engine.values.reading` makes them. Rows without y, and the first, have none."""
    out, given = np.full(len(inputs), np.nan), np.flatnonzero(~np.isnan(inputs[:, Y]))
    y, stamps = inputs[given, Y], inputs[given, STAMP]
    seconds = np.diff(stamps[np.maximum.accumulate(np.where(np.isnan(stamps), 0, np.arange(len(y))))])
    gained = np.where(seconds < 0, -1, 1) * np.diff(y)
    with np.errstate(over="ignore"):
        out[given[1:]] = np.where(gained < 0, y[1:], gained) / np.where(np.abs(seconds) > 0, np.abs(seconds), 1)
    return out
