"""Silences: patterns whose alarms are published, but do not count as open."""

from typing import Any

from dash import ALL, Dash, Input, Output, State, ctx, html, no_update

from vetowatch.clock import deadline
from vetowatch_dashboard import parts
from vetowatch_dashboard.context import TICK, Context
from vetowatch_store.sql import actions


def layout(context: Context, query: dict[str, str]) -> list[Any]:
    form = [
        parts.field("Pattern", "silence-pattern", placeholder="plant-7/*"),
        parts.field("For, or until", "silence-until", value="1h", placeholder="2h, 3d or 2026-01-31T09:00Z"),
        parts.field("Note", "silence-note", placeholder="Why", maxLength=2000),
        html.Button("Silence", id="silence-add", className="primary"),
    ]
    about = "Matching alarms are still published, marked as silenced, and do not count as open."
    return [
        html.Div([html.H1("Silences"), html.Span(about, className="muted")], className="heading"),
        html.Section(
            [
                html.Div(form, className="toolbar", hidden=context.read_only),
                parts.outcome("silence-outcome"),
                parts.table(["Pattern", "Until", "Set by", "Note", ""], "silence-rows", "Silences in force"),
            ],
            className="card",
        ),
    ]


def callbacks(app: Dash, context: Context) -> None:
    @app.callback(Output("silence-rows", "children"), TICK)
    def refresh(_: object) -> Any:
        rows = [_row(silence, context.read_only) for silence in actions.active_silences(context.database)]
        return rows or parts.nothing("No silence is in force.")

    @app.callback(
        Output("silence-outcome", "children"),
        Input("silence-add", "n_clicks"),
        Input({"end": ALL}, "n_clicks"),
        *(State(f"silence-{name}", "value") for name in ("pattern", "until", "note")),
        prevent_initial_call=True,
    )
    def act(_add: object, _end: object, pattern: str | None, until: str | None, note: str | None) -> Any:
        if len(ctx.triggered) != 1 or not ctx.triggered[0]["value"]:
            return no_update  # buttons came or went with a refresh; nobody pressed one

        def chosen(who: str) -> str:
            if ctx.triggered_id != "silence-add":
                actions.end_silence(context.database, ctx.triggered_id["end"], who)
                return "The silence has ended."
            end, glob = deadline(until or ""), (pattern or "").strip()
            actions.silence(context.database, glob, end, who, note or "")
            return f"Silenced {glob} until {parts.when(end)}."

        return context.act(chosen)


def _row(silence: Any, read_only: bool) -> html.Tr:
    label = parts.aria(label=f"End the silence of {silence.pattern}")
    return parts.row(
        silence.id,
        [
            ("name", html.Code(silence.pattern)),
            ("time", parts.when(silence.until)),
            ("who", f"{silence.who}, {parts.when(silence.at)}"),
            ("wide", silence.note),
            ("action", None if read_only else html.Button("End now", id={"end": silence.id}, **label)),
        ],
    )
