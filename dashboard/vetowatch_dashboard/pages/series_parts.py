"""The words around a series' plots."""

from typing import Any
from urllib.parse import urlencode

from dash import dcc, html

from vetowatch.limits.plan import Plan
from vetowatch.model.admission import LeftOut
from vetowatch.present.clock import duration
from vetowatch.present.voters import voter_of
from vetowatch.present.words import sized
from vetowatch_dashboard import parts, viewer
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.policy import Source, value_text
from vetowatch_store.sql.alarms import StoredAlarm
from vetowatch_store.sql.series import SeriesView


def state(view: SeriesView | None, plan: Plan) -> list[Any]:
    if view is None:
        return [html.Span("This series has been retired.")]
    config, summary = plan.config, view.summary
    collected = max(view.path.stop - summary["start"], 0)
    if summary["state"] == "training":
        progress = [
            html.Progress(value=str(collected), max=config.train, **parts.aria(label="Training progress")),
            f" {collected:,} of {config.train:,} rows",
        ]
    elif summary["state"] == "monitoring":
        step = summary.get("detectable")
        progress = [
            f"would catch a step of {sized(step, summary.get('detectable_percent'))} within 100 rows"
            if step is not None
            else "would catch no step within 100 rows"
        ]
        progress = progress if "detectable" in summary else []  # its epoch began under an earlier release
    else:
        progress = ["held until reset"]
    facts: list[Any] = [
        progress,
        *(
            [{"day": "daily", "week": "weekly"}[season] + " season"]
            if (season := summary.get("season", "none")) != "none"
            else []
        ),
        *["learnt curves"] * summary.get("curved", False),
        f"epoch {summary['epoch']}",
        f"{view.path.stop:,} observations",
        f"{view.key.topic}[{view.key.partition}]",
    ]
    if left_out := summary.get("left_out"):
        facts.append("left out: " + ", ".join(f"{count:,} {reason}" for reason, count in left_out.items()))
    if view.silent_seconds is not None and view.silent_seconds >= 3:
        facts.append(f"last seen {duration(view.silent_seconds)} ago")
    silenced = [parts.badge("silenced", f"silenced until {viewer.when(own.until)}") for own in view.silences[-1:]]
    is_blind = summary.get("blind") and view.state == "monitoring"
    paused = [parts.badge("paused")] * (view.path.outputs["left_out"][-1:].tolist() == [LeftOut.PAUSED])
    return [parts.badge("blind" if is_blind else view.state), *paused, *silenced, *map(html.Span, facts)]


def notices(
    view: SeriesView | None, headline: StoredAlarm | None, is_focus: bool, episode: EpisodeMessage | None
) -> list[html.P]:
    """`episode` is that of the `headline`."""
    found = []
    if headline:
        alarm = headline.message
        seen = alarm.index - alarm.onset_index + 1
        after = "at once" if seen == 1 else f"after {seen:,} observations"
        detail = f"Caught {after}, at index {alarm.index:,}, by the voter “{voter_of(alarm).name}”."
        back: list[Any] = (
            [" ", dcc.Link("Back to the live path", href=parts.series_url(view.key))] if is_focus and view else []
        )
        sentence = viewer.sentence(alarm)
        content: list[Any] = [
            html.Span(parts.status(headline), className="badges"),
            html.Strong(sentence[0].upper() + sentence[1:]),
            parts.size(headline),
            *parts.near_mark(episode),
            html.Span([detail, *back]),
        ]
        found.append(html.P(content, className=f"notice headline {headline.status}"))
    if view and view.spell:
        content = [html.Span(parts.status(view.spell, "silent"), className="badges"), html.Strong("Fell silent")]
        found.append(html.P(content, className=f"notice headline {view.spell.status}"))
    if view:
        rejects = dcc.Link("See them", href=f"rejects?{urlencode({'search': view.key.name})}")
        for warning in view.warnings:
            more: list[Any] = [" ", rejects] if warning == view.trouble else []
            found.append(html.P([parts.badge("warned", "warning"), f" {warning}", *more], className="notice"))
        for key in view.namesakes:
            link = dcc.Link(f"{key.topic}[{key.partition}]", href=parts.series_url(key))
            found.append(
                html.P(
                    ["A series of this name, with its own monitor, is also on ", link, "."],
                    className="notice",
                )
            )
    return found


def _events(view: SeriesView | None, alarms: list[StoredAlarm]) -> list[html.Li]:
    """Alarms and resets together, the newest first."""
    events = []
    for stored in alarms:
        content = [parts.alarm_link(stored), html.Div(parts.size(stored)), html.Div(parts.status(stored))]
        events.append((stored.raised_at, html.Li(content, key=stored.message.id)))
    for reset in view.resets if view else ():
        waiting = f"{'Retirement' if reset.retires else 'Reset'} waiting for the worker"
        signature = parts.signature(reset.who, reset.at, reset.note)
        events.append((reset.at, html.Li(["Baseline reset" if reset.applied_at else waiting, signature])))
    return [item for _, item in sorted(events, key=lambda event: event[0], reverse=True)]


def side(view: SeriesView | None, plan: Plan, alarms: list[StoredAlarm], sources: list[Source]) -> list[html.Section]:
    events = _events(view, alarms)
    model = (
        {name: "too large" if value is None else f"{value:.4g}" for name, value in view.summary["coefficients"].items()}
        if view
        else {}
    )
    if view and model:
        model["(noise sd)"] = f"{view.summary['noise']:.3g}"
    return [
        _card(
            "Alarms and resets",
            html.Ul(events, className="events") if events else html.P("None.", className="muted"),
        ),
        _card("Coefficients", _pairs(model) if model else html.P("Known once training ends.", className="muted")),
        _card("Settings", _settings(plan, sources)),
    ]


def _settings(plan: Plan, sources: list[Source]) -> html.Dl:
    """Those that someone has set come first, each with where it comes from."""
    config = plan.config
    worked_out: dict[str, Any] = {"horizon": config.epoch_length, "bandwidth": config.bartlett_lags, "trim": plan.trim}
    worked_out |= {"watch": "level"} if config.method == "paper" else {}
    return _pairs(
        {
            own.setting: [
                value_text(worked_out.get(own.setting, own.value)) or "none",
                html.Small(own.source) if own.source != "default" else None,
            ]
            for own in sorted(sources, key=lambda own: own.source == "default")
        }
    )


def _card(title: str, content: Any) -> html.Section:
    return html.Section([html.H2(title), content], className="card")


def _pairs(values: dict[str, Any]) -> html.Dl:
    return html.Dl([html.Div([html.Dt(name), html.Dd(value)]) for name, value in values.items()], className="pairs")
