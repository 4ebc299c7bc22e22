"""One episode: which series, how they have fared, and one action for all of them."""

import time
from contextlib import suppress
from datetime import datetime
from typing import Any
from urllib.parse import urlencode

from dash import ClientsideFunction, Dash, Input, Output, State, ctx, dcc, html, no_update

from vetowatch import VetowatchError
from vetowatch.present.plots.episodes import Strand, overlay
from vetowatch.present.plots.style import Figure
from vetowatch_dashboard import address, parts, viewer
from vetowatch_dashboard.context import TICK, Context, unless_held, was_pressed
from vetowatch_dashboard.pages.episode_list import acknowledged, as_seen
from vetowatch_dashboard.pages.series import plan_of
from vetowatch_store.errors import NotFoundError
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.sql import actions, episodes, targets
from vetowatch_store.sql.members import Member, state_word
from vetowatch_store.sql.series import SeriesKey, read_alarm, read_paths

_PAGE = 25
_STRANDS, _ROWS = 16, 1_000
_REDRAW_SECONDS = 3


def lone_alarm(context: Context, query: address.Query) -> dict[str, str] | None:
    """The series page's query, if the episode is one alarm."""
    with suppress(VetowatchError):
        episode = episodes.read_episode(context.database, address.number(query, "id") or 0)
        if episode.series == 1 and episode.kind == "change":
            member = episodes.sample_members(context.database, episode.id, 1)[0]
            alarm = read_alarm(context.database, member.id).alarm.message
            return {"name": alarm.series, "topic": alarm.topic, "partition": str(alarm.partition), "alarm": alarm.id}
    return None


def layout(context: Context, query: dict[str, str]) -> list[Any]:
    forms = [
        [parts.note_field("episode-note"), html.Button("Acknowledge", id="episode-ack", className="primary")],
        [parts.until_field("Silence for, or until", "episode-until"), html.Button("Silence", id="episode-silence")],
    ]
    reset = dcc.ConfirmDialogProvider(
        html.Button("Reset baselines", id="episode-reset-button"),
        id="episode-reset",
        message="Drop these series' baselines? They are not monitored until they have trained again.",
    )
    toolbar = html.Div([*(html.Div(form, className="buttons form") for form in forms), reset], className="toolbar")
    caption = html.Figcaption([html.H2("Members, against their baselines"), html.Small(id="episode-sample")])
    members = [
        html.Div([html.H2("Members, the largest change first"), parts.pager("members")], className="toolbar"),
        parts.table(["Raised", "Series", "What changed", "Since then"], "member-rows", "Members"),
    ]
    body = [
        html.Section([toolbar, parts.outcome("episode-outcome")], className="card", hidden=context.read_only),
        html.Section(
            [
                parts.table(["Which series", "How many", "Since then"], "group-rows", "Groups"),
                html.Figure([caption, parts.graph("plot-members", "plot tall")]),
            ],
            className="card",
        ),
        html.Section(members, className="card"),
    ]
    return [
        dcc.Store(id="episode-id", data=address.number(query, "id") or 0),
        dcc.Store(id="episode-page", data=address.page_number(query)),
        dcc.Store(id="episode-zoom", data=address.zoom(query)),
        dcc.Store(id="episode-seen"),
        dcc.Store(id="episode-drawn"),
        html.Div([html.H1(id="episode-title"), html.Div(id="episode-facts", className="facts")], className="heading"),
        html.Div(body, id="episode-body", className="stack", hidden=True),
    ]


def callbacks(app: Dash, context: Context) -> None:
    database = context.database
    address.turn_pages(app, "members", "episode-page")
    address.remember(app, Input("episode-page", "data"), Input("episode-zoom", "data"))
    app.clientside_callback(
        ClientsideFunction("live", "zoom"),
        Output("episode-zoom", "data"),
        Input("plot-members", "relayoutData"),
        prevent_initial_call=True,
    )

    @app.callback(
        output={
            "title": (Output("episode-title", "children"), Output("episode-body", "hidden")),
            "rest": {
                "facts": Output("episode-facts", "children"),
                "seen": Output("episode-seen", "data"),
                "ack": (Output("episode-ack", "children"), Output("episode-ack", "disabled")),
                "reset": Output("episode-reset-button", "children"),
                "groups": Output("group-rows", "children"),
                "members": Output("member-rows", "children"),
                "pager": parts.pager_outputs("members"),
            },
        },
        inputs=[TICK, Input("episode-page", "data")],
        state=[State("episode-id", "data")],
    )
    def refresh(_: object, page: int, number: int) -> dict[str, Any]:
        try:
            episode = episodes.read_episode(database, number)
        except NotFoundError as error:
            rest: dict[str, Any] = dict.fromkeys(("facts", "seen", "reset", "groups", "members"), no_update)
            return {"title": (str(error), True), "rest": rest | {"ack": (no_update,) * 2, "pager": (no_update,) * 3}}
        members, total = episodes.list_members(database, episode.id, _PAGE, page * _PAGE)
        status = (
            parts.badge("open", f"{episode.open:,} unacknowledged") if episode.open else parts.badge("acknowledged")
        )
        facts = (f"Typically {episode.change}", f"Began {viewer.when(episode.onset_ts)}")
        rest = {
            "facts": [status, *parts.progress(episode), *map(html.Span, facts)],
            "seen": as_seen(episode),
            "ack": (f"Acknowledge {episode.open:,}" if episode.open else "Acknowledge", not episode.open),
            "reset": f"Reset {episode.series:,} baselines",
            "groups": _groups(episode),
            "members": unless_held(list(map(_row, members))),
            "pager": parts.page_range(page, _PAGE, total),
        }
        return {"title": (episode.sentence, False), "rest": rest}

    @app.callback(
        Output("plot-members", "figure"),
        Output("episode-sample", "children"),
        Output("episode-silence", "children"),
        Output("episode-drawn", "data"),
        TICK,
        Input("episode-zoom", "data"),
        State("episode-id", "data"),
        State("episode-drawn", "data"),
    )
    def draw(_: object, zoom: list[Any] | None, number: int, drawn: list[Any] | None) -> tuple[Any, ...]:
        with suppress(NotFoundError):
            if drawn != (drawing := [zoom, time.time() // _REDRAW_SECONDS]):
                episode = episodes.read_episode(database, number)
                plot, silenced = _figure(context, episode, zoom), targets.by_episode(context.fleet, episode)
                sample = f"{len(plot['data'])} of the {episode.series:,}." * (len(plot["data"]) < episode.series)
                return plot, sample, f"Silence {targets.count(silenced):,} series", drawing
        return (no_update,) * 4

    @app.callback(
        Output("episode-outcome", "children"),
        Input("episode-ack", "n_clicks"),
        Input("episode-silence", "n_clicks"),
        Input("episode-reset", "submit_n_clicks"),
        State("episode-seen", "data"),
        State("episode-note", "value"),
        State("episode-until", "value"),
        prevent_initial_call=True,
    )
    def act(_ack: object, _silence: object, _reset: object, seen: dict[str, Any], note: str | None, until: str) -> Any:
        def chosen(who: str) -> str:
            if ctx.triggered_id == "episode-ack":
                return acknowledged(context, seen, who, note or "")
            episode = episodes.read_episode(database, seen["episode"])
            if ctx.triggered_id == "episode-reset":
                done = actions.reset_all(database, actions.series_of(database, episode.id), who)
                return f"Their workers will reset {done:,} series."
            end, found = viewer.until(until), targets.by_episode(context.fleet, episode)
            targets.silence(database, found, end, who, note or "")
            return f"Silenced {', '.join(own.text for own in found)} until {viewer.when(end)}."

        return context.act(chosen) if was_pressed() and seen else no_update


def _figure(context: Context, episode: EpisodeMessage, zoom: list[Any] | None) -> Figure:
    sample = episodes.sample_members(context.database, episode.id, _STRANDS)
    strands = [
        Strand(member.series, member.state, member.index, path, plan_of(plan).config.transform == "rate")
        for member, plan, path in read_paths(context.database, sample, _ROWS)
    ]
    plot = overlay(strands, datetime.fromisoformat(episode.onset_ts).timestamp(), viewer.zone_name())
    plot["layout"]["uirevision"] = str(zoom)
    plot["layout"]["xaxis"] |= {"range": zoom} if zoom else {}
    return plot


def _groups(episode: EpisodeMessage) -> list[html.Tr]:
    return [
        parts.row(
            ("group", group.pattern),
            [
                ("name", dcc.Link(group.pattern, href=f"./?{urlencode({'search': group.pattern})}")),
                ("count", f"{group.alarmed:,} of {group.of:,}"),
                ("status", html.Div(parts.progress(episode, group), className="badges")),
            ],
        )
        for group in episode.groups
    ]


def _row(member: Member) -> html.Tr:
    url = parts.series_url(SeriesKey(member.series), member.id if member.kind == "change" else None)
    return parts.row(
        member.id,
        [
            ("time", viewer.when(member.raised)),
            ("name", dcc.Link(member.series, href=url)),
            ("wide", member.change),
            ("status", parts.badge(member.state, state_word(member.kind, member.state))),
        ],
    )
