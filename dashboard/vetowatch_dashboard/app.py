"""The app's frame: navigation, routing, and the banner that says whether the pages can be believed."""

import threading
import time
from typing import Any
from urllib.parse import parse_qsl

from dash import ClientsideFunction, Dash, Input, Output, dcc, html
from flask import Flask, Response, abort, g, redirect, request

from vetowatch.present.clock import duration
from vetowatch_dashboard.access import guard
from vetowatch_dashboard.api.routes import serve_api
from vetowatch_dashboard.context import TICK, Context
from vetowatch_dashboard.pages import alarms, episode, fleet, marks, rejects, series, silences, tuning
from vetowatch_dashboard.parts import aria
from vetowatch_dashboard.viewer import when, zone_name
from vetowatch_store.errors import SchemaError, UnavailableError
from vetowatch_store.settings import Settings
from vetowatch_store.sql.pipeline import read_pipeline

THREADS = 32  # that serve the app

# All pages lie side by side and every link is relative, so they work under any prefix.
_PAGES = {
    "": fleet,
    "alarms": alarms,
    "rejects": rejects,
    "silences": silences,
    "marks": marks,
    "tuning": tuning,
    "series": series,
    "episode": episode,
}
_MENU = {
    "": "Fleet",
    "alarms": "Alarms",
    "rejects": "Rejects",
    "silences": "Silences",
    "marks": "Marks",
    "tuning": "Tuning",
}


def create_app(settings: Settings) -> Dash:
    context, prefix = Context(settings), settings.dashboard.prefix.rstrip("/")
    app = Dash(
        __name__,
        title="vetowatch",
        routes_pathname_prefix="/",
        requests_pathname_prefix=f"{prefix}/",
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
    serve_api(app.server, context)
    _serve_only_pages(app.server, prefix)
    _spare_a_thread(app.server)
    guard(app.server, settings.dashboard, app.csp_hashes())
    return app


def _serve_only_pages(server: Flask, prefix: str) -> None:
    """Dash would answer any path with its page. A proxy may pass the prefix on, or strip it."""
    inner = server.wsgi_app

    def without_prefix(environ: dict[str, Any], start: Any) -> Any:
        if prefix and environ["PATH_INFO"] == prefix:
            return redirect(f"{prefix}/", 308)(environ, start)
        if environ["PATH_INFO"].startswith(f"{prefix}/"):
            environ["PATH_INFO"] = environ["PATH_INFO"].removeprefix(prefix)
        return inner(environ, start)

    server.wsgi_app = without_prefix  # type: ignore[method-assign, assignment]

    @server.before_request
    def refuse_others() -> None:
        if request.endpoint == "/<path:path>" and request.path[1:] not in _PAGES:
            abort(404, "There is no such page or route.")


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
        dcc.Link([html.Img(src="assets/logo.svg", alt=""), "vetowatch"], href="./", className="brand"),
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
            dcc.Store(id="address"),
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
            html.Footer([f"Group {context.database.group}{mode} · times are in ", html.Span(id="zone")]),
        ]
    )


def _route(app: Dash, context: Context) -> None:
    app.clientside_callback(ClientsideFunction("live", "address"), Output("address", "data"), Input("page", "id"))

    @app.callback(*(Output(part, "children") for part in ("page", "menu", "zone")), Input("address", "data"))
    def show_page(address: dict[str, Any]) -> tuple[Any, Any, str]:
        name, query = address["page"], dict(parse_qsl(address["query"]))
        menu = [dcc.Link(text, href=own or "./", className="current" * (own == name)) for own, text in _MENU.items()]
        page = _PAGES.get(name, fleet)
        if page is episode and (alarm := episode.lone_alarm(context, query)):
            page, query = series, alarm | query
        return page.layout(context, query), menu, zone_name()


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
