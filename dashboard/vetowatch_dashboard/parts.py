"""Pieces of pages. Dash sets every string as text, so nothing here needs escaping."""

import json
import zlib
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import Any, TypeVar, cast
from urllib.parse import urlencode

from dash import Output, dcc, html

from vetowatch.episodes.outline import Group
from vetowatch.present.plots.style import CONFIG, figure
from vetowatch.present.words import describe_levels, describe_total
from vetowatch_dashboard import viewer
from vetowatch_dashboard.viewer import when
from vetowatch_store.messages import Action, EpisodeMessage
from vetowatch_store.sql.alarms import StoredAlarm
from vetowatch_store.sql.attention import JudgedMember
from vetowatch_store.sql.members import state_word
from vetowatch_store.sql.series import SeriesKey
from vetowatch_store.sql.verdicts import VERDICTS, Verdict

T = TypeVar("T")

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
    "blind": "◐",
    "reset": "↻",
    "retired": "✕",
    "judged": "⚖",
    "paused": "‖",
    "goes": "−",
    "stays": "=",
    "appears": "+",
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
            dcc.Store(id=f"{name}-shown", data=0),
            html.Span(id=f"{name}-range"),
            html.Button(labels[0], id=f"{name}-previous"),
            html.Button(labels[1], id=f"{name}-next"),
        ],
        className="pager",
    )


def pager_outputs(name: str) -> tuple[Output, ...]:
    return (
        Output(f"{name}-shown", "data"),
        Output(f"{name}-range", "children"),
        Output(f"{name}-previous", "disabled"),
        Output(f"{name}-next", "disabled"),
    )


def within(page: int, size: int, total: int) -> int:
    """A page past the end is the last."""
    return max(min(page, (total - 1) // size), 0)


def paged(read: Callable[[int, int], tuple[list[T], int]], page: int, size: int) -> tuple[list[T], tuple[Any, ...]]:
    """A page's rows, and its pager's outputs. `read` takes a limit and how many to skip, and also gives the total."""
    rows, total = read(size, page * size)
    if (last := within(page, size, total)) != page:
        rows, total = read(size, last * size)
    return rows, page_range(last, size, total)


def page_of(rows: list[T], page: int, size: int) -> tuple[list[T], tuple[Any, ...]]:
    """Likewise, of a whole list."""
    return paged(lambda limit, skip: (rows[skip : skip + limit], len(rows)), page, size)


def page_range(page: int, size: int, total: int) -> tuple[int, str, bool, bool]:
    """The page, the pager's text, and whether its two buttons are disabled."""
    text = f"{page * size + 1:,}–{min((page + 1) * size, total):,} of {total:,}" if total else ""
    return page, text, page == 0, (page + 1) * size >= total


def outcome(name: str) -> html.Div:
    """Where the result of an action is told."""
    return html.Div([dcc.Store(id=f"{name}-pressed"), html.P(id=f"{name}-outcome", role="status")], className="outcome")


def action(text: str, name: str, data: dict[str, Any], confirm: str = "", **options: Any) -> html.Button:
    """A button that hands `data` to `Context.on_action(name)`, through `assets/live.js`."""
    attributes: dict[str, Any] = {"data-action": name, "data-given": json.dumps(data), "data-confirm": confirm}
    return html.Button(text, **attributes, **options)


def search_field(field_id: str, value: str, example: str) -> html.Label:
    return field("Search", field_id, type="search", value=value, placeholder=f"Part of a name, or {example}")


def status(member: StoredAlarm | JudgedMember, kind: str = "change") -> list[Any]:
    """What the series has done, and what people have."""
    badges: list[Any] = [badge(member.state, state_word(kind, member.state))]
    if member.is_over and member.state == "ongoing":
        badges += [" ", badge("stale", "stopped sending")]
    if member.status != "closed":
        badges += [" ", badge(member.status)]
    if member.verdict:
        badges += [" ", badge("judged", member.verdict)]
    if member.acknowledged_at:
        badges.append(signature(member.acknowledged_by or "", member.acknowledged_at, member.note))
    if isinstance(member, StoredAlarm) and member.judged_at not in (None, member.acknowledged_at):
        badges.append(signature(f"judged by {member.judged_by}", member.judged_at, member.reason))
    return badges


def signature(who: str, at: datetime, note: str | None) -> html.Small:
    return html.Small(f"{who}, {when(at)}" + f": {note}" * bool(note))


def linked(text: str, url: str) -> Any:
    return html.A(text, href=url, target="_blank", rel="noopener noreferrer") if url else text


def near_mark(episode: EpisodeMessage | None) -> list[html.Span]:
    """As in "began 2 min after deploy v2.31", if it did."""
    if not (mark := episode and episode.mark):
        return []
    return [html.Span([f"⚑ {mark.sentence.removesuffix(mark.text)}", linked(mark.text, mark.url)], className="mark")]


def deed(done: Action) -> html.Li:
    until = f" until {when(done.until)}" if done.until else ""
    return html.Li([badge(done.kind, f"{done.count:,} {done.kind}{until}"), signature(done.who, done.at, done.note)])


def attention(
    episode: EpisodeMessage, statuses: Sequence[str] = ("open", "acknowledged", "silenced")
) -> list[html.Span]:
    """How many of its members have each status."""
    words = {"open": "unacknowledged"}
    return [
        badge(own, f"{count:,} " * (episode.series > 1) + words.get(own, own))
        for own in statuses
        if (count := getattr(episode, own))
    ]


def alarm_link(stored: StoredAlarm) -> dcc.Link:
    alarm = stored.message
    key = SeriesKey(alarm.series, alarm.topic, alarm.partition)
    return dcc.Link(viewer.sentence(alarm), href=series_url(key, alarm.id))


def size(stored: StoredAlarm) -> html.Span:
    total = describe_total(stored.total) + " so far" * (stored.state == "ongoing" and stored.total is not None)
    return html.Span(", ".join(filter(None, (describe_levels(stored.message), total))), className="size")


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


def verdict_field(field_id: str) -> html.Fieldset:
    return choices("Verdict", field_id, {"": "None"} | {verdict: verdict.title() for verdict in VERDICTS}, "")


def verdict(chosen: str | None) -> Verdict | None:
    return next((own for own in VERDICTS if own == chosen), None)


def until_field(label: str, field_id: str) -> html.Label:
    return field(f"{label} ({viewer.zone_name()})", field_id, value="1h", placeholder="2h, 22:45 or 2026-01-31 09:00")


def graph(graph_id: str, kind: str = "plot") -> dcc.Graph:
    blank = figure([], xaxis={"visible": False}, yaxis={"visible": False})
    return dcc.Graph(id=graph_id, figure=blank, config=cast(Any, CONFIG), className=kind)
