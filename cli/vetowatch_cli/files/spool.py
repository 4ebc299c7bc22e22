"""Parsed rows on disk, so that a table of any length can be read twice and in time order."""

from collections.abc import Iterator
from itertools import pairwise
from typing import IO

import numpy as np

from vetowatch.arrays import Floats

SERIES = 0  # a spooled row is the series' number, then a panel's row: stamp, y, x
TIME = 1
_CHUNK_ROWS = 100_000
_SORT_VALUES = 4_000_000  # floats held at a time while sorting


class Spool:
    def __init__(self, file: IO[bytes], width: int) -> None:
        self._file, self._width = file, width
        self.rows = 0
        self.rises = self.falls = self.repeats = 0  # between one row of a series and its next
        self._latest = np.zeros(0)  # by series

    def append(self, table: Floats) -> None:
        if not len(table):
            return
        self._file.write(table.tobytes())
        self.rows += len(table)
        order = np.argsort(table[:, SERIES], kind="stable")
        series, times = table[order, SERIES].astype(np.int64), table[order, TIME]
        self._latest = np.r_[self._latest, np.full(max(series[-1] + 1 - len(self._latest), 0), np.nan)]
        continues = np.r_[False, series[1:] == series[:-1]]
        steps = times - np.where(continues, np.roll(times, 1), self._latest[series])
        last = np.r_[~continues[1:], True]
        self._latest[series[last]] = times[last]
        self.rises += int((steps > 0).sum())
        self.falls += int((steps < 0).sum())
        self.repeats += int((steps == 0).sum())

    @property
    def newest_first(self) -> bool:
        return self.falls > 0 and self.rises == 0

    def in_time_order(self) -> Iterator[Floats]:
        """Each series' rows oldest first. Rows with equal times stay in the order in which they were logged."""
        if self.falls and self.rises:
            return self._sorted()
        return self._chunks(backwards=self.newest_first)

    def _chunks(self, backwards: bool = False) -> Iterator[Floats]:
        starts = range(0, self.rows, _CHUNK_ROWS)
        for start in reversed(starts) if backwards else starts:
            self._file.seek(start * self._width * 8)
            chunk = np.frombuffer(self._file.read(_CHUNK_ROWS * self._width * 8)).reshape(-1, self._width)
            yield chunk[::-1] if backwards else chunk

    def _sorted(self) -> Iterator[Floats]:
        """One pass over the file for each span of time that fits in memory."""
        passes = 1 + self.rows * self._width // _SORT_VALUES
        sample = np.concatenate([chunk[:: 1 + self.rows // 100_000, TIME].copy() for chunk in self._chunks()])
        cuts = [-np.inf, *np.unique(np.quantile(sample, np.arange(1, passes) / passes)), np.inf]
        for low, high in pairwise(cuts):
            span = np.concatenate([c[(c[:, TIME] >= low) & (c[:, TIME] < high)] for c in self._chunks()])
            order = np.argsort(span[:, TIME], kind="stable")
            for start in range(0, len(span), _CHUNK_ROWS):
                yield span[order[start : start + _CHUNK_ROWS]]
