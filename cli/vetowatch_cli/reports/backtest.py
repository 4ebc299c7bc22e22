"""The report of a backtest."""

from vetowatch.plots.series import CAPTIONS, SeriesPlots
from vetowatch_cli.backtest import ALARM_HEADER, SeriesResult, in_order, replay_paths
from vetowatch_cli.files.reader import Table
from vetowatch_cli.reports.page import Page
from vetowatch_store.settings import Settings

_MOST_SERIES = 20
_MOST_ROWS = 100_000
_MOST_LISTED = 5_000


def backtest_page(title: str, table: Table, settings: Settings, results: dict[str, SeriesResult]) -> Page:
    page, findings = Page(title), in_order(results)
    page.paragraphs(table.notes)
    page.heading(
        f"Alarms: {len(findings):,}"
        + (f", of which the first {_MOST_LISTED:,}" if len(findings) > _MOST_LISTED else "")
    )
    page.table(ALARM_HEADER, (finding.as_row() for finding in findings[:_MOST_LISTED]))

    plotted = sorted(results, key=lambda name: not results[name].findings)[:_MOST_SERIES]
    if len(plotted) < len(results):
        page.paragraphs([f"Plots follow for {len(plotted)} of the {len(results):,} series, those with alarms first."])
    for name, path in replay_paths(table, settings, {name: _span(results[name]) for name in plotted}).items():
        result = results[name]
        page.heading(name)
        page.paragraphs(result.warnings)
        if len(path.inputs) < result.observations:
            page.paragraphs([f"Observations {path.first:,} to {path.stop - 1:,} of {result.observations:,}."])
        plots = SeriesPlots(path, result.plan, [finding.alarm for finding in result.findings], table.has_times)
        for kind, figure in plots.figures().items():
            page.heading(CAPTIONS[kind][0], level=3)
            page.paragraphs(CAPTIONS[kind][1:])
            page.figure(figure, height=270)
    return page


def _span(result: SeriesResult) -> range:
    """All of a series, or as much as a plot can hold around its first alarm."""
    centre = result.findings[0].alarm.index if result.findings else result.observations
    start = max(min(centre - _MOST_ROWS // 2, result.observations - _MOST_ROWS), 0)
    return range(start, start + _MOST_ROWS)
