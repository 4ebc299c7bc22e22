"""A table with columns that are read for `where` alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from vetowatch.runtime.arrays import Floats, Ints, Y
from vetowatch_cli.files.options import ReadOptions
from vetowatch_cli.files.reader import Table


class WithExtra:
    """The table was read with those columns as its last regressors. Among the `tested` may be y, by its own name."""

    def __init__(self, table: Table, options: ReadOptions, tested: Sequence[str]) -> None:
        regressors, ys = options.x, [name for name in tested if name in options.y]
        self._table, self._ys = table, len(ys)
        self._regressors = table.regressors[: len(regressors)]
        self.extra = (*table.regressors[len(regressors) :], *ys)
        self.names, self.has_times, self.rows = table.names, table.has_times, table.rows

    def regressors_of(self, series: int) -> tuple[str, ...]:
        return self._regressors

    def __iter__(self) -> Iterator[tuple[Ints, Floats]]:
        return ((series, np.column_stack([rows, *[rows[:, Y]] * self._ys])) for series, rows in self._table)
