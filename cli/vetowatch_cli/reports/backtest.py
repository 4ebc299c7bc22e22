"""The report of a backtest."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict

from vetowatch.batch.backtest import Backtest, SeriesResult
from vetowatch.episodes.outline import size
from vetowatch.present.plots import against
from vetowatch.present.plots.series import CAPTIONS
from vetowatch_cli.reports import findings as rows
from vetowatch_cli.reports.page import Page

_MOST_SERIES = 20
_MOST_ROWS = 100_000
_MOST_LISTED = 5_000
_LARGEST = 10


def backtest_page(title: str, notes: Sequence[str], backtest: Backtest) -> Page:
    page, findings = Page(title), backtest.findings
    largest = sorted(findings, key=lambda finding: -size(finding.percent))
    page.paragraphs([*notes, rows.totals(backtest)])
    _listing(page, "Episodes", rows.EPISODE_HEADER, rows.episode_rows(backtest))
    if len(backtest.series) > 1 and len(findings) > _LARGEST:
        page.heading("The largest changes")
        page.table(rows.ALARM_HEADER, map(rows.alarm_row, largest[:_LARGEST]))
    _listing(page, "Alarms", rows.ALARM_HEADER, list(map(rows.alarm_row, findings)))
    if backtest.caveats:
        page.heading("Warnings")
        page.paragraphs(map(str, backtest.caveats))
    _listing(
        page, "What each series could see at its end, within 100 rows", rows.SIGHT_HEADER, rows.sight_rows(backtest)
    )
    _settings(page, backtest)

    monitored = (name for name, result in backtest.series.items() if result.summary)
    plotted = list(dict.fromkeys([*(finding.series for finding in largest), *monitored]))[:_MOST_SERIES]
    spans = {name: _span(backtest.series[name]) for name in plotted}
    if len(plotted) < len(backtest.series):
        page.paragraphs(
            [f"Plots follow for {len(plotted)} of the {len(backtest.series):,} series, the largest changes first."]
        )
    for name, plots in backtest.plots(spans).items():
        span, observations = spans[name], backtest.series[name].observations
        page.heading(name)
        page.paragraphs(["Values are natural logarithms."] * backtest.in_logs)
        if len(span) < observations:
            page.paragraphs([f"Observations {span.start:,} to {span.stop - 1:,} of {observations:,}."])
        for kind, figure in plots.figures().items():
            page.heading(CAPTIONS[kind][0], level=3)
            page.paragraphs(CAPTIONS[kind][1:])
            page.figure(figure, height=270)
        if scatter := plots.against():
            page.heading(against.CAPTION[0], level=3)
            page.paragraphs(against.CAPTION[1:])
            page.figure(scatter, height=against.height(scatter))
    return page


def _listing(page: Page, title: str, header: Sequence[str], listed: list[list[str]]) -> None:
    if listed:
        page.heading(title + f": the first {_MOST_LISTED:,} of {len(listed):,}" * (len(listed) > _MOST_LISTED))
        page.table(header, listed[:_MOST_LISTED], folded=len(listed) > 3 * _LARGEST)


def _settings(page: Page, backtest: Backtest) -> None:
    users = defaultdict(list)
    for name, result in backtest.series.items():
        users[result.config].append(name)
    page.heading("Settings")
    for config, names in users.items():
        settings = asdict(config) | {"horizon": config.epoch_length, "bandwidth": config.bartlett_lags}
        listed = ", ".join(
            f"{name} = {list(value) if isinstance(value, tuple) else value}" for name, value in settings.items()
        )
        whose = f"For {names[0]}{f' and {len(names) - 1:,} more' * (len(names) > 1)}: " * (len(users) > 1)
        page.paragraphs([whose + listed + ", and --log" * backtest.in_logs + "."])


def _span(result: SeriesResult) -> range:
    """All of a series, or as much as a plot can hold around its first alarm."""
    centre = result.findings[0].alarm.index if result.findings else result.observations
    start = max(min(centre - _MOST_ROWS // 2, result.observations - _MOST_ROWS), 0)
    return range(start, start + _MOST_ROWS)
