"""Tuning: the overrides and the pauses that lie on the settings file."""

from typing import Any

from dash import Dash, Input, Output, State, html

from vetowatch_dashboard import parts, viewer
from vetowatch_dashboard.context import TICK, Caveat, Context, unless_held
from vetowatch_dashboard.pages import tuning_form
from vetowatch_store.policy import Override, Rule
from vetowatch_store.policy_toml import as_toml
from vetowatch_store.sql import rules, targets

_PAUSE_FIELDS = ("pattern", "every", "since", "until", "zone", "note")


def layout(context: Context, query: dict[str, str]) -> list[Any]:
    pausing = [
        parts.field("Pause which series", "pause-pattern", placeholder=f"A name, or {context.example()}"),
        parts.field("Every", "pause-every", placeholder="Tue 02:00-04:00"),
        parts.field("From", "pause-since", placeholder="Now; or 22:45"),
        parts.field("Until", "pause-until", placeholder="2h, or 2026-01-31 09:00"),
        parts.field("Time zone", "pause-zone", value=viewer.zone_name()),
        parts.field("Reason", "pause-note", maxLength=2000),
        parts.action("Pause", "pause", {}, className="primary"),
    ]
    about = "A window's rows are stored, and neither vote nor teach. A change that outlasts it alarms when it ends."
    listing = [
        html.H2("Overrides and pauses"),
        parts.outcome("rule"),
        parts.table(["", "Pattern", "Series", "What", "Made by", ""], "rule-rows", "Overrides and pauses"),
        html.Button("Show as TOML", id="rules-print"),
        html.Div(id="rules-toml"),
    ]
    return [
        html.Div(html.H1("Tuning"), className="heading"),
        html.Section(
            [html.H2("Try settings"), *tuning_form.layout(context, query.get("pattern", ""))], className="card"
        ),
        html.Section(
            [html.H2("Pause"), html.Small(about), html.Div(pausing, className="toolbar form"), parts.outcome("pause")],
            className="card",
            hidden=context.read_only,
        ),
        html.Section(listing, className="card"),
    ]


def callbacks(app: Dash, context: Context) -> None:
    database = context.database
    tuning_form.callbacks(app, context)

    @app.callback(Output("rule-rows", "children"), TICK)
    def refresh(_: object) -> Any:
        rows = [_row(rule, context) for rule in rules.read_policy(database, context.settings).rules]
        return unless_held(rows or parts.nothing("There is no override and no pause."))

    @app.callback(Output("rules-toml", "children"), Input("rules-print", "n_clicks"), prevent_initial_call=True)
    def print_toml(_: int) -> list[Any]:
        text = as_toml(rules.read_policy(database, context.settings), context.fleet.names())
        return [html.Small("Put these before the settings file's own [[series]]."), html.Pre(text)]

    @context.on_action(app, "pause", *(State(f"pause-{name}", "value") for name in _PAUSE_FIELDS))
    def pause(who: str, _: object, *typed: str | None) -> str:
        pattern, every, since, until, zone, note = ((text or "").strip() for text in typed)
        number, series = targets.pause(database, context.fleet, pattern, every, since, until, zone or "UTC", who, note)
        text = f"Pause {number} matches {series}."
        return text if series.names else Caveat(f"{text} It holds for any that appear.")

    @context.on_action(app, "rule")
    def end(who: str, pressed: dict[str, Any]) -> str:
        if "override" in pressed:
            rules.undo_override(database, pressed["override"], who)
            return "The override has been undone."
        rules.end_pause(database, pressed["pause"], who)
        return "The pause has ended."


def _row(rule: Rule, context: Context) -> html.Tr:
    verb, kind = ("Undo", "override") if isinstance(rule, Override) else ("End", "pause")
    can_end = not context.read_only and (isinstance(rule, Override) or not rule.has_ended)
    button = parts.action(verb, "rule", {kind: rule.id}, **parts.aria(label=f"{verb} {rule.name}"))
    return parts.row(
        rule.name,
        [
            ("time", rule.name),
            ("name", html.Code(rule.pattern)),
            ("count", f"{len(context.fleet.select(rule.pattern, rule.dialect).names):,}"),
            ("wide", rule.words),
            ("who", parts.signature(rule.who, rule.at, rule.note)),
            ("action", button if can_end else None),
        ],
    )
