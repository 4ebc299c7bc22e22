"""The part of a series' page that draws it among its peers. It is hidden for a series that has none."""

from typing import Any

from dash import Dash, Output, State, dcc, html
from dash.exceptions import PreventUpdate

from vetowatch.present.plots.peers import among_peers
from vetowatch.rollups.peers import FEWEST
from vetowatch.runtime.arrays import STAMP
from vetowatch_dashboard import parts, viewer
from vetowatch_dashboard.context import TICK, Context
from vetowatch_store.sql.peers import Peers, own_rows, read_peers


def layout() -> html.Figure:
    caption = html.Figcaption([html.H2("Among its peers"), html.Small(id="peers-caption")])
    return html.Figure([caption, parts.graph("plot-peers"), dcc.Store(id="peers-drawn")], id="peers", hidden=True)


def callbacks(app: Dash, context: Context) -> None:
    @app.callback(
        Output("peers", "hidden"),
        Output("peers-caption", "children"),
        Output("plot-peers", "figure"),
        Output("peers-drawn", "data"),
        TICK,
        State("series-query", "data"),
        State("peers-drawn", "data"),
    )
    def refresh(_: object, query: dict[str, str], drawn: float | None) -> tuple[Any, ...]:
        name = query.get("name", "")
        own = own_rows(context.database, name) if name else None
        if own is None or not len(own) or own[-1, STAMP] == drawn or not (peers := read_peers(context.database, name)):
            raise PreventUpdate
        return False, _caption(peers), among_peers(own, peers.others, viewer.zone_name()), own[-1, STAMP]


def _caption(peers: Peers) -> str:
    if not peers.group:
        return "Its records name no group, so only its own regressors serve."
    shown = f", of which {len(peers.others)} others are drawn" * (len(peers.others) < peers.size - 1)
    if peers.is_alone:
        use = f"That is fewer than {FEWEST}, so only its own regressors serve."
    elif peers.is_unlike:
        use = "They predict it no better than its own regressors do, so only those serve."
    else:
        use = "It is compared with the median of the others."
    return f"The group {peers.group} has {peers.size:,} members{shown}. {use}"
