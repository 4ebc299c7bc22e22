"""Many series in one pandas DataFrame."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from vetowatch.alarm import Alarm
from vetowatch.batch.backtest import Backtest, History
from vetowatch.batch.frames import Columns, Frame, Times, rolled_up
from vetowatch.config import MonitorConfig, with_settings
from vetowatch.errors import ConfigError, DataError, TooFewRowsWarning
from vetowatch.present.display import findings_html, html_paragraphs, html_table
from vetowatch.present.plots.stack import stacked
from vetowatch.rollups.definition import Rollup, values_of

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_LEADING = ("watch", "direction", "before", "after")


def scan_table(
    table: Any,
    y: Columns = None,
    x: Columns | Mapping[str, Any] = None,
    series: Columns = None,
    time: Hashable = None,
    config: MonitorConfig | None = None,
    *,
    peers: Columns = None,
    every: str | float | None = None,
    values: Mapping[str, str] | None = None,
    source: Columns = None,
    **settings: Any,
) -> "TableResult":
    """Monitor every series in a DataFrame, long or wide. Levels of its index count as columns.

    Args:
        y: the column to monitor, or several, which are a series each. Default: every other numeric column.
        x: regressors.
        series: the columns whose values name a series. Default: every column of text.
        time: default: the one column of datetimes, if there is one. Rows are taken in its order.
        peers: the column that names each row's group. A series is also compared with the others in its group.
        every: take the rows as events, and monitor their aggregates in buckets of this length, such as "1m".
        values: those aggregates, by name, as in [[rollups]]. `x` then names some of them, and `where` picks events.
            Default: the means of `y` and `x`, or else the count.
        source: the columns that tell counters apart, for a `rate`. Default: every column of text.

    Rows with a missing value are left out, and `index` counts a series' other rows.

    >>> import numpy as np, pandas as pd
    >>> wide = pd.DataFrame(np.random.default_rng(1).normal(size=(300, 2)), columns=["a", "b"])
    >>> wide.index = pd.date_range("2026-01-01", periods=300)
    >>> wide.loc["2026-09-01":, "b"] += 9
    >>> scan_table(wide, train=200).alarms[["series", "onset", "direction"]]
      series      onset direction
    0      b 2026-09-01        up
    """
    history: History
    if every is not None:
        rollup = Rollup(every, *_values(y, x, values), settings.pop("where", ""), peers is not None)
        config = with_settings(config, settings)
        history, times, notes = rolled_up(table, rollup, series, time, config.timezone, peers, source)
    elif values is not None or source is not None or isinstance(x, Mapping):
        raise ConfigError('values, source and a table for x need buckets. Give their length, as in every="1m".')
    else:
        config = with_settings(config, settings)
        frame = Frame(table, y, x, series, time, config.timezone, peers, config.where)
        times, (history, notes) = frame.times, (frame, []) if peers is None else frame.with_peers()
        config = config if peers is None else replace(config, where="")  # such rows are then left out of the table
    result = TableResult(Backtest(history, lambda _: config), times, notes)
    if not any(own.summary for own in result.backtest.series.values()):
        warnings.warn(result.warnings[0], TooFewRowsWarning, stacklevel=2)
    return result


def _values(y: Any, x: Any, values: Mapping[str, str] | None) -> tuple[Mapping[str, str], Any]:
    """A rollup's values and its x."""
    if values is not None and y is not None:
        raise ConfigError("Both y and values say what to monitor. Give one.")
    if values is not None:
        return values, () if x is None else x
    ys, xs = (values_of(map(str, [] if own is None else [own] if isinstance(own, str) else own)) for own in (y, x))
    return (ys | xs) or values_of(["count()"]), tuple(xs)


class TableResult:
    """Its tables are DataFrames, whose times are in the input's zone."""

    def __init__(self, backtest: Backtest, times: Times, notes: Sequence[str] = ()) -> None:
        self.backtest, self._times = backtest, times
        self.warnings = [*map(str, backtest.caveats), *notes]

    @cached_property
    def alarms(self) -> Any:
        """A row for each, oldest first, with an `Alarm`'s fields, its `state`, when that `ended`, and its `episode`."""
        findings, times = self.backtest.findings, self._times.as_datetimes
        names = [*_LEADING, *(f.name for f in fields(Alarm) if f.name not in (*_LEADING, "ts", "onset_ts", "total"))]
        own = {name: [getattr(finding.alarm, name) for finding in findings] for name in names}
        columns = {
            "series": [finding.series for finding in findings],
            "time": times([finding.alarm.ts for finding in findings]),
            "onset": times([finding.alarm.onset_ts for finding in findings]),
            **{name: own[name] for name in _LEADING},
            **{name: [getattr(finding, name) for finding in findings] for name in ("percent", "total", "state")},
            "ended": times([finding.update.ts if finding.update else None for finding in findings]),
            "episode": [finding.episode for finding in findings],
        }
        return _data_frame(columns | own)

    @cached_property
    def episodes(self) -> Any:
        """A row for each set of alarms that began together, by number."""
        episodes = self.backtest.episodes
        names = ("sentence", "change", "percent", "state", "series", "ongoing", "recovered", "settled")
        onsets = self._times.as_datetimes([own[0].alarm.onset_ts for _, own in episodes])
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
        return stacked(self.backtest.plots({name: range(known[name].observations)})[name])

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
