"""One series: what changed, since when and by how much."""

import json
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from dash import ClientsideFunction, Dash, Input, Output, State, dcc, html, no_update

from vetowatch.limits.plan import Plan
from vetowatch.present.path import Path
from vetowatch.present.plots import against
from vetowatch.present.plots.series import CAPTIONS, SeriesPlots
from vetowatch.present.plots.style import Figure
from vetowatch.runtime.inputs import positional_names
from vetowatch_dashboard import address, parts, viewer
from vetowatch_dashboard.context import TICK, Context, count_acknowledged
from vetowatch_dashboard.pages import series_parts, series_peers, tuning_form
from vetowatch_store.errors import NotFoundError
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.settings import Settings
from vetowatch_store.sql import actions
from vetowatch_store.sql.alarms import StoredAlarm, ends_of
from vetowatch_store.sql.episodes import read_episode
from vetowatch_store.sql.marks import on_paths
from vetowatch_store.sql.rules import read_policy
from vetowatch_store.sql.series import SeriesKey, SeriesView, read_alarm, read_series
from vetowatch_store.sql.stored import plan_of

_FEWEST_ROWS, _MOST_ROWS = 5_000, 200_000
_AROUND_ALARM = (400, 60)  # observations before its onset, and after it


class Shown(NamedTuple):
    """What the page is about. A series may be gone while an alarm of it remains."""

    view: SeriesView | None
    focus: StoredAlarm | None
    plan: Plan
    path: Path
    alarms: list[StoredAlarm]


def rows_to_read(settings: Settings) -> int:
    return min(max(settings.worker.history_rows, _FEWEST_ROWS), _MOST_ROWS)


def layout(context: Context, query: dict[str, str]) -> list[Any]:
    epoch, axes = address.number(query, "epoch"), {"time": f"Time ({viewer.zone_name()})", "index": "Index"}
    plots = [
        html.Figure(
            [
                html.Figcaption([html.H2(title), html.Small(text)]),
                parts.graph(f"plot-{kind}"),
            ]
        )
        for kind, (title, text) in CAPTIONS.items()
    ]
    epochs = dcc.Dropdown(
        id="series-epoch",
        options=_epoch_options([] if epoch is None else [epoch]),
        value="all" if epoch is None else epoch,
        clearable=False,
        searchable=False,
    )
    tuning = html.Details([html.Summary("Tune"), *tuning_form.layout(context, query.get("name", ""))], id="series-tune")
    controls = [
        parts.choices("Axis", "series-axis", axes, address.one_of(query, "axis", axes)),
        html.Label([html.Span("Epoch"), epochs], className="field narrow", htmlFor="series-epoch"),
    ]
    return [
        dcc.Store(id="series-query", data=query),
        dcc.Store(id="series-zoom", data=address.zoom(query)),
        dcc.Store(id="series-drawn"),
        dcc.Store(id="series-figures"),
        dcc.Store(id="series-open"),
        html.Div(
            [html.H1(query.get("name", "Series")), html.Div(id="series-state", className="facts")],
            className="heading",
        ),
        html.Div(id="series-notices"),
        html.Div(
            [
                _actions(context),
                html.Section(
                    [
                        html.Div(controls, className="toolbar"),
                        plots[0],
                        tuning,
                        *plots[1:],
                        _against(),
                        series_peers.layout(),
                    ],
                    className="card plots",
                ),
                html.Aside(id="series-side", className="stack"),
            ],
            id="series-body",
            className="columns",
        ),
    ]


def _against() -> html.Figure:
    caption = html.Figcaption([html.H2(against.CAPTION[0]), html.Small(against.CAPTION[1])])
    return html.Figure([caption, parts.graph("plot-against")], id="against", hidden=True)


def _actions(context: Context) -> html.Section:
    def button(text: str, what: str, confirm: str = "", **options: Any) -> html.Button:
        return parts.action(text, "series", {"what": what}, confirm, id=f"series-{what}", **options)

    drastic = [
        button(
            "Reset baseline", "reset", "Drop this baseline? The series is not monitored until it has trained again."
        ),
        button(
            "Forget all", "forget", "Drop this baseline, and the seasons and curves too? Those take weeks to learn."
        ),
        button("Retire", "retire", "Delete this series, with its baseline and history? Its alarms stay."),
    ]
    return html.Section(
        [
            parts.verdict_field("series-verdict"),
            html.Div(
                [parts.note_field("series-note"), button("Acknowledge", "ack", className="primary")],
                className="buttons form",
            ),
            html.Div(
                [
                    parts.until_field("Silence for, or until", "series-until"),
                    button("Silence", "silence"),
                ],
                className="buttons form",
            ),
            html.Div(drastic, className="buttons"),
            parts.outcome("series"),
        ],
        className="card stack",
        hidden=context.read_only,
    )


def callbacks(app: Dash, context: Context) -> None:
    series_peers.callbacks(app, context)
    address.remember(app, Input("series-axis", "value"), Input("series-epoch", "value"), Input("series-zoom", "data"))
    app.clientside_callback(
        ClientsideFunction("live", "zoom"),
        Output("series-zoom", "data"),
        Input("series-axis", "value"),
        Input("series-epoch", "value"),
        *(Input(f"plot-{kind}", "relayoutData") for kind in CAPTIONS),
        prevent_initial_call=True,
    )

    app.clientside_callback(
        ClientsideFunction("live", "draw"),
        *(Output(f"plot-{kind}", "figure") for kind in CAPTIONS),
        Input("series-figures", "data"),
        *(State(f"plot-{kind}", "figure") for kind in CAPTIONS),
        prevent_initial_call=True,
    )

    @app.callback(
        output={
            "state": Output("series-state", "children"),
            "notices": Output("series-notices", "children"),
            "hidden": Output("series-body", "hidden"),
            "side": Output("series-side", "children"),
            "open": (Output("series-open", "data"), Output("series-ack", "disabled"), Output("series-ack", "children")),
            "epochs": Output("series-epoch", "options"),
            "drawn": Output("series-drawn", "data"),
            "figures": Output("series-figures", "data"),
            "against": (Output("against", "hidden"), Output("plot-against", "figure"), Output("plot-against", "style")),
        },
        inputs=[
            TICK,
            Input("series-zoom", "data"),
            Input("series-axis", "value"),
            Input("series-epoch", "value"),
            Input("series-verdict", "value"),
            Input("tune-alarms", "data"),
        ],
        state=[State("series-query", "data"), State("series-drawn", "data")],
    )
    def refresh(
        _: object,
        zoom: list[Any] | None,
        axis: str,
        epoch: int | str,
        verdict: str,
        tried: list[list[Any]] | None,
        query: dict[str, str],
        drawn: str,
    ) -> dict[str, Any]:
        try:
            shown = _read(context, query)
        except NotFoundError as error:
            blank = {
                "state": [],
                "side": [],
                "open": ([], True, no_update),
                "epochs": no_update,
                "drawn": None,
                "figures": no_update,
                "against": (no_update,) * 3,
            }
            return blank | {"notices": html.P(str(error), className="notice"), "hidden": True}
        open_ids = [s.message.id for s in ([shown.focus] if shown.focus else shown.alarms) if s.status == "open"]
        if shown.view and shown.view.spell and shown.view.spell.status == "open" and not shown.focus:
            open_ids.append(shown.view.spell.id)
        button = "Acknowledge" + f" {len(open_ids)}" * (len(open_ids) > 1)
        if verdict and not open_ids and (judged := shown.focus or next(iter(shown.alarms), None)):
            open_ids, button = [judged.message.id], "Set verdict"
        name = shown.view.key.name if shown.view else shown.alarms[0].message.series
        fates = [(fate, index, change) for series, fate, index, change in tried or () if series == name]
        sources = list(read_policy(context.database, context.settings).sources(name, shown.plan.config))
        marks, headline = on_paths(context.database, [name], [shown.path]), _headline(shown)
        drawing = json.dumps(
            [shown.path.first, shown.path.stop, [s.state for s in shown.alarms], marks, fates, zoom, axis, epoch]
        )
        epochs = np.unique(shown.path.outputs["epoch"]).tolist()[::-1][:50]
        plots = None if drawing == drawn else _plots(shown, axis, epoch, zoom)
        scatter = plots and plots.against()
        return {
            "state": series_parts.state(shown.view, shown.plan),
            "notices": series_parts.notices(shown.view, headline, bool(shown.focus), _episode(context, headline)),
            "hidden": False,
            "side": series_parts.side(shown.view, shown.plan, shown.alarms, sources),
            "open": (open_ids, not open_ids, button),
            "epochs": _epoch_options(epochs),
            "drawn": drawing,
            "figures": _figures(plots, marks, fates, axis, epoch, zoom) if plots else no_update,
            "against": (False, scatter, {"height": against.height(scatter)}) if scatter else (no_update,) * 3,
        }

    given = (
        State("series-query", "data"),
        State("series-open", "data"),
        State("series-note", "value"),
        State("series-until", "value"),
        State("series-verdict", "value"),
    )

    @context.on_action(app, "series", *given)
    def act(
        who: str,
        pressed: dict[str, Any],
        query: dict[str, str],
        ids: list[str] | None,
        note: str | None,
        until: str,
        chosen: str,
    ) -> str:
        key, database, note = _key(query), context.database, note or ""
        if pressed["what"] == "ack":
            verdict = parts.verdict(chosen)
            return count_acknowledged(actions.acknowledge_members(database, ids or [], who, note, verdict), verdict)
        if pressed["what"] in ("reset", "forget"):
            actions.request_reset(database, key, who, note, everything=pressed["what"] == "forget")
            return "The series' worker will reset it."
        if pressed["what"] == "retire":
            actions.retire(database, actions.identify(database, key)[:1], who, note)  # the one that is shown
            return "The series' worker will retire it."
        end = viewer.until(until)
        actions.silence(database, key.name, end, who, note, "name")
        return f"Silenced until {viewer.when(end)}."


def _headline(shown: Shown) -> StoredAlarm | None:
    return shown.focus or next((s for s in shown.alarms if s.status == "open" or s.state == "ongoing"), None)


def _episode(context: Context, alarm: StoredAlarm | None) -> EpisodeMessage | None:
    with suppress(NotFoundError):
        return read_episode(context.database, alarm.episode) if alarm and alarm.episode else None
    return None


def _epoch_options(epochs: list[int]) -> list[Any]:
    return [{"label": "All kept", "value": "all"}, *({"label": f"Epoch {e}", "value": e} for e in epochs)]


def _key(query: dict[str, str]) -> SeriesKey:
    return SeriesKey(query.get("name", ""), query.get("topic"), address.number(query, "partition"))


def _read(context: Context, query: dict[str, str]) -> Shown:
    past = read_alarm(context.database, query["alarm"]) if query.get("alarm") else None
    key = (
        SeriesKey(*(getattr(past.alarm.message, name) for name in ("series", "topic", "partition")))
        if past
        else _key(query)
    )
    try:
        view = read_series(context.database, key, rows_to_read(context.settings))
    except NotFoundError:
        if past is None:
            raise
        return Shown(None, past.alarm, plan_of(past.plan), past.path, [past.alarm])
    if past is None:
        return Shown(view, None, plan_of(view.plan), view.path, view.alarms)
    alarm, (before, after) = past.alarm.message, _AROUND_ALARM
    last = alarm.index + after if past.alarm.end_index is None else past.alarm.end_index + after
    stop = last if past.alarm.is_over else view.path.stop
    alarms = view.alarms if past.alarm in view.alarms else [*view.alarms, past.alarm]
    still_kept = past.alarm in view.alarms and view.path.first <= past.path.first
    path = (view.path if still_kept else past.path).between(alarm.onset_index - before, stop)
    return Shown(view, past.alarm, plan_of(past.plan), path, alarms)


def _plots(shown: Shown, axis: str, epoch: int | str, zoom: list[Any] | None) -> SeriesPlots:
    path = shown.path
    if len(own := np.flatnonzero(path.outputs["epoch"] == (-1 if epoch == "all" else epoch))):
        path = path.between(path.first + int(own[0]), path.first + int(own[-1]) + 1)
    alarms = [stored.message for stored in shown.alarms]
    is_known = shown.view and len(shown.view.regressors) == shown.plan.width
    names = shown.view.regressors if shown.view and is_known else positional_names(shown.plan.width)
    return SeriesPlots(path, shown.plan, alarms, axis == "time", zoom, ends_of(shown.alarms), viewer.zone_name(), names)


def _figures(
    plots: SeriesPlots,
    marks: list[tuple[float, str]],
    fates: list[tuple[str, int, str]],
    axis: str,
    epoch: int | str,
    zoom: list[Any] | None,
) -> list[Figure]:
    figures = {kind: plots.marked(plot, marks) for kind, plot in plots.figures().items()}
    figures["observed"]["data"] += plots.fates(fates)
    for plot in figures.values():
        # While these stay the same, Plotly keeps the zoom and the tool that the user chose.
        plot["layout"]["uirevision"] = "series"
        plot["layout"]["xaxis"]["uirevision"] = json.dumps([axis, epoch, zoom])
        plot["layout"]["yaxis"]["uirevision"] = json.dumps([axis, epoch, bool(zoom)])
    return list(figures.values())
