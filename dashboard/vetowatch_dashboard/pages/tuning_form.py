"""The form that replays series under other settings, suggests some, and applies them. Two pages have it."""

from typing import Any

from dash import Dash, Input, Output, State, dcc, html, no_update

from vetowatch import ConfigError, VetowatchError
from vetowatch.batch.trial import Trial
from vetowatch_dashboard import parts, viewer
from vetowatch_dashboard.context import Context
from vetowatch_store.policy import value_text
from vetowatch_store.settings_file import parse_value
from vetowatch_store.sql import replays, targets
from vetowatch_store.sql.series import SeriesKey

_FILTERS = ("direction", "min_change", "min_rows")
_FIELDS = ("pattern", *_FILTERS, "others")
_DIRECTIONS = {"": "As now", "both": "Both", "up": "Up", "down": "Down"}
_MOST_ALARMS = 25  # that are listed


def layout(context: Context, pattern: str) -> list[Any]:
    """`tune-alarms` holds the latest replay's alarms, for a plot to draw."""
    buttons = [
        parts.action("Replay", "replay", {}, className="primary"),
        parts.action("Suggest", "replay", {"suggests": True}, title="From the verdicts on these series' alarms"),
    ]
    fields = [
        parts.field("Which series", "tune-pattern", value=pattern, placeholder=f"A name, or {context.example()}"),
        parts.choices("Direction", "tune-direction", _DIRECTIONS, ""),
        parts.field("Smallest change", "tune-min_change", placeholder="10%, or in y's units"),
        parts.field("Fewest rows", "tune-min_rows", placeholder="That a change must last"),
        parts.field("Other settings", "tune-others", placeholder="alpha = 0.001; holidays = US"),
        html.Div(buttons, className="buttons pair"),
    ]
    applying = [parts.field("Why", "tune-note", maxLength=2000), parts.action("Apply", "tune", {})]
    return [
        dcc.Store(id="tune-alarms"),
        html.Div(fields, className="toolbar form"),
        parts.outcome("replay"),
        html.Div(id="tune-trial", className="trial"),
        html.Div(html.Div(applying, className="buttons form"), className="toolbar", hidden=context.read_only),
        parts.outcome("tune"),
    ]


def callbacks(app: Dash, context: Context) -> None:
    database, settings, fields = context.database, context.settings, [State(f"tune-{f}", "value") for f in _FIELDS]

    @app.callback(
        Output("replay-outcome", "children"),
        Output("tune-trial", "children"),
        Output("tune-alarms", "data"),
        *(Output(f"tune-{name}", "value") for name in _FIELDS[1:]),
        Input("replay-pressed", "data"),
        *fields,
        prevent_initial_call=True,
    )
    def replay(pressed: dict[str, Any], pattern: str | None, *typed: str | None) -> tuple[Any, ...]:
        filled: list[Any] = [no_update] * len(typed)
        reason = ""
        try:
            [series] = targets.by_pattern(context.fleet, (pattern or "").strip())
            if "suggests" in pressed:
                changes, reason = replays.suggestion(database, settings, series)
                if not changes:
                    return html.Span(f"▲ {reason}", className="caveat"), None, None, *filled
                filled = [value_text(changes.get(name, "")) for name in _FIELDS[1:]]
            else:
                changes = _changes(*typed)
            trial = replays.trial(database, settings, series, changes)
        except VetowatchError as error:
            return html.Span(f"✕ {error}", className="failed"), None, None, *filled
        drawn = [(alarm.series, alarm.fate, alarm.index, alarm.change) for alarm in trial.alarms]
        return html.Span(f"✓ {reason or 'Replayed.'}", className="done"), _result(trial), drawn, *filled

    @context.on_action(app, "tune", State("tune-note", "value"), *fields)
    def apply(who: str, _: object, note: str | None, pattern: str | None, *typed: str | None) -> str:
        [series] = targets.by_pattern(context.fleet, (pattern or "").strip())
        number = replays.apply(database, settings, series, _changes(*typed), who, note or "")
        return f"Override {number} matches {series}. The Tuning page can undo it."


def _changes(*typed: str | None) -> dict[str, Any]:
    *filters, others = ((text or "").strip() for text in typed)
    texts = {name: text for name, text in zip(_FILTERS, filters, strict=True) if text}
    for setting in filter(str.strip, others.split(";")):
        name, is_assigned, text = setting.partition("=")
        if not is_assigned:
            raise ConfigError(f"{setting.strip()!r} is not a setting. Write name = value, with ; between several.")
        texts[name.strip()] = text.strip().strip('"')
    return {name: parse_value(name, text) for name, text in texts.items()}


def _result(trial: Trial) -> list[Any]:
    shown = sorted(trial.alarms, key=lambda alarm: alarm.fate == "stays")[:_MOST_ALARMS]
    items = [
        html.Li(
            [
                parts.badge(alarm.fate),
                dcc.Link(alarm.series, href=parts.series_url(SeriesKey(alarm.series))),
                html.Span(f"{viewer.when(alarm.ts)}: {alarm.change}"),
                alarm.verdict and parts.badge("judged", alarm.verdict),
            ]
        )
        for alarm in shown
    ]
    more = [html.Li(f"and {len(trial.alarms) - len(shown):,} more")] * (len(shown) < len(trial.alarms))
    return [html.P(" ".join(trial.summary)), html.Ul(items + more, className="events deeds")]
