"""Parsed rows on disk, so that a table of any length can be read twice and in time order."""

from collections.abc import Iterator
from itertools import pairwise
from typing import IO

import numpy as np

from vetowatch.runtime.arrays import Floats, Ints
from vetowatch_cli.files.zones import LocalClock

SERIES = 0  # a spooled row is the series' number, then a panel's row: stamp, y, x
TIME = 1
_CHUNK_ROWS = 100_000
_SORT_VALUES = 4_000_000  # floats held at a time while sorting


class Steps:
    """How time moves from each row of a series to its next."""

    def __init__(self) -> None:
        self.rises = self.falls = self.repeats = 0
        self.turns: set[float] = set()  # the hours within which it moved against its usual direction
        self._latest = np.zeros(0)  # by series

    def add(self, series: Floats, times: Floats) -> None:
        count = int(series.max()) + 1
        self._latest = np.r_[self._latest, np.full(max(count - len(self._latest), 0), np.nan)]
        numbers = series.astype(np.min_scalar_type(count))  # small integers sort fastest
        order = numbers.argsort(kind="stable")
        numbers, times = numbers[order], times[order]
        starts = np.flatnonzero(np.r_[True, numbers[1:] != numbers[:-1]])
        before = np.roll(times, 1)
        before[starts] = self._latest[numbers[starts]]
        self._latest[numbers[starts]] = times[np.r_[starts[1:], len(times)] - 1]
        rises, falls = times > before, times < before
        self.rises += int(np.count_nonzero(rises))
        self.falls += int(np.count_nonzero(falls))
        self.repeats += int(np.count_nonzero(times == before))
        if self.mostly_one_way:
            against = falls if self.rises > self.falls else rises
            hours = times[against] // 3600
            self.turns.update((np.unique(hours[hours == before[against] // 3600]) * 3600).tolist())

    @property
    def mostly_one_way(self) -> bool:
        return 2 * min(self.rises, self.falls) <= max(self.rises, self.falls)


class Spool:
    """Append rows, then `close`, then iterate over series' numbers and rows: each series' oldest first, and those with
    equal times in the order in which they were logged."""

    def __init__(self, file: IO[bytes], width: int, clock: LocalClock) -> None:
        self._file, self._width, self._clock = file, width, clock
        self.rows = 0
        self.steps = Steps()
        self.backwards = self.unsorted = False

    def append(self, table: Floats) -> None:
        if len(table):
            self._file.write(table.data)
            self.rows += len(table)
            self.steps.add(table[:, SERIES], table[:, TIME])

    def close(self) -> None:
        backwards = self.steps.mostly_one_way and self.steps.falls > self.steps.rises
        self._clock.suspect(self.steps.turns)
        if not self.steps.mostly_one_way:
            self._clock.repeated.clear()  # the order of logging is lost
        if self._clock.repeated:
            self.steps, inside = Steps(), Steps()
            for chunk in self._chunks():
                self.steps.add(chunk[:, SERIES], self._key(chunk))
                inside.add(chunk[:, SERIES], self._clock.hour_of(chunk[:, TIME]))
            self.steps.repeats -= inside.repeats
        self.backwards, self.unsorted = backwards, bool(self.steps.rises if backwards else self.steps.falls)

    def __iter__(self) -> Iterator[tuple[Ints, Floats]]:
        chunks = self._sorted() if self.unsorted else self._chunks()
        return self._clock.dated((chunk[:, SERIES].astype(np.int64), chunk[:, TIME:].copy()) for chunk in chunks)

    def _key(self, chunk: Floats) -> Floats:
        times = chunk[:, TIME]
        return np.fmin(times, self._clock.hour_of(times)) if self._clock.repeated else times

    def _chunks(self) -> Iterator[Floats]:
        starts = range(0, self.rows, _CHUNK_ROWS)
        for start in reversed(starts) if self.backwards else starts:
            self._file.seek(start * self._width * 8)
            chunk = np.frombuffer(self._file.read(_CHUNK_ROWS * self._width * 8)).reshape(-1, self._width)
            yield chunk[::-1] if self.backwards else chunk

    def _sorted(self) -> Iterator[Floats]:
        """One pass over the file for each span of time that fits in memory."""
        passes = 1 + self.rows * self._width // _SORT_VALUES
        sample = np.concatenate([chunk[:: 1 + self.rows // 100_000, TIME].copy() for chunk in self._chunks()])
        cuts = [-np.inf, *np.unique(np.quantile(sample, np.arange(1, passes) / passes)), np.inf]
        for low, high in pairwise(cuts):
            span = np.concatenate([c[((key := self._key(c)) >= low) & (key < high)] for c in self._chunks()])
            order = np.argsort(self._key(span), kind="stable")
            for start in range(0, len(span), _CHUNK_ROWS):
                yield span[order[start : start + _CHUNK_ROWS]]
