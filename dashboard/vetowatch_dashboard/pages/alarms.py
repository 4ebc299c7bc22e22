"""The history of alarms."""

from itertools import chain, islice
from typing import Any
from urllib.parse import urlencode

from dash import Dash, Input, Output, State, dcc, html
from flask import Response, request

from vetowatch import VetowatchError
from vetowatch.config import WATCHES
from vetowatch_dashboard import address, parts, viewer
from vetowatch_dashboard.context import TICK, Context, count_acknowledged, unless_held
from vetowatch_dashboard.export import alarms_csv
from vetowatch_store.sql import actions
from vetowatch_store.sql.alarms import SORTS, STATUSES, AlarmFilter, StoredAlarm, all_alarms, count_alarms, list_alarms
from vetowatch_store.sql.series import SeriesKey

_PAGE = 25
_HOURS = {"0": "Any time", "1": "1 h", "24": "24 h", "168": "7 days"}
_FILTERS = ("search", "status", "watch", "hours")


def layout(context: Context, query: dict[str, str]) -> list[Any]:
    where = _filter(query)
    filters = [
        parts.search_field("alarms-search", where.search, context.example()),
        parts.choices(
            "Status",
            "alarms-status",
            {status: status.title() for status in STATUSES} | {"open": "Unacknowledged"},
            where.status,
        ),
        parts.choices("Change", "alarms-watch", {watch: watch.title() for watch in ("all", *WATCHES)}, where.watch),
        parts.choices("Raised within", "alarms-hours", _HOURS, f"{where.hours:g}"),
        parts.choices(
            "First by", "alarms-sort", {sort: sort.title() for sort in SORTS}, address.one_of(query, "sort", SORTS)
        ),
    ]
    question = "Acknowledge every open alarm that matches the filters?"
    acknowledge_all = parts.action("Acknowledge all matching", "alarms", {}, question, id="alarms-ack-button")
    note = parts.note_field("alarms-note")
    return [
        dcc.Store(id="alarms-page", data=address.page_number(query)),
        dcc.Store(id="alarms-newest", data=0),
        html.Div(
            [
                html.H1("Alarms"),
                html.A("Export CSV", id="alarms-export", className="button", download="alarms.csv"),
            ],
            className="heading",
        ),
        html.Section(
            [
                html.Div(filters, className="toolbar"),
                html.Div(
                    [
                        html.Div(
                            [parts.verdict_field("alarms-verdict"), note, acknowledge_all],
                            className="buttons wide",
                            hidden=context.read_only,
                        ),
                        parts.pager("alarms"),
                    ],
                    className="toolbar",
                ),
                parts.outcome("alarms"),
                parts.table(
                    ["Raised", "Series", "What changed", "Before → after", "Status", ""], "alarms-rows", "Alarms"
                ),
            ],
            className="card",
        ),
    ]


def callbacks(app: Dash, context: Context) -> None:
    database = context.database
    filters = [State(f"alarms-{name}", "value") for name in _FILTERS]
    controls = [Input(f"alarms-{name}", "value") for name in (*_FILTERS, "sort")]
    address.turn_pages(app, "alarms", "alarms-page", *controls)
    address.remember(app, *controls, Input("alarms-page", "data"))

    @app.callback(
        Output("alarms-rows", "children"),
        Output("alarms-export", "href"),
        Output("alarms-newest", "data"),
        Output("alarms-ack-button", "children"),
        Output("alarms-ack-button", "disabled"),
        *parts.pager_outputs("alarms"),
        TICK,
        Input("alarms-page", "data"),
        State("alarms-sort", "value"),
        *filters,
    )
    def refresh(_: object, page: int, sort: str, *values: str) -> tuple[Any, ...]:
        where = _filter(dict(zip(_FILTERS, values, strict=True)))
        total, still_open, newest = count_alarms(database, where)
        page = parts.within(page, _PAGE, total)
        found = list_alarms(database, where, _PAGE, page * _PAGE, sort=sort)
        rows = [_row(stored, context.read_only) for stored in found] or parts.nothing("No alarm matches.")
        button = f"Acknowledge all matching ({still_open:,})", not still_open
        export = f"alarms.csv?{urlencode(where._asdict() | {'sort': sort})}"
        return unless_held(rows), export, newest, *button, *parts.page_range(page, _PAGE, total)

    given = (State("alarms-note", "value"), State("alarms-verdict", "value"), State("alarms-newest", "data"))

    @context.on_action(app, "alarms", *given, *filters)
    def acknowledge(who: str, pressed: dict[str, Any], note: str | None, chosen: str, newest: int, *values: str) -> str:
        note, verdict = note or "", parts.verdict(chosen)
        if "alarm" in pressed:
            return count_acknowledged(actions.acknowledge(database, [pressed["alarm"]], who, note, verdict), verdict)
        where = _filter(dict(zip(_FILTERS, values, strict=True)))
        return count_acknowledged(actions.acknowledge_matching(database, where, newest, who, note, verdict))

    def export() -> Response:
        alarms = all_alarms(database, _filter(request.args), address.one_of(request.args, "sort", SORTS))
        try:
            first = list(islice(alarms, 1))  # while an error can still be sent as one
        except VetowatchError as error:
            return Response(str(error), 503, mimetype="text/plain")
        headers = {"Content-Disposition": 'attachment; filename="alarms.csv"'}
        return Response(alarms_csv(chain(first, alarms)), mimetype="text/csv", headers=headers)

    app.server.add_url_rule("/alarms.csv", view_func=export)


def _filter(given: address.Query) -> AlarmFilter:
    choices = {"status": STATUSES, "watch": ("all", *WATCHES), "hours": tuple(_HOURS)}
    status, watch, hours = (address.one_of(given, name, own) for name, own in choices.items())
    return AlarmFilter((given.get("search") or "").strip(), status, watch, int(hours))


def _row(stored: StoredAlarm, read_only: bool) -> html.Tr:
    alarm = stored.message
    label = parts.aria(label=f"Acknowledge the alarm of {alarm.series}")
    can_act = not read_only and not stored.acknowledged_at
    return parts.row(
        alarm.id,
        [
            ("time", viewer.when(stored.raised_at)),
            (
                "name",
                dcc.Link(alarm.series, href=parts.series_url(SeriesKey(alarm.series, alarm.topic, alarm.partition))),
            ),
            ("wide sentence", parts.alarm_link(stored)),
            ("size", parts.size(stored)),
            ("status", parts.status(stored)),
            (
                "action",
                parts.action("Acknowledge", "alarms", {"alarm": alarm.id}, **label) if can_act else None,
            ),
        ],
    )
