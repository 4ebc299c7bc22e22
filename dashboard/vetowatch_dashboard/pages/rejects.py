"""Records that were not applied, and why."""

from typing import Any

from dash import Dash, Output, html

from vetowatch.present.clock import duration
from vetowatch_dashboard import parts, viewer
from vetowatch_dashboard.context import TICK, Context, unless_held
from vetowatch_store.sql.pipeline import Tally, latest_rejects, read_pipeline

_SHOWN = 50


def layout(context: Context, query: dict[str, str]) -> list[Any]:
    topic = context.settings.kafka.reject_topic
    return [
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
                html.H2("Latest"),
                parts.table(["Time", "Series", "Origin", "Why", "Value"], "reject-rows", "Rejects"),
            ],
            className="card",
        ),
    ]


def callbacks(app: Dash, context: Context) -> None:
    @app.callback(Output("reject-reasons", "children"), Output("reject-rows", "children"), TICK)
    def refresh(_: object) -> tuple[Any, Any]:
        reasons = [_reason(tally) for tally in read_pipeline(context.database).rejects]
        rows = [_row(reject) for reject in latest_rejects(context.database, _SHOWN)]
        return reasons or parts.nothing("No record has been rejected."), unless_held(rows or parts.nothing("None."))


def _reason(tally: Tally) -> html.Tr:
    cells = [
        ("name", html.Code(tally.kind)),
        ("count", f"{tally.total:,}"),
        ("time", f"{duration(tally.age)} ago"),
        ("wide", tally.detail),
    ]
    return parts.row(tally.kind, cells)


def _row(reject: Any) -> html.Tr:
    return parts.row(
        reject.id,
        [
            ("time", viewer.when(reject.at)),
            ("name", reject.series or html.Span("no usable key", className="muted")),
            ("origin", f"{reject.topic}[{reject.partition}] @ {reject.record_offset}"),
            ("wide", [html.Code(reject.reason), f" {reject.detail}"]),
            ("wide", html.Code((reject.excerpt or b"").decode(errors="backslashreplace"))),
        ],
    )
