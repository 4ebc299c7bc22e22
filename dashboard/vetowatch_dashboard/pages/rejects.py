"""Records that were not applied, and why."""

from typing import Any
from urllib.parse import urlencode

from dash import Dash, Input, Output, State, dcc, html

from vetowatch.present.clock import duration
from vetowatch_dashboard import address, parts, viewer
from vetowatch_dashboard.context import TICK, Context, unless_held
from vetowatch_store.sql.pipeline import Tally, read_pipeline
from vetowatch_store.sql.rejects import examples
from vetowatch_store.sql.series import SeriesKey

_PAGE = 25


def layout(context: Context, query: dict[str, str]) -> list[Any]:
    topic = context.settings.kafka.reject_topic
    reason = query.get("reason", "")
    toolbar = [
        html.H2("The latest of each series" + (f", for {reason}" if reason else " and reason")),
        parts.search_field("rejects-search", query.get("search", ""), context.example()),
        *([dcc.Link("All reasons", href="rejects")] if reason else []),
        parts.pager("rejects"),
    ]
    return [
        dcc.Store(id="rejects-page", data=address.page_number(query)),
        dcc.Store(id="rejects-reason", data=reason),
        html.Div(
            [
                html.H1("Rejects"),
                html.Span(f"The topic {topic} has every one, with its bytes.", className="muted"),
            ],
            className="heading",
        ),
        html.Section(
            [
                html.H2("By reason"),
                parts.table(["Reason", "Records", "Last", "Latest detail"], "reject-reasons", "Reasons"),
            ],
            className="card",
        ),
        html.Section(
            [
                html.Div(toolbar, className="toolbar"),
                parts.table(["Time", "Series", "Records", "Origin", "Why", "Value"], "reject-rows", "Rejects"),
            ],
            className="card",
        ),
    ]


def callbacks(app: Dash, context: Context) -> None:
    address.turn_pages(app, "rejects", "rejects-page", Input("rejects-search", "value"))
    address.remember(app, Input("rejects-search", "value"), Input("rejects-page", "data"))

    @app.callback(
        Output("reject-reasons", "children"),
        Output("reject-rows", "children"),
        *parts.pager_outputs("rejects"),
        TICK,
        Input("rejects-page", "data"),
        State("rejects-search", "value"),
        State("rejects-reason", "data"),
    )
    def refresh(_: object, page: int, search: str | None, reason: str) -> tuple[Any, ...]:
        reasons = [_reason(tally) for tally in read_pipeline(context.database).rejects]
        found = examples(context.database, (search or "").strip(), reason)
        shown, pager = parts.page_of(found, page, _PAGE)
        rows = list(map(_row, shown)) or parts.nothing("None.")
        return reasons or parts.nothing("No record has been rejected."), unless_held(rows), *pager


def _reason(tally: Tally) -> html.Tr:
    cells = [
        ("name", dcc.Link(html.Code(tally.kind), href=f"rejects?{urlencode({'reason': tally.kind})}")),
        ("count", f"{tally.total:,}"),
        ("time", f"{duration(tally.age)} ago"),
        ("wide", tally.detail),
    ]
    return parts.row(tally.kind, cells)


def _row(reject: Any) -> html.Tr:
    name: Any = reject.series or html.Span("no usable name", className="muted")
    if reject.is_known:
        name = dcc.Link(name, href=parts.series_url(SeriesKey(reject.series, reject.topic, reject.partition)))
    return parts.row(
        reject.id,
        [
            ("time", viewer.when(reject.at)),
            ("name", name),
            ("count", f"× {reject.records:,}"),
            ("origin", f"{reject.topic}[{reject.partition}] @ {reject.record_offset}"),
            ("wide", [html.Code(reject.reason), f" {reject.detail}"]),
            ("wide", html.Code((reject.excerpt or b"").decode(errors="backslashreplace"))),
        ],
    )
