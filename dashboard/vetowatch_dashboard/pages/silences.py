"""Silences: patterns whose alarms are published, but neither notify nor count as open."""

from typing import Any

from dash import ALL, Dash, Input, Output, State, ctx, html, no_update

from vetowatch_dashboard import parts, viewer
from vetowatch_dashboard.context import TICK, Context, was_pressed
from vetowatch_store.sql import actions, targets
from vetowatch_store.sql.silences import Silence, active_silences


def layout(context: Context, query: dict[str, str]) -> list[Any]:
    form = [
        parts.field("Pattern", "silence-pattern", placeholder="A name, part of one, or plant-7/*"),
        parts.until_field("For, or until", "silence-until"),
        parts.field("Note", "silence-note", placeholder="Why", maxLength=2000),
        html.Button("Silence", id="silence-add", className="primary"),
    ]
    about = "Matching alarms are still published, marked as silenced, and notify nobody."
    return [
        html.Div([html.H1("Silences"), html.Span(about, className="muted")], className="heading"),
        html.Section(
            [
                html.Div(form, className="toolbar form", hidden=context.read_only),
                html.P(id="silence-matches", className="muted"),
                parts.outcome("silence-outcome"),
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

    @app.callback(
        Output("silence-outcome", "children"),
        Input("silence-add", "n_clicks"),
        Input({"end": ALL}, "n_clicks"),
        *(State(f"silence-{name}", "value") for name in ("pattern", "until", "note")),
        prevent_initial_call=True,
    )
    def act(_add: object, _end: object, pattern: str | None, until: str | None, note: str | None) -> Any:
        def chosen(who: str) -> str:
            if ctx.triggered_id != "silence-add":
                actions.end_silence(context.database, ctx.triggered_id["end"], who)
                return "The silence has ended."
            end, found = viewer.until(until), targets.by_pattern(context.fleet, (pattern or "").strip())
            targets.silence(context.database, found, end, who, note or "")
            return f"Silenced {found[0].text} until {viewer.when(end)}. It matches {targets.count(found):,} series."

        return context.act(chosen) if was_pressed() else no_update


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
            ("action", None if context.read_only else html.Button("End now", id={"end": silence.id}, **label)),
        ],
    )
