"""The fleet: is anything wrong, and where?"""

from typing import Any
from urllib.parse import urlencode

import msgspec
from dash import Dash, Input, Output, State, ctx, dcc, html

from vetowatch.present.clock import duration
from vetowatch.present.words import describe_levels, sized
from vetowatch_dashboard import address, parts, viewer
from vetowatch_dashboard.context import TICK, Context, unless_held
from vetowatch_dashboard.pages import episode_list, noisiest
from vetowatch_store.messages import AlarmMessage
from vetowatch_store.sql.fleet import SORTS, FleetRow
from vetowatch_store.sql.pipeline import Pipeline, read_pipeline
from vetowatch_store.sql.series import SeriesKey

_PAGE = 25
_TILES = {
    "all": "All series",
    "open": "To acknowledge",
    "alarmed": "Alarm ongoing",
    "monitoring": "Monitoring",
    "training": "Training",
    "stale": "Stale",
    "warned": "Warnings",
    "blind": "Blind",
}
_COLUMNS = {
    "name": "Series",
    "state": "State",
    "urgency": "Needs attention",
    "closeness": "To boundary",
    "observations": "Observations",
    "seen": "Last seen",
}
_RECENT_SECONDS = 86_400


def layout(context: Context, query: dict[str, str]) -> list[Any]:
    tiles = [
        html.Button(
            [html.Strong("–", id=f"count-{name}"), html.Span(_caption(name), id=f"caption-{name}")],
            id=f"show-{name}",
            className=f"tile {name}",
        )
        for name in _TILES
    ]
    header = [
        html.Th(html.Button(label, id=f"sort-{name}"), id=f"column-{name}", scope="col", className=name)
        for name, label in _COLUMNS.items()
    ]
    sight = "The smallest lasting step, in the series' own units, that would alarm within 100 observations"
    header.insert(4, html.Th("Would catch", scope="col", className="sight", title=sight))
    view = {"show": address.one_of(query, "show", _TILES), "sort": address.one_of(query, "sort", SORTS)}
    search = parts.search_field("fleet-search", query.get("search", ""), context.example())
    return [
        dcc.Store(id="fleet-view", data=view | {"reverse": "reverse" in query, "page": address.page_number(query)}),
        html.Div([html.H1("Fleet"), search, html.Dl(id="vitals", className="vitals")], className="heading"),
        html.Div(id="incidents"),
        html.Section(_first_steps(context), id="first-steps", className="card", hidden=True),
        html.Div(
            [
                episode_list.card(query),
                html.Div(tiles, className="tiles", role="group", **parts.aria(label="Show only")),
                html.Section(
                    [
                        html.Div([html.H2("Series"), parts.pager("fleet")], className="toolbar"),
                        parts.table(header, "fleet-rows", "Series"),
                    ],
                    id="fleet-grid",
                    className="card",
                ),
                noisiest.card(),
            ],
            id="fleet-body",
            className="stack",
        ),
    ]


def callbacks(app: Dash, context: Context) -> None:
    episode_list.callbacks(app, context)
    address.remember(app, Input("fleet-search", "value"), Input("fleet-view", "data"))
    buttons = [
        *(f"show-{name}" for name in _TILES),
        *(f"sort-{name}" for name in _COLUMNS),
        "fleet-previous",
        "fleet-next",
    ]

    @app.callback(
        Output("fleet-view", "data"),
        Input("fleet-search", "value"),
        *(Input(button, "n_clicks") for button in buttons),
        State("fleet-view", "data"),
        State("fleet-shown", "data"),
        prevent_initial_call=True,
    )
    def steer(*values: Any) -> dict[str, Any]:
        return steered(values[-2] | {"page": values[-1]}, str(ctx.triggered_id))

    @app.callback(
        output={
            "rows": Output("fleet-rows", "children"),
            "counts": [Output(f"count-{name}", "children") for name in _TILES],
            "pressed": [Output(f"show-{name}", "aria-pressed") for name in _TILES],
            "sorted": [Output(f"column-{name}", "aria-sort") for name in _COLUMNS],
            "pager": parts.pager_outputs("fleet"),
            "alarming": (Output("show-open", "className"), Output("caption-open", "children")),
            "vitals": Output("vitals", "children"),
            "incidents": Output("incidents", "children"),
            "noisy": (Output("noisy-rows", "children"), Output("noisy", "hidden")),
            "hidden": (Output("first-steps", "hidden"), Output("fleet-body", "hidden")),
        },
        inputs=[Input("fleet-view", "data"), TICK],
        state=[State("fleet-search", "value")],
    )
    def refresh(view: dict[str, Any], _: object, search: str | None) -> dict[str, Any]:
        search = (search or "").strip()
        page = context.fleet.page(search, view["show"], view["sort"], view["reverse"], view["page"], _PAGE)
        counts = page.counts | {"open": page.open_alarms + page.open_spells}
        spread = f"\nin {page.counts['open']:,} series" * (counts["open"] != page.counts["open"])
        pipeline, noisy = read_pipeline(context.database), noisiest.rows(context.database, search)
        order = "ascending" if view["reverse"] != (view["sort"] == "name") else "descending"
        return {
            "rows": unless_held([_row(series) for series in page.rows] or parts.nothing("No series matches.")),
            "counts": [f"{counts[name]:,}" for name in _TILES],
            "pressed": [str(name == view["show"]).lower() for name in _TILES],
            "sorted": [order if name == view["sort"] else "none" for name in _COLUMNS],
            "pager": parts.page_range(page.page, _PAGE, page.matching),
            "alarming": ("tile open raised" if counts["open"] else "tile open", _caption("open") + spread),
            "vitals": _vitals(pipeline, counts["open"], search),
            "incidents": _incidents(pipeline),
            "noisy": (unless_held(noisy), not noisy),
            "hidden": (page.fleet > 0, page.fleet == 0),
        }


def steered(view: dict[str, Any], control: str) -> dict[str, Any]:
    """The view after a control has been used."""
    kind, _, name = control.partition("-")
    if kind == "show":
        return view | {"show": "all" if view["show"] == name else name, "page": 0}
    if kind == "sort":
        return view | {"sort": name, "reverse": view["sort"] == name and not view["reverse"], "page": 0}
    return view | {"page": {"previous": max(view["page"] - 1, 0), "next": view["page"] + 1}.get(name, 0)}


def _caption(tile: str) -> str:
    return f"{parts.SYMBOLS.get(tile, '')} {_TILES[tile]}"


def _row(series: FleetRow) -> html.Tr:
    key = SeriesKey(series.name, series.topic, series.partition)
    attention: list[Any] = []
    if series.latest_alarm:
        alarm = msgspec.json.decode(series.latest_alarm, type=AlarmMessage)
        count = f"{series.open} unacknowledged" if series.open > 1 else None
        attention = [
            parts.badge("open", count),
            html.Span(": ".join(filter(None, (viewer.sentence(alarm), describe_levels(alarm))))),
        ]
    elif series.open:
        attention = [parts.badge("open"), html.Span("fell silent")]
    elif series.warnings:
        attention = [
            parts.badge("warned", "warning"),
            html.Span(series.warnings[0].split(". ")[0].rstrip("."), className="muted"),
        ]
    attention = [parts.badge("silenced")] * series.silenced + attention
    return parts.row(
        key,
        [
            (
                "name",
                dcc.Link(series.name, href=parts.series_url(key), title=f"{series.topic}[{series.partition}]"),
            ),
            (
                "state",
                parts.badge("blind")
                if series.blind and series.state == "monitoring"
                else parts.badge(
                    series.state, f"training {series.trained:.0%}" if series.state == "training" else None
                ),
            ),
            ("urgency", html.Div(attention) if attention else None),
            ("closeness", parts.meter(series.closeness) if series.state == "monitoring" else None),
            ("sight", _sight(series)),
            ("observations", f"{series.observations:,}"),
            ("seen", "now" if series.silent_seconds < 3 else f"{duration(series.silent_seconds)} ago"),
        ],
    )


def _sight(series: FleetRow) -> str | None:
    if series.detectable is None:
        return "no step" if series.state == "monitoring" else None
    return f"±{sized(series.detectable, series.detectable_percent)}"


def _vitals(pipeline: Pipeline, to_acknowledge: int, search: str) -> list[html.Div]:
    query = urlencode({"episodes": "open", "show": "open", "search": search})
    figures: dict[str, Any] = {
        "To acknowledge": dcc.Link(f"{to_acknowledge:,}", href=f"./?{query}"),
        "Observations/s": f"{pipeline.rate:,.0f}" if pipeline.rate >= 10 else f"{pipeline.rate:.2g}",
        "Lag": f"{pipeline.lag:,}" if pipeline.workers else "unknown",
        "Workers": f"{pipeline.workers}",
        "Rejects": dcc.Link(f"{sum(tally.total for tally in pipeline.rejects):,}", href="rejects"),
    }
    return [html.Div([html.Dt(name), html.Dd(value)]) for name, value in figures.items()]


def _incidents(pipeline: Pipeline) -> list[html.P]:
    of_rollups = [
        html.P([parts.badge("warned", "rollup"), f" {rollup.name}: {note}"], className="notice")
        for rollup in pipeline.rollups
        for note in rollup.notes
    ]
    return of_rollups + [
        html.P(
            [
                parts.badge("warned", f"{tally.kind.replace('_', ' ')} × {tally.total:,}"),
                f" Last on {tally.where}, {duration(tally.age)} ago. {tally.detail}",
            ],
            className="notice",
        )
        for tally in pipeline.incidents
        if tally.age < _RECENT_SECONDS
    ]


def _first_steps(context: Context) -> list[Any]:
    kafka = context.settings.kafka
    topic = [*kafka.named_topics, *kafka.topics, "observations"][0]
    return [
        html.H2("No series yet"),
        html.P("A series appears with its first observation. With a worker running, send a file:"),
        html.Pre("vetowatch send history.csv --series pump --y power --x load"),
        html.P(f"Or produce JSON to the topic {topic}, with the series' name as the key:"),
        html.Pre(
            """echo 'pump-1|{"y": 12.3, "x": {"load": 0.8}}' |\n"""
            f"  kcat -P -K '|' -X partitioner=murmur2_random -b {kafka.bootstrap} -t {topic}"
        ),
    ]
