"""Silences: patterns whose alarms are published, but neither notify nor count as open."""

from typing import Any

from dash import Dash, Input, Output, State, html

from vetowatch_dashboard import parts, viewer
from vetowatch_dashboard.context import TICK, Caveat, Context
from vetowatch_store.sql import actions, targets
from vetowatch_store.sql.silences import Silence, active_silences


def layout(context: Context, query: dict[str, str]) -> list[Any]:
    form = [
        parts.field("Pattern", "silence-pattern", placeholder=f"A name, part of one, or {context.example()}"),
        parts.until_field("For, or until", "silence-until"),
        parts.field("Note", "silence-note", placeholder="Why", maxLength=2000),
        parts.action("Silence", "silence", {}, className="primary"),
    ]
    about = "Matching alarms are still published, and notify nobody. Those that outlast the silence then open."
    return [
        html.Div([html.H1("Silences"), html.Span(about, className="muted")], className="heading"),
        html.Section(
            [
                html.Div(form, className="toolbar form", hidden=context.read_only),
                html.P(id="silence-matches", className="muted"),
                parts.outcome("silence"),
                parts.table(["Pattern", "Series", "Until", "Set by", "Note", ""], "silence-rows", "Silences in force"),
            ],
            className="card",
        ),
    ]


def callbacks(app: Dash, context: Context) -> None:
    @app.callback(Output("silence-rows", "children"), TICK)
    def refresh(_: object) -> Any:
        rows = [_row(silence, context) for silence in active_silences(context.database)]
        return rows or parts.nothing("No silence is in force.")

    @app.callback(Output("silence-matches", "children"), Input("silence-pattern", "value"), prevent_initial_call=True)
    def count(pattern: str | None) -> str:
        return f"Matches {context.fleet.select(pattern.strip())}." if pattern and pattern.strip() else ""

    @context.on_action(app, "silence", *(State(f"silence-{name}", "value") for name in ("pattern", "until", "note")))
    def act(who: str, pressed: dict[str, Any], pattern: str | None, until: str | None, note: str | None) -> str:
        if "end" in pressed:
            actions.end_silence(context.database, pressed["end"], who)
            return "The silence has ended."
        end, found = viewer.until(until), targets.by_pattern(context.fleet, (pattern or "").strip())
        targets.silence(context.database, found, end, who, note or "")
        if count := targets.count(found):
            return f"Silenced {found[0].text} until {viewer.when(end)}. It matches {count:,} series."
        return Caveat(
            f"{found[0].text} matches no series, so nothing is silenced now. It holds until {viewer.when(end)} "
            f"for any that appear. A glob must match a whole name, as {context.example()} does."
        )


def _row(silence: Silence, context: Context) -> html.Tr:
    label = parts.aria(label=f"End the silence of {silence.pattern}")
    return parts.row(
        silence.id,
        [
            ("name", html.Code(silence.pattern)),
            ("count", f"{len(context.fleet.select(silence.pattern, silence.dialect).names):,}"),
            ("time", viewer.when(silence.until)),
            ("who", f"{silence.who}, {viewer.when(silence.at)}"),
            ("wide", silence.note),
            ("action", None if context.read_only else parts.action("End now", "silence", {"end": silence.id}, **label)),
        ],
    )
