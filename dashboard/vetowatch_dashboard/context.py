"""What every page works with."""

import time
from collections.abc import Callable
from typing import Any

from dash import Dash, Input, Output, State, ctx, html, no_update
from dash.exceptions import PreventUpdate

from vetowatch import VetowatchError
from vetowatch_dashboard.access import actor
from vetowatch_store.errors import BlockedError, SchemaError, UnavailableError
from vetowatch_store.settings import Settings
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.fleet import Fleet

PATIENCE = 10.0  # seconds, for a query; a page gives up on its request after 15
TICK = Input("tick", "data")  # fires when the last refresh has finished; see assets/live.js


def unless_held(rows: Any) -> Any:
    """A table's new rows, unless the user is pointing or selecting in it and asked for nothing new."""
    only_a_refresh = list(ctx.triggered_prop_ids) == ["tick.data"]
    return no_update if only_a_refresh and ctx.triggered[0]["value"]["held"] else rows


class Caveat(str):
    """An action's result that deserves a second look."""


def count_acknowledged(count: int, verdict: str | None = None) -> str:
    if verdict:
        return f"Acknowledged {count:,}. " * bool(count) + f"The verdict is now {verdict}."
    return f"Acknowledged {count:,}." if count else Caveat("Nothing was left to acknowledge.")


class Context:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.read_only = settings.dashboard.read_only
        self.database = Database(settings, PATIENCE)
        self.fleet = Fleet(self.database)
        self._blocked: tuple[float, BlockedError] | None = None

    def keep_what_is_shown(self, error: Exception) -> None:
        """For a callback's error. While the database is away, pages keep their last data, and the banner says so."""
        if isinstance(error, BlockedError):
            self._blocked = (time.monotonic(), error)
        raise PreventUpdate if isinstance(error, UnavailableError | SchemaError) else error

    def require_database(self) -> None:
        """Also fails just after a blocked query, whose table the banner's own queries may not touch."""
        if self._blocked and time.monotonic() - self._blocked[0] < PATIENCE / 2:
            raise self._blocked[1].with_traceback(None)
        self.database.require_schema()

    def on_action(self, app: Dash, name: str, *states: State) -> Callable[[Callable[..., str]], None]:
        """For the buttons of `parts.outcome(name)`. The function gets the user, the button's data and the states.

        Buttons come and go with each refresh. As inputs, they would call it again, and lose its answer.
        """

        def register(action: Callable[..., str]) -> None:
            @app.callback(
                Output(f"{name}-outcome", "children"),
                Input(f"{name}-pressed", "data"),
                *states,
                prevent_initial_call=True,
            )
            def act(pressed: dict[str, Any], *values: Any) -> html.Span:
                try:
                    result = action(actor(self.settings.dashboard), pressed, *values)
                except VetowatchError as error:
                    return html.Span(f"✕ {error}", className="failed")
                sign, tone = ("▲", "caveat") if isinstance(result, Caveat) else ("✓", "done")
                return html.Span(f"{sign} {result}", className=tone)

        return register

    def example(self) -> str:
        """A pattern to suggest, which matches something here."""
        try:
            return self.fleet.example()
        except VetowatchError:  # the banner says why
            return "*"
