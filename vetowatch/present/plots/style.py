"""What all figures have in common."""

import html
from collections.abc import Sequence
from itertools import islice
from typing import Any

Figure = dict[str, Any]

# Okabe and Ito's palette, adjusted to stand out on white and on near-black. Lines also differ in dash.
BLUE, ORANGE, GREEN, PURPLE, RED, GREY = "#2f86d1", "#cf8300", "#129c77", "#b56bc4", "#e0503c", "#858d99"
GRID = "rgba(133,141,153,0.18)"
_MOST_MARKS = 50  # on one plot

# Only the buttons that act in the page: the default set includes one that uploads the figure.
CONFIG: dict[str, Any] = {
    "displaylogo": False,
    "responsive": True,
    "modeBarButtons": [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
    "doubleClick": "autosize",
}


def axis(**options: Any) -> dict[str, Any]:
    return {"gridcolor": GRID, "zerolinecolor": "rgba(133,141,153,0.45)", **options}


def footnote(text: str) -> dict[str, Any]:
    """The options of an x axis that needs a word of explanation."""
    return {"title": {"text": text, "font": {"size": 11}, "standoff": 4}} if text else {}


def with_marks(plot: Figure, places: Sequence[Any], texts: Sequence[str]) -> Figure:
    """A flag on an upright line for each, which shows its text when pointed at. The newest must come first."""
    layout, flags, lines = plot["layout"], [], []
    for place, text in islice(zip(places, texts, strict=True), _MOST_MARKS):
        at = {"x": place, "y": 1, "yref": "paper", "xanchor": "left", "yanchor": "top", "showarrow": False}
        flags.append({"text": "⚑", "hovertext": html.escape(text, quote=False), **at})  # Plotly reads some HTML
        upright = {"type": "line", "x0": place, "x1": place, "yref": "paper", "y0": 0, "y1": 1}
        lines.append(upright | {"line": {"color": GREY, "dash": "dash", "width": 1}})
    more = {"annotations": [*layout.get("annotations", ()), *flags], "shapes": [*layout.get("shapes", ()), *lines]}
    return plot | {"layout": layout | more}


def figure(traces: list[dict[str, Any]], **layout: Any) -> Figure:
    common = {
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": GREY},
        "margin": {"l": 52, "r": 30, "t": 8, "b": 24},  # the tools stand in the right one
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "tracegroupgap": 0},  # clear of the dates
        "modebar": {"bgcolor": "rgba(0,0,0,0)", "color": GREY, "activecolor": BLUE, "orientation": "v"},
        "showlegend": True,
    }
    return {"data": traces, "layout": common | layout}
