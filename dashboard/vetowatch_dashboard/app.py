"""The app's frame: navigation, routing, and the banner that says whether the pages can be believed."""

import threading
import time
from typing import Any
from urllib.parse import parse_qsl

from dash import ClientsideFunction, Dash, Input, Output, dcc, html
from flask import Flask, Response, g

from vetowatch.clock import duration
from vetowatch_dashboard.access import guard
from vetowatch_dashboard.context import TICK, Context
from vetowatch_dashboard.pages import alarms, fleet, rejects, series, silences
from vetowatch_dashboard.parts import aria, when
from vetowatch_store.errors import SchemaError, UnavailableError
from vetowatch_store.settings import Settings
from vetowatch_store.sql.pipeline import read_pipeline

THREADS = 32  # that serve the app

_PAGES = {"/": fleet, "/alarms": alarms, "/rejects": rejects, "/silences": silences, "/series": series}
_MENU = {"/": "Fleet", "/alarms": "Alarms", "/rejects": "Rejects", "/silences": "Silences"}


def create_app(settings: Settings) -> Dash:
    context = Context(settings)
    app = Dash(
        __name__,
        title="vetowatch",
        update_title="",
        suppress_callback_exceptions=True,
        on_error=context.keep_what_is_shown,
    )
    app.index_string = app.index_string.replace("<html>", '<html lang="en">')
    app.layout = _frame(context)
    app.clientside_callback(ClientsideFunction("live", "tick"), Output("tick", "data"), Input("clock", "n_intervals"))
    _route(app, context)
    _banner(app, context)
    for page in _PAGES.values():
        page.callbacks(app, context)
    _spare_a_thread(app.server)
    guard(app.server, settings.dashboard, app.csp_hashes())
    return app


def _spare_a_thread(server: Flask) -> None:
    """However many requests wait for the database, /healthz must find a thread."""
    places = threading.Semaphore(THREADS - 2)

    @server.before_request
    def take_a_place() -> Response | None:
        g.has_place = places.acquire(blocking=False)
        return None if g.has_place else Response("Too many requests are waiting.\n", 503, mimetype="text/plain")

    @server.teardown_request
    def leave_it(_: BaseException | None) -> None:
        if g.pop("has_place", False):
            places.release()


def _frame(context: Context) -> html.Div:
    mode = " · read-only" if context.read_only else ""
    header = [
        html.A("Skip to content", href="#page", className="skip"),
        dcc.Link([html.Img(src="/assets/logo.svg", alt=""), "vetowatch"], href="/", className="brand"),
        html.Nav(id="menu"),
        html.Span(id="freshness"),
        html.Button(
            "◐",
            id="theme",
            title="Switch between light and dark",
            **aria(label="Switch between light and dark"),
        ),
    ]
    return html.Div(
        [
            dcc.Location(id="url", refresh=False),
            dcc.Interval(id="clock", interval=250),
            dcc.Store(id="tick"),
            html.Div(
                [
                    html.Header(header),
                    html.Div(id="offline", className="banner", role="alert"),
                    html.Div(id="banner", className="banner", role="status"),
                ],
                className="top",
            ),
            html.Main(id="page", tabIndex=-1),
            html.Footer(f"Group {context.database.group} · times are UTC{mode}"),
        ]
    )


def _route(app: Dash, context: Context) -> None:
    @app.callback(
        Output("page", "children"),
        Output("menu", "children"),
        Input("url", "pathname"),
        Input("url", "search"),
    )
    def show_page(path: str, query: str | None) -> tuple[Any, Any]:
        menu = [dcc.Link(text, href=href, className="current" if href == path else "") for href, text in _MENU.items()]
        if path not in _PAGES:
            return [html.H1("There is no such page"), dcc.Link("Go to the fleet", href="/")], menu
        return _PAGES[path].layout(context, dict(parse_qsl((query or "").lstrip("?")))), menu


def _banner(app: Dash, context: Context) -> None:
    last_read: list[float] = []

    @app.callback(Output("banner", "children"), Output("freshness", "children"), TICK)
    def show_problems(_: object) -> tuple[Any, Any]:
        try:
            context.require_database()
            problems = read_pipeline(context.database).problems
            last_read[:] = [time.time()]
        except (UnavailableError, SchemaError) as error:
            age = (
                f"What is shown is at least {duration(time.time() - last_read[0])} old."
                if last_read
                else "Nothing can be shown."
            )
            problems = [f"The database cannot be read. {age} {error}"]
        if problems:
            return [html.P(f"▲ {problem}") for problem in problems], html.Span("▲ Not live", className="failed")
        return [], html.Span(f"● Live {when(time.time())}", className="done")
