"""What every page works with."""

from collections.abc import Callable
from typing import Any

from dash import Input, ctx, html, no_update

from vetowatch import VetowatchError
from vetowatch_dashboard.access import actor
from vetowatch_store.settings import Settings
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.fleet import Fleet

TICK = Input("tick", "data")  # fires when the last refresh has finished; see assets/live.js


def unless_held(rows: Any) -> Any:
    """A table's new rows, unless the user is pointing or selecting in it and asked for nothing new."""
    only_a_refresh = list(ctx.triggered_prop_ids) == ["tick.data"]
    return no_update if only_a_refresh and ctx.triggered[0]["value"]["held"] else rows


class Context:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.read_only = settings.dashboard.read_only
        self.database = Database(settings)
        self.fleet = Fleet(self.database)

    def act(self, action: Callable[[str], str]) -> html.Span:
        """Run an action as the current user, and return what to tell them."""
        try:
            return html.Span(f"✓ {action(actor(self.settings.dashboard))}", className="done")
        except VetowatchError as error:
            return html.Span(f"✕ {error}", className="failed")
