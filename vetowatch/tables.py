"""Many series in one pandas DataFrame."""

import warnings
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import asdict, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from vetowatch.alarm import Alarm
from vetowatch.batch.backtest import Backtest
from vetowatch.config import MonitorConfig, with_settings
from vetowatch.errors import DataError, TooFewRowsWarning, suggestion
from vetowatch.present.display import findings_html, html_paragraphs, html_table
from vetowatch.present.plots.stack import stacked
from vetowatch.runtime.arrays import Floats, Ints
from vetowatch.runtime.inputs import as_table, as_times

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Columns = Hashable | Sequence[Hashable]

_CHUNK_ROWS = 100_000
_LEADING = ("watch", "direction", "before", "after")


def scan_table(
    table: Any,
    y: Columns = None,
    x: Columns = None,
    series: Columns = None,
    time: Hashable = None,
    config: MonitorConfig | None = None,
    **settings: Any,
) -> "TableResult":
    """Monitor every series in a DataFrame, long or wide. Levels of its index count as columns.

    Args:
        y: the column to monitor, or several, which are a series each. Default: every other numeric column.
        x: regressors.
        series: the columns whose values name a series. Default: every column of text.
        time: default: the one column of datetimes, if there is one. Rows are taken in its order.

    Rows with a missing value are left out, and `index` counts a series' other rows.

    >>> import pandas as pd
    >>> wide = pd.DataFrame(np.random.default_rng(1).normal(size=(300, 2)), columns=["a", "b"])
    >>> wide.index = pd.date_range("2026-01-01", periods=300)
    >>> wide.loc["2026-09-01":, "b"] += 9
    >>> scan_table(wide, train=200).alarms[["series", "onset", "direction"]]
      series      onset direction
    0      b 2026-09-01        up
    """
    config = with_settings(config, settings)
    frame = _Frame(table, y, x, series, time, config.timezone)
    result = TableResult(Backtest(frame, lambda _: config), frame)
    if not any(own.summary for own in result.backtest.series.values()):
        warnings.warn(result.warnings[0], TooFewRowsWarning, stacklevel=2)
    return result


class TableResult:
    """Its tables are DataFrames, whose times are in the input's zone."""

    def __init__(self, backtest: Backtest, frame: "_Frame") -> None:
        self.backtest, self._frame = backtest, frame
        self.warnings = list(map(str, backtest.caveats))

    @cached_property
    def alarms(self) -> Any:
        """A row for each, oldest first, with an `Alarm`'s fields, its `state`, when that `ended`, and its `episode`."""
        findings, times = self.backtest.findings, self._frame.as_datetimes
        names = [*_LEADING, *(f.name for f in fields(Alarm) if f.name not in (*_LEADING, "ts", "onset_ts"))]
        own = {name: [getattr(finding.alarm, name) for finding in findings] for name in names}
        columns = {
            "series": [finding.series for finding in findings],
            "time": times([finding.alarm.ts for finding in findings]),
            "onset": times([finding.alarm.onset_ts for finding in findings]),
            **{name: own[name] for name in _LEADING},
            **{name: [getattr(finding, name) for finding in findings] for name in ("percent", "state")},
            "ended": times([finding.update.ts if finding.update else None for finding in findings]),
            "episode": [finding.episode for finding in findings],
        }
        return _data_frame(columns | own)

    @cached_property
    def episodes(self) -> Any:
        """A row for each set of alarms that began together, by number."""
        episodes = self.backtest.episodes
        names = ("sentence", "change", "percent", "state", "series", "ongoing", "recovered", "settled")
        onsets = self._frame.as_datetimes([own[0].alarm.onset_ts for _, own in episodes])
        columns = {name: [getattr(outline, name) for outline, _ in episodes] for name in names}
        return _data_frame({"episode": range(1, len(episodes) + 1), "onset": onsets, **columns}).set_index("episode")

    @cached_property
    def summaries(self) -> Any:
        """A row for each series, by name, with its last `Summary`'s fields."""
        rows = [
            {"series": name, "observations": own.observations, "alarms": len(own.findings)}
            | (asdict(own.summary) if own.summary else {"state": "training"})
            for name, own in self.backtest.series.items()
        ]
        return _data_frame(rows).set_index("series")

    def plot(self, series: str | None = None) -> "Figure":
        """The dashboard's plots of one series. Default: the first to alarm."""
        known, findings = self.backtest.series, self.backtest.findings
        name = str(series) if series is not None else findings[0].series if findings else next(iter(known))
        if name not in known or not known[name].observations:
            raise DataError(f"There are no rows of a series {name!r}. `summaries.index` has the names.")
        return stacked(self.backtest.plots({name: range(known[name].observations)})[name].figures())

    def __repr__(self) -> str:
        return f"<TableResult. {self._facts()}>"

    def _repr_html_(self) -> str:
        crowds = sorted((own for own, _ in self.backtest.episodes if own.series > 1), key=lambda own: -own.series)
        rows = [(own.sentence, own.change, own.state) for own in crowds[:10]]
        return (
            html_paragraphs([self._facts(), *self.warnings])
            + (html_table(("episode", "typically", "since then"), rows) if rows else "")
            + findings_html([(finding.series, finding.alarm, finding.state) for finding in self.backtest.findings])
        )

    def _facts(self) -> str:
        backtest = self.backtest
        monitored = sum(own.summary is not None for own in backtest.series.values())
        found = f"Alarms: {len(backtest.findings):,}. Episodes: {len(backtest.episodes):,}."
        return f"{found} Series monitored: {monitored:,} of {len(backtest.series):,}."


def _data_frame(data: Any) -> Any:
    import pandas as pd  # the caller has it, and the package does not need it

    return pd.DataFrame(data)


class _Frame:
    """A DataFrame as a backtest's history."""

    def __init__(self, table: Any, y: Columns, x: Columns, series: Columns, time: Hashable, zone: str) -> None:
        if not (hasattr(table, "iloc") and hasattr(table, "columns")):
            raise DataError(f"The table is a {type(table).__name__}. Give a pandas DataFrame, or use scan.")
        table = _flat(table)
        xs, ys, labels = (_columns(table, given) for given in (x, y, series))
        unused = [name for name in table.columns if name not in (*xs, *ys, *labels, time)]
        times = _columns(table, time) or [name for name in unused if _holds_times(table[name])]
        if len(times) > 1:
            raise DataError(f"The columns {times} all hold times. Name one with time=.")
        numeric = [name for name in unused if table[name].dtype.kind in "biuf"]
        ys = ys or numeric
        labels = [name for name in unused if name not in (*numeric, *times)] if series is None else labels
        if not (ys and len(table)):
            raise DataError("The table has no rows, or no column of numbers. Name the one to monitor with y=.")

        self.regressors, self.has_times, self._zone = tuple(map(str, xs)), bool(times), zone
        self._own_zone = getattr(table[times[0]].dtype, "tz", None) if times else None
        stamps = as_times(table[times[0]], None, len(table), zone) if times else np.arange(len(table), dtype=float)
        keys, prefixes = _keys(table, labels)
        _refuse_merged_series(keys, stamps, labels)
        own = [[str(name)] for name in ys] if len(ys) > 1 or not labels else [[]]
        self.names = ["/".join([*prefix, *name]) for prefix in prefixes for name in own]
        if len(set(self.names)) < len(self.names):
            raise DataError("Two series have the same name once their labels are joined with /. Rename one.")
        order = stamps.argsort(kind="stable")
        self._keys, self._stamps = keys[order], stamps[order]
        self._y, self._x = (_numbers(table, names)[order] for names in (ys, xs))

    def __iter__(self) -> Iterator[tuple[Ints, Floats]]:
        width = self._y.shape[1]
        for start in range(0, len(self._keys), step := 1 + _CHUNK_ROWS // width):
            part = slice(start, start + step)
            shared = (self._stamps[part].repeat(width), self._x[part].repeat(width, axis=0))
            rows = np.c_[shared[0], self._y[part].ravel(), shared[1]]
            whole = ~np.isnan(rows).any(axis=1)
            yield (self._keys[part, None] * width + np.arange(width)).ravel()[whole], rows[whole]

    def as_datetimes(self, seconds: list[float | None]) -> Any:
        import pandas as pd

        times = pd.to_datetime((np.array(seconds, float) * 1e6).round(), unit="us", utc=True)
        return times.tz_convert(self._own_zone) if self._own_zone else times.tz_convert(self._zone).tz_localize(None)


def _flat(table: Any) -> Any:
    """With the index as columns, unless it only numbers the rows, and one level of column names."""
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
