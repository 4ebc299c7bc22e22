"""Pieces of pages. Dash sets every string as text, so nothing here needs escaping."""

import zlib
from collections.abc import Iterable, Sequence
from typing import Any, cast
from urllib.parse import urlencode

from dash import Output, dcc, html

from vetowatch.episodes.outline import Group
from vetowatch.present.plots.style import CONFIG, figure
from vetowatch.present.words import describe_levels
from vetowatch_dashboard import viewer
from vetowatch_dashboard.viewer import when
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.sql.alarms import StoredAlarm
from vetowatch_store.sql.members import state_word
from vetowatch_store.sql.series import SeriesKey

# A shape for each state, so that none is told by colour alone.
SYMBOLS = {
    "training": "◔",
    "monitoring": "●",
    "alarmed": "◆",
    "stale": "◌",
    "open": "▣",
    "ongoing": "◆",
    "recovered": "↺",
    "settled": "⇥",
    "acknowledged": "✓",
    "silenced": "⊘",
    "warned": "▲",
}


def aria(**attributes: str) -> dict[str, Any]:
    return {f"aria-{name}": value for name, value in attributes.items()}


def badge(state: str, text: str | None = None) -> html.Span:
    text = text or {"alarmed": "alarm ongoing", "open": "unacknowledged"}.get(state, state)
    return html.Span([html.Span(SYMBOLS[state], **aria(hidden="true")), text], className=f"badge {state}")


def series_url(key: SeriesKey, alarm: str | None = None) -> str:
    """In the query, not the path, where a browser would rewrite names such as `..`."""
    fields = {**key._asdict(), "alarm": alarm}
    return "series?" + urlencode({name: value for name, value in fields.items() if value is not None})


def meter(share: float) -> html.Div:
    bar = html.Span(html.Span(style={"width": f"{share:.0%}"}), className="bar near" if share >= 0.8 else "bar")
    return html.Div([bar, html.Span(f"{share:.0%}")], className="meter")


def table(header: Sequence[Any], body_id: str, label: str) -> html.Div:
    """The head stays as it is, and a callback fills the body."""
    cells = [cell if isinstance(cell, html.Th) else html.Th(cell, scope="col") for cell in header]
    return html.Div(
        html.Table([html.Thead(html.Tr(cells)), html.Tbody(id=body_id)], **aria(label=label)),
        className="table",
    )


def row(key: object, cells: Iterable[tuple[str, Any]]) -> html.Tr:
    """Each cell has a class name, by which narrow screens rearrange it."""
    identity = f"row-{zlib.crc32(repr(key).encode())}"  # keeps the focus with its row when rows change places
    return html.Tr([html.Td(content, className=kind) for kind, content in cells], id=identity)


def nothing(text: str) -> list[html.Tr]:
    return [html.Tr(html.Td(text, colSpan=9, className="nothing"))]


def field(label: str, field_id: str, **options: Any) -> html.Label:
    return html.Label([html.Span(label), dcc.Input(id=field_id, autoComplete="off", **options)], className="field")


def choices(label: str, field_id: str, options: dict[Any, str], value: Any, **extra: Any) -> html.Fieldset:
    listed = [{"label": text, "value": option} for option, text in options.items()]
    return html.Fieldset(
        [html.Legend(label), dcc.RadioItems(listed, value, id=field_id, inline=True, **extra)],
        className="choices",
    )


def pager(name: str, labels: tuple[str, str] = ("Previous", "Next")) -> html.Div:
    return html.Div(
        [
            html.Span(id=f"{name}-range"),
            html.Button(labels[0], id=f"{name}-previous"),
            html.Button(labels[1], id=f"{name}-next"),
        ],
        className="pager",
    )


def pager_outputs(name: str) -> tuple[Output, Output, Output]:
    return (
        Output(f"{name}-range", "children"),
        Output(f"{name}-previous", "disabled"),
        Output(f"{name}-next", "disabled"),
    )


def page_range(page: int, size: int, total: int) -> tuple[str, bool, bool]:
    """The pager's text, and whether its two buttons are disabled."""
    text = f"{page * size + 1:,}–{min((page + 1) * size, total):,} of {total:,}" if total else ""
    return text, page == 0, (page + 1) * size >= total


def outcome(outcome_id: str) -> html.P:
    return html.P(id=outcome_id, role="status", className="outcome")


def alarm_status(stored: StoredAlarm) -> list[Any]:
    if not stored.acknowledged_at:
        return [badge(stored.state), " ", badge(stored.status)]
    note = f": {stored.note}" if stored.note else ""
    return [
        badge(stored.state),
        " ",
        badge(stored.status),
        html.Small(f"{stored.acknowledged_by}, {when(stored.acknowledged_at)}{note}"),
    ]


def alarm_link(stored: StoredAlarm) -> dcc.Link:
    alarm = stored.message
    key = SeriesKey(alarm.series, alarm.topic, alarm.partition)
    return dcc.Link(viewer.sentence(alarm), href=series_url(key, alarm.id))


def size(stored: StoredAlarm) -> html.Span:
    return html.Span(describe_levels(stored.message), className="size")


def progress(episode: EpisodeMessage, group: Group | None = None) -> list[html.Span]:
    """How many of its series, or of one group's, are in each state."""
    counts = {state: getattr(group or episode, state) for state in ("ongoing", "recovered", "settled")}
    return [
        badge(state, f"{count:,} " * (episode.series > 1) + state_word(episode.kind, state))
        for state, count in counts.items()
        if count
    ]


def note_field(field_id: str) -> html.Label:
    return field("Note", field_id, placeholder="What you found or did", maxLength=2000)


def until_field(label: str, field_id: str) -> html.Label:
    return field(f"{label} ({viewer.zone_name()})", field_id, value="1h", placeholder="2h, 3d or 2026-01-31 09:00")


def graph(graph_id: str, kind: str = "plot") -> dcc.Graph:
    blank = figure([], xaxis={"visible": False}, yaxis={"visible": False})
    return dcc.Graph(id=graph_id, figure=blank, config=cast(Any, CONFIG), className=kind)
