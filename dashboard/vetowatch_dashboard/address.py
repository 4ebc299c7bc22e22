"""A page's controls and the address: read from it when the page is laid out, and written back as they are used."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
from dash import ClientsideFunction, Dash, Input, Output, State

from vetowatch.present.plots.times import AxisClock
from vetowatch_dashboard.viewer import zone_name

Query = Mapping[str, Any]


def one_of(query: Query, name: str, choices: Collection[str]) -> str:
    """The first choice is the default."""
    return str(query.get(name) if query.get(name) in choices else next(iter(choices)))


def number(query: Query, name: str) -> int | None:
    text = str(query.get(name, ""))
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 16 else None


def page_number(query: Query, name: str = "page") -> int:
    """From 0, though the address counts from 1."""
    return max((number(query, name) or 1) - 1, 0)


def zoom(query: Query) -> list[Any] | None:
    """As Plotly reports one: two indexes, or two times on the viewer's clock."""
    if len(ends := query.get("zoom", "").split(",")) == 2:
        with suppress(ValueError, OverflowError):
            stamps = np.array([datetime.fromisoformat(end).timestamp() for end in ends])
            return AxisClock(stamps[:0], zone_name()).texts(stamps)
        with suppress(ValueError):
            return np.nan_to_num(np.array(ends, float)).clip(-1e15, 1e15).tolist()  # type: ignore[no-any-return]
    return None


def remember(app: Dash, *controls: Input) -> None:
    app.clientside_callback(ClientsideFunction("live", "remember"), *controls, prevent_initial_call=True)


def turn_pages(app: Dash, name: str, store: str, *controls: Input) -> None:
    """For `parts.pager(name)`, whose page is in `store`."""
    buttons = (Input(f"{name}-{way}", "n_clicks") for way in ("previous", "next"))
    app.clientside_callback(
        ClientsideFunction("live", "turn"),
        Output(store, "data"),
        *controls,
        *buttons,
        State(f"{name}-shown", "data"),
        prevent_initial_call=True,
    )
