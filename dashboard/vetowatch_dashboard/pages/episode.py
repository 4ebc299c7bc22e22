"""One episode: which series, how they have fared, and one action for all of them."""

import time
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any
from urllib.parse import urlencode

from dash import ClientsideFunction, Dash, Input, Output, State, dcc, html, no_update

from vetowatch import VetowatchError
from vetowatch.present.plots.episodes import Strand, overlay
from vetowatch.present.plots.style import Figure
from vetowatch_dashboard import address, parts, viewer
from vetowatch_dashboard.context import TICK, Context, unless_held
from vetowatch_dashboard.pages.episode_list import acknowledged, as_seen
from vetowatch_store.errors import NotFoundError
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.sql import actions, episodes, targets
from vetowatch_store.sql.attention import JudgedMember
from vetowatch_store.sql.marks import on_paths
from vetowatch_store.sql.series import SeriesKey, read_alarm, read_paths
from vetowatch_store.sql.stored import plan_of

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
    def button(text: str, what: str, confirm: str = "", **options: Any) -> html.Button:
        return parts.action(text, "episode", {"what": what}, confirm, id=f"episode-{what}", **options)

    forms = [
        [parts.note_field("episode-note"), button("Acknowledge", "ack", className="primary")],
        [parts.until_field("Silence for, or until", "episode-until"), button("Silence", "silence")],
    ]
    drastic = [
        button(
            "Reset baselines",
            "reset",
            "Drop these series' baselines? They are not monitored until they have trained again.",
        ),
        button(
            "Retire",
            "retire",
            "Delete the stale ones of these series, with their history? Their alarms stay.",
            hidden=True,
        ),
    ]
    toolbar = html.Div(
        [
            parts.verdict_field("episode-verdict"),
            *(html.Div(form, className="buttons form") for form in forms),
            *drastic,
        ],
        className="toolbar",
    )
    caption = html.Figcaption([html.H2("Members, against their baselines"), html.Small(id="episode-sample")])
    members = [
        html.Div([html.H2("Members, the largest change first"), parts.pager("members")], className="toolbar"),
        parts.table(["Raised", "Series", "What changed", "Since then"], "member-rows", "Members"),
    ]
    body = [
        html.Section([toolbar, parts.outcome("episode")], className="card", hidden=context.read_only),
        html.Div(id="episode-record"),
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
                "reset": Output("episode-reset", "children"),
                "retire": (Output("episode-retire", "children"), Output("episode-retire", "hidden")),
                "record": Output("episode-record", "children"),
                "groups": Output("group-rows", "children"),
                "members": Output("member-rows", "children"),
                "pager": parts.pager_outputs("members"),
            },
        },
        inputs=[TICK, Input("episode-page", "data"), Input("episode-verdict", "value")],
        state=[State("episode-id", "data")],
    )
    def refresh(_: object, page: int, verdict: str, number: int) -> dict[str, Any]:
        try:
            episode = episodes.read_episode(database, number)
        except NotFoundError as error:
            rest: dict[str, Any] = dict.fromkeys(("facts", "seen", "reset", "record", "groups", "members"), no_update)
            rest |= {"ack": (no_update,) * 2, "retire": (no_update,) * 2, "pager": (no_update,) * 4}
            return {"title": (str(error), True), "rest": rest}
        members, pager = parts.paged(partial(episodes.list_members, database, episode.id), page, _PAGE)
        facts = (episode.summary[:1].upper() + episode.summary[1:], f"Began {viewer.began(episode.onset_ts)}")
        stale = len(targets.to_retire(database, context.fleet, "", episode))
        idle = "Set verdict" if verdict else "Acknowledge"
        rest = {
            "facts": [
                *parts.attention(episode),
                *parts.progress(episode),
                *map(html.Span, facts),
                *parts.near_mark(episode),
            ],
            "seen": as_seen(episode),
            "ack": (f"Acknowledge {episode.open:,}" if episode.open else idle, not (episode.open or verdict)),
            "reset": f"Reset {episode.series:,} baselines",
            "retire": (f"Retire {stale:,} stale series", not stale),
            "record": _record(context, episode),
            "groups": _groups(episode),
            "members": unless_held(list(map(_row, members))),
            "pager": pager,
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

    typed = (State(f"episode-{name}", "value") for name in ("note", "until", "verdict"))

    @context.on_action(app, "episode", State("episode-seen", "data"), *typed)
    def act(who: str, pressed: dict[str, Any], seen: dict[str, Any], note: str | None, until: str, chosen: str) -> str:
        episode, note = episodes.read_episode(database, seen["episode"]), note or ""
        if pressed["what"] == "ack":
            return acknowledged(context, seen, who, note, parts.verdict(chosen))
        if pressed["what"] == "reset":
            done = actions.reset_all(database, actions.series_of(database, episode.id), who, note)
            return f"Their workers will reset {done:,} series."
        if pressed["what"] == "retire":
            done = actions.retire(database, targets.to_retire(database, context.fleet, "", episode), who, note)
            return f"Their workers will retire {done:,} series."
        end, found = viewer.until(until), targets.by_episode(context.fleet, episode)
        targets.silence(database, found, end, who, note)
        return f"Silenced {', '.join(own.text for own in found)} until {viewer.when(end)}."


def _record(context: Context, episode: EpisodeMessage) -> list[Any]:
    """Who has not been told, and who has done what."""
    found: list[Any] = [
        html.P([parts.badge("warned", "not notified"), f" {reason}"], className="notice")
        for reason in episodes.withheld(context.database, episode.id)
    ]
    if done := episodes.list_actions(context.database, episode.id):
        found.append(html.Ul(list(map(parts.deed, done)), className="notice events deeds"))
    return found


def _figure(context: Context, episode: EpisodeMessage, zoom: list[Any] | None) -> Figure:
    sample = episodes.sample_members(context.database, episode.id, _STRANDS)
    strands = [
        Strand(member.series, member.state, member.index, path, plan_of(plan).config.transform == "rate")
        for member, plan, path in read_paths(context.database, sample, _ROWS)
    ]
    marks = on_paths(context.database, [strand.name for strand in strands], [strand.path for strand in strands])
    plot = overlay(strands, datetime.fromisoformat(episode.onset_ts).timestamp(), viewer.zone_name(), marks)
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


def _row(member: JudgedMember) -> html.Tr:
    url = parts.series_url(SeriesKey(member.series), member.id if member.kind == "change" else None)
    return parts.row(
        member.id,
        [
            ("time", viewer.when(member.raised)),
            ("name", dcc.Link(member.series, href=url)),
            ("wide", member.change),
            ("status", parts.status(member, member.kind)),
        ],
    )
