"""A pandas DataFrame as a backtest's history."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from vetowatch.errors import DataError, suggestion
from vetowatch.expressions import parse_condition
from vetowatch.expressions.columns import texts
from vetowatch.rollups.closing import Memory, Observations, notes, observe_with_peers
from vetowatch.rollups.definition import ALL, PEERS, Rollup
from vetowatch.rollups.history import Gathered, Replay
from vetowatch.rollups.peers import Members
from vetowatch.runtime.arrays import Floats, Ints, Records
from vetowatch.runtime.inputs import as_table, as_times
from vetowatch.runtime.marks import check_fields

Columns = Hashable | Sequence[Hashable]

_CHUNK_ROWS = 100_000
_SPARSEST = 20  # series times distinct times, over rows. Beyond it the series hardly ever meet


class Times:
    """A table's times. Unless `time` names their column, it is the one among `unused` that holds times."""

    def __init__(self, table: Any, time: Hashable, unused: list[Any], zone: str) -> None:
        self.columns = _columns(table, time) or [name for name in unused if _holds_times(table[name])]
        if len(self.columns) > 1:
            raise DataError(f"The columns {self.columns} all hold times. Name one with time=.")
        column = table[self.columns[0]] if self.columns else None
        self._zone, self._own_zone = zone, None if column is None else getattr(column.dtype, "tz", None)
        self.stamps = np.arange(len(table), dtype=float) if column is None else as_times(column, None, len(table), zone)

    def as_datetimes(self, seconds: list[float | None]) -> Any:
        import pandas as pd

        times = pd.to_datetime((np.array(seconds, float) * 1e6).round(), unit="us", utc=True)
        return times.tz_convert(self._own_zone) if self._own_zone else times.tz_convert(self._zone).tz_localize(None)


class Frame:
    """Each row is an observation. `peers` are the columns that name its group."""

    def __init__(
        self,
        table: Any,
        y: Columns,
        x: Columns,
        series: Columns,
        time: Hashable,
        zone: str,
        peers: Columns = None,
        where: str = "",
    ) -> None:
        table = _flat(table)
        xs, ys, labels, grouping = (_columns(table, given) for given in (x, y, series, peers))
        tested = parse_condition(where).fields if where and ys else ()
        unused = [name for name in table.columns if name not in (*xs, *ys, *labels, *grouping, *tested, time)]
        self.times = Times(table, time, unused, zone)
        numeric = [name for name in unused if table[name].dtype.kind in "biuf"]
        ys = ys or numeric
        labels = [name for name in unused if name not in (*numeric, *self.times.columns)] if series is None else labels
        if not (ys and len(table)):
            raise DataError("The table has no rows, or no column of numbers. Name the one to monitor with y=.")

        self._regressors, self.has_times, stamps = tuple(map(str, xs)), bool(self.times.columns), self.times.stamps
        keys, prefixes = _keys(table, labels)
        _refuse_merged_series(keys, stamps, labels)
        own = [[str(name)] for name in ys] if len(ys) > 1 or not labels else [[]]
        self.names = ["/".join([*prefix, *name]) for prefix in prefixes for name in own]
        if len(set(self.names)) < len(self.names):
            raise DataError("Two series have the same name once their labels are joined with /. Rename one.")
        self._members, self._values = list(map("/".join, prefixes)), list(map("".join, own))
        memberships = zip(keys.tolist(), _joined(table, grouping), strict=False)
        self._groups = {self._members[key]: group for key, group in sorted(set(memberships))}
        order = stamps.argsort(kind="stable")
        self._keys, self._stamps = keys[order], stamps[order]
        self._y, self._x = (_numbers(table, names)[order] for names in (ys, xs))
        self.extra, self._passes = (where,) if where else (), _passing(table, where, ys)[order]

    def regressors_of(self, series: int) -> tuple[str, ...]:
        return self._regressors

    def with_peers(self) -> tuple[Gathered, list[str]]:
        """Rows with the same time are compared. Also returns what people should know."""
        stamps, row = np.unique(self._stamps, return_inverse=True)
        shape = (len(stamps), len(self._members))
        is_repeated = len(np.unique(row * shape[1] + self._keys)) < len(row)
        if not self.has_times or is_repeated or shape[0] * shape[1] > _SPARSEST * len(row) or PEERS in self._regressors:
            raise DataError(
                f"For peers, the series must share their times, each with one row at a time, and have no regressor "
                f'called {PEERS!r}. Name the times with time=, or put the rows in buckets, as with every="10m".'
            )
        found, memory = list[Observations](), Memory()
        counted = np.where(self._passes, self._y, np.nan) if self.extra else self._y
        for value, y in zip(self._values, counted.T, strict=True):
            grids = np.full((1 + len(self._regressors), *shape), np.nan)
            grids[:, row, self._keys] = [y, *self._x.T]
            what = (self._members, value, stamps, grids, self._regressors)
            own, memory.peers[value] = observe_with_peers(*what, self._groups, Members())
            found += own
        return Gathered(found), list(notes(memory).values())

    def __iter__(self) -> Iterator[tuple[Ints, Floats]]:
        width = self._y.shape[1]
        for start in range(0, len(self._keys), step := 1 + _CHUNK_ROWS // width):
            part = slice(start, start + step)
            shared = (self._stamps[part].repeat(width), self._x[part].repeat(width, axis=0))
            rows = np.c_[shared[0], self._y[part].ravel(), shared[1], self._passes[part].reshape(len(shared[0]), -1)]
            whole = ~np.isnan(rows).any(axis=1)
            yield (self._keys[part, None] * width + np.arange(width)).ravel()[whole], rows[whole]


def rolled_up(
    table: Any, rollup: Rollup, series: Columns, time: Hashable, zone: str, peers: Columns, source: Columns
) -> tuple[Gathered, Times, list[str]]:
    """Each row is an event. Also returns what people should know."""
    table = _flat(table)
    fields, labels, grouping = (_columns(table, given) for given in (rollup.fields, series, peers))
    unused = [name for name in table.columns if name not in (*fields, *labels, *grouping)]
    if not (times := Times(table, time, unused, zone)).columns:
        raise DataError("A rollup needs each event's time. Name their column with time=.")
    others = [name for name in table.columns if name not in (*rollup.numbers, *times.columns)]
    telling = _columns(table, source) or [name for name in others if table[name].dtype.kind not in "biuf"]
    columns = {name: table[name].astype(object).where(table[name].notna(), None).to_numpy() for name in fields}
    columns |= dict(zip(rollup.numbers, _numbers(table, list(rollup.numbers)).T, strict=True))
    sources = [repr(row) for row in table[telling].to_numpy().tolist()] if rollup.counters else []
    replay = Replay(rollup)
    replay.add(columns, times.stamps, _joined(table, labels) or [ALL] * len(table), _joined(table, grouping), sources)
    return Gathered(replay.close()), times, replay.notes


def _passing(table: Any, where: str, ys: list[Any]) -> Records:
    """Whether each row counts, for each of `ys`. The condition may name any column. No columns without one."""
    if not where:
        return np.zeros((len(table), 0), bool)
    condition, known = parse_condition(where), {str(name): name for name in table.columns}
    check_fields(where, list(known))
    columns = {field: table[known[field]].to_numpy(na_value=np.nan) for field in condition.fields if field in known}
    return np.column_stack([condition.mask({"y": table[y].to_numpy(na_value=np.nan)} | columns) for y in ys])


def _joined(table: Any, labels: list[Any]) -> list[str]:
    """Each row's labels, or "" if one is missing."""
    parts = (texts(table[name].astype(object).where(table[name].notna(), None)) for name in labels)
    return ["/".join(map(str, row)) if all(row) else "" for row in zip(*parts, strict=True)]


def _flat(table: Any) -> Any:
    """With the index as columns, unless it only numbers the rows, and one level of column names."""
    if not (hasattr(table, "iloc") and hasattr(table, "columns")):
        raise DataError(f"The table is a {type(table).__name__}. Give a pandas DataFrame, or use scan.")
    if table.columns.nlevels > 1:
        table = table.set_axis(["/".join(map(str, name)) for name in table.columns], axis=1)
    if table.columns.has_duplicates:
        raise DataError(f"Two columns are named {table.columns[table.columns.duplicated()][0]!r}. Rename one.")
    if type(table.index).__name__ == "PeriodIndex":
        table = table.to_timestamp()
    numbers_rows = table.index.nlevels == 1 and table.index.dtype.kind in "iuf"
    return table if numbers_rows or set(table.index.names) & set(table.columns) else table.reset_index()


def _columns(table: Any, given: Any) -> list[Any]:
    names = [] if given is None else list(given) if np.ndim(given) else [given]
    for name in names:
        if name not in table.columns:
            raise DataError(f"The table has no column {name!r}. {suggestion(name, list(map(str, table.columns))[:50])}")
    return names


def _holds_times(column: Any) -> bool:
    """Datetimes, dates, or ISO 8601 as `read_csv` leaves it."""
    if column.dtype.kind != "O":
        return bool(column.dtype.kind == "M")
    sample = column.dropna().head(20).astype(str)
    return len(sample) > 0 and bool(sample.str.match(r"\d{4}-\d\d-\d\d").all())


def _keys(table: Any, labels: list[Any]) -> tuple[Ints, list[list[str]]]:
    """A number for each row's labels, and the labels of each number."""
    if not labels:
        return np.zeros(len(table), np.int64), [[]]
    keys = table.groupby(labels, sort=False, dropna=False, observed=True).ngroup().to_numpy(np.int64)
    if len(table) > 20 and keys.max() + 1 > len(table) / 2:
        raise DataError(f"Nearly every row has its own value of {labels}. Name what tells series apart with series=.")
    firsts = table[labels].iloc[np.unique(keys, return_index=True)[1]]
    return keys, [list(map(str, row)) for row in firsts.itertuples(index=False)]


def _refuse_merged_series(keys: Ints, stamps: Floats, labels: list[Any]) -> None:
    order = np.lexsort((stamps, keys))
    if not labels and ((np.diff(keys[order]) == 0) & (np.diff(stamps[order]) == 0)).sum() >= len(keys) / 2 > 1:
        raise DataError("Most rows share their time with another. Name the column that tells them apart with series=.")


def _numbers(table: Any, names: list[Any]) -> Floats:
    return as_table(np.zeros(len(table)), table[names] if names else None)[0][:, 1:]
