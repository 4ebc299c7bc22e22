"""Marks: deploys and repairs, which are drawn on plots and named in the episodes that begin near them."""

from typing import Any

from dash import Dash, Input, Output, State, dcc, html

from vetowatch_dashboard import address, parts, viewer
from vetowatch_dashboard.context import TICK, Caveat, Context, unless_held
from vetowatch_store.sql import actions, targets
from vetowatch_store.sql.marks import Mark, list_marks

_PAGE = 25


def layout(context: Context, query: dict[str, str]) -> list[Any]:
    form = [
        parts.field("Pattern", "mark-pattern", placeholder=f"A name, part of one, or {context.example()}"),
        parts.field("What happened", "mark-text", placeholder="deploy v2.31", maxLength=200),
        parts.field("Link", "mark-url", placeholder="https://…"),
        parts.field(f"When ({viewer.zone_name()})", "mark-at", placeholder="Now; or 10m ago, or 22:45"),
        parts.action("Mark", "mark", {}, className="primary"),
    ]
    about = "A mark is drawn on its series' plots, and named by an episode that begins near it."
    content = [
        html.Div(form, className="toolbar form", hidden=context.read_only),
        parts.outcome("mark"),
        html.Div([parts.pager("marks")], className="toolbar"),
        parts.table(["When", "What happened", "Pattern", "Made by", ""], "mark-rows", "Marks"),
    ]
    return [
        dcc.Store(id="marks-page", data=address.page_number(query)),
        html.Div([html.H1("Marks"), html.Span(about, className="muted")], className="heading"),
        html.Section(content, className="card"),
    ]


def callbacks(app: Dash, context: Context) -> None:
    address.turn_pages(app, "marks", "marks-page")
    address.remember(app, Input("marks-page", "data"))

    @app.callback(Output("mark-rows", "children"), *parts.pager_outputs("marks"), TICK, Input("marks-page", "data"))
    def refresh(_: object, page: int) -> tuple[Any, ...]:
        shown, pager = parts.page_of(list_marks(context.database), page, _PAGE)
        return unless_held([_row(mark, context.read_only) for mark in shown] or parts.nothing("No mark.")), *pager

    @context.on_action(app, "mark", *(State(f"mark-{name}", "value") for name in ("pattern", "at", "text", "url")))
    def act(who: str, pressed: dict[str, Any], *given: str | None) -> str:
        if "delete" in pressed:
            actions.delete_mark(context.database, pressed["delete"])
            return "The mark has been deleted."
        pattern, at, text, url = ((value or "").strip() for value in given)
        found = targets.mark(context.database, context.fleet, pattern, at, viewer.zone(), text, url, who)[1]
        return f"Marked {found}." if found.names else Caveat(f"The mark is kept, but {pattern} matches no series now.")


def _row(mark: Mark, read_only: bool) -> html.Tr:
    label = parts.aria(label=f"Delete the mark {mark.text}")
    return parts.row(
        mark.id,
        [
            ("time", viewer.when(mark.at)),
            ("name", parts.linked(mark.text, mark.url)),
            ("wide", html.Code(mark.pattern)),
            ("who", f"{mark.who}, {viewer.when(mark.made_at)}"),
            (
                "action",
                None
                if read_only
                else parts.action("Delete", "mark", {"delete": mark.id}, "Delete this mark?", **label),
            ),
        ],
    )
