"""What every page works with."""

from collections.abc import Callable

from dash import Input, html

from dashboard.access import actor
from vetowatch import VetowatchError
from worker.settings import Settings
from worker.store.database import Database
from worker.store.fleet import Fleet

TICK = Input("tick", "data")  # fires when the last refresh has finished; see assets/live.js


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
