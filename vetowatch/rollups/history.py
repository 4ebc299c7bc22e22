"""Roll up a table of events at once, as the history of a backtest. No record is late, whatever their order."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import compress
from typing import Any

import numpy as np

from vetowatch.errors import DataError
from vetowatch.rollups import closing
from vetowatch.rollups.closing import Observations
from vetowatch.rollups.definition import Rollup
from vetowatch.rollups.partial import Accumulator
from vetowatch.runtime.arrays import Floats, Ints

_MERGE_ENTRIES = 2_000_000  # after which those of the same bucket are merged, to bound the memory
_CHUNK_ROWS = 100_000


class Replay:
    """Of one rollup."""

    def __init__(self, rollup: Rollup) -> None:
        self._rollup, self.accumulator = rollup, Accumulator(rollup)
        self.events = self.unnamed = 0
        self.notes: list[str] = []

    def add(
        self, columns: Mapping[str, Any], stamps: Floats, names: list[str], groups: list[str], sources: list[str]
    ) -> None:
        """An event whose name is empty is left out. `groups` and `sources` may be empty if the rollup needs none."""
        accumulator, where = self.accumulator, self._rollup.where
        accumulator.note_traffic(stamps)
        is_wanted = where.mask(columns) if where else np.ones(len(stamps), bool)
        is_kept = is_wanted & np.array(list(map(bool, names)), bool)
        self.events, self.unnamed = self.events + int(is_kept.sum()), self.unnamed + int((is_wanted & ~is_kept).sum())
        names, groups, sources = (list(compress(own, is_kept.tolist())) for own in (names, groups, sources))
        kept = {field: column[is_kept] for field, column in columns.items()}
        accumulator.add(names, stamps[is_kept], kept, lambda rows: map(sources.__getitem__, rows))
        accumulator.note_groups(pair for pair in set(zip(names, groups, strict=False)) if pair[1])
        if accumulator.size > _MERGE_ENTRIES:
            accumulator.partial()

    def close(self) -> Iterator[Observations]:
        memory, rest = closing.Memory(), self.accumulator.partial()
        while len(rest.buckets):
            found, rest = closing.close(self._rollup, memory, rest, int(rest.buckets[-1]) + 1)
            yield from found
        self.notes = list(closing.notes(memory).values())
        if self.unnamed:
            self.notes.append(f"Left out {self.unnamed:,} events that lack a field of their name.")


class Gathered:
    """Observations as a backtest's history. Rows with fewer regressors than the most are filled up with zeros."""

    has_times = True

    def __init__(self, found: Iterable[Observations]) -> None:
        numbers: dict[str, int] = {}
        self._regressors: dict[int, tuple[str, ...]] = {}
        parts = []
        for series, which, regressors, rows in found:
            positions = np.zeros(len(series), np.int64)
            for at in np.unique(which).tolist():
                positions[at] = number = numbers.setdefault(series[at], len(numbers))
                if self._regressors.setdefault(number, regressors) != regressors:
                    raise DataError(f"Two series are called {series[at]!r}. Give them different names.")
            parts.append((positions[which], rows))
        if not numbers:
            raise DataError("No bucket has a value. Check the fields' names, and where.")
        self.names, width = list(numbers), max(rows.shape[1] for _, rows in parts)
        self._series = np.concatenate([series for series, _ in parts])
        self._rows = np.concatenate([np.pad(rows, ((0, 0), (0, width - rows.shape[1]))) for _, rows in parts])
        self.rows = len(self._rows)

    def regressors_of(self, series: int) -> tuple[str, ...]:
        return self._regressors[series]

    def __iter__(self) -> Iterator[tuple[Ints, Floats]]:
        for start in range(0, self.rows, _CHUNK_ROWS):
            yield self._series[start : start + _CHUNK_ROWS], self._rows[start : start + _CHUNK_ROWS].copy()
