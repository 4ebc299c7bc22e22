"""The fleet page's first card: a timeline of alarms, and the episodes that they make."""

import time
from datetime import datetime
from functools import partial
from typing import Any

from dash import Dash, Input, Output, State, dcc, html, no_update

from vetowatch.present.plots.episodes import timeline
from vetowatch_dashboard import address, parts, viewer
from vetowatch_dashboard.context import TICK, Context, count_acknowledged, unless_held
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.sql import actions, episodes
from vetowatch_store.sql.verdicts import Verdict

_PAGE = 5
_SHOWS = {"all": "All", "open": "Unacknowledged", "ongoing": "Ongoing"}
_SORTS = {"urgency": "Urgency", "newest": "Newest", "size": "Size"}


def card(query: address.Query) -> html.Section:
    controls = [
        html.H2("Episodes"),
        parts.choices("Show", "list-episodes", _SHOWS, address.one_of(query, "episodes", _SHOWS)),
        parts.choices("First by", "list-order", _SORTS, address.one_of(query, "order", _SORTS)),
        parts.pager("episodes", ("Back", "More")),
    ]
    return html.Section(
        [
            dcc.Store(id="list-episodepage", data=address.page_number(query, "episodepage")),
            dcc.Store(id="timeline-drawn"),
            html.Div(controls, className="toolbar"),
            parts.table(["Began", "Which series", "What changed", "Since then", ""], "episode-rows", "Episodes"),
            parts.outcome("episodes"),
            parts.graph("timeline", "plot timeline"),
        ],
        id="episode-list",
        className="card",
    )


def callbacks(app: Dash, context: Context) -> None:
    database, search = context.database, Input("fleet-search", "value")
    controls = Input("list-episodes", "value"), Input("list-order", "value")
    address.turn_pages(app, "episodes", "list-episodepage", search, *controls)
    address.remember(app, *controls, Input("list-episodepage", "data"))

    @app.callback(
        Output("episode-rows", "children"),
        *parts.pager_outputs("episodes"),
        TICK,
        Input("list-episodepage", "data"),
        State("fleet-search", "value"),
        State("list-episodes", "value"),
        State("list-order", "value"),
    )
    def refresh(_: object, page: int, search: str | None, show: str, sort: str) -> tuple[Any, ...]:
        read = partial(episodes.list_episodes, database, (search or "").strip(), show, sort)
        found, pager = parts.paged(read, page, _PAGE)
        rows = [_row(episode, context.read_only) for episode in found] or parts.nothing("No episode.")
        return unless_held(rows), *pager

    @app.callback(
        Output("timeline", "figure"),
        Output("timeline-drawn", "data"),
        TICK,
        State("fleet-search", "value"),
        State("timeline-drawn", "data"),
    )
    def draw(_: object, search: str | None, drawn: list[Any] | None) -> tuple[Any, Any]:
        if drawn == (drawing := [search, time.time() // 2]):
            return no_update, no_update
        bins, width, now = episodes.timeline(database, (search or "").strip())
        counts = [(own.start, "silent" if own.kind == "silent" else own.state, own.members) for own in bins]
        return timeline(counts, width, now, viewer.zone_name()), drawing

    @context.on_action(app, "episodes")
    def acknowledge(who: str, pressed: dict[str, Any]) -> str:
        return acknowledged(context, pressed, who, "")


def as_seen(episode: EpisodeMessage) -> dict[str, Any]:
    return {"episode": episode.id, "seen": episode.changed_at}


def acknowledged(context: Context, shown: dict[str, Any], who: str, note: str, verdict: Verdict | None = None) -> str:
    """`shown` is from `as_seen`."""
    episode, seen = episodes.read_episode(context.database, shown["episode"]), datetime.fromisoformat(shown["seen"])
    count = actions.acknowledge_episode(context.database, episode, who, note, seen.timestamp(), verdict)
    return count_acknowledged(count, verdict)


def _row(episode: EpisodeMessage, read_only: bool) -> html.Tr:
    text = "Acknowledge" + f" {episode.open:,}" * (episode.series > 1)
    button = parts.action(text, "episodes", as_seen(episode), **parts.aria(label=f"{text} of episode {episode.id}"))
    statuses = ("open",) * read_only + ("acknowledged", "silenced")
    return parts.row(
        ("episode", episode.id),
        [
            ("time", viewer.began(episode.onset_ts)),
            ("name", dcc.Link(episode.sentence, href=f"episode?id={episode.id}")),
            ("wide", [episode.summary, *map(html.Small, parts.near_mark(episode))]),
            ("status", html.Div([*parts.progress(episode), *parts.attention(episode, statuses)], className="badges")),
            ("action", button if episode.open and not read_only else None),
        ],
    )
