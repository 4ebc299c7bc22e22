"""y against each regressor: the baseline's curve and band, and the rows since an alarm's onset."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np

from vetowatch.present.plots.style import BLUE, ORANGE, RED, Figure, axis, figure
from vetowatch.present.points import Points
from vetowatch.runtime.arrays import Floats, Records

CAPTION = (
    "Against each regressor",
    "The band holds nine in ten of the usual rows. With several regressors, the others' effect is taken out.",
)
_HEIGHT = 270  # of each panel
_MOST_PANELS = 8
_GAP = 0.2  # of a panel's height
_MOST_DOTS = 1_200  # of each kind
_MOST_BINS, _ROWS_A_BIN = 24, 25
_BAND = (0.05, 0.95)


def against_regressors(x: Floats, names: Sequence[str], points: Points, is_changed: Records) -> Figure:
    """A panel for each, one above the other."""
    traces, layout, panels = [], {}, min(len(names), _MOST_PANELS)
    for j, name in enumerate(names[:panels]):
        n, top = str(j + 1) if j else "", 1 - j / panels
        own = _traces(x[:, j], points, is_changed, is_alone=len(names) == 1)
        traces += [trace | {"xaxis": f"x{n}", "yaxis": f"y{n}", "showlegend": not j} for trace in own]
        title = {"text": html.escape(name, quote=False), "standoff": 4}  # Plotly reads some HTML
        bottom = top - (1 - _GAP * (j < panels - 1)) / panels
        layout[f"xaxis{n}"] = axis(title=title, anchor=f"y{n}", zeroline=False, automargin=True)
        layout[f"yaxis{n}"] = axis(domain=[max(bottom, 0.0), top], anchor=f"x{n}", zeroline=False)
    return figure(traces, hovermode="closest", uirevision="against", **layout)


def panels_of(plot: Figure) -> int:
    return sum(name.startswith("xaxis") for name in plot["layout"])


def height(plot: Figure) -> int:
    return _HEIGHT * panels_of(plot)


def _traces(x: Floats, points: Points, is_changed: Records, is_alone: bool) -> list[dict[str, Any]]:
    y, errors = points.observed, points.observed - points.expected
    knots, curve, low, high = _binned(x, points.expected, errors, ~points.is_changed & ~is_changed)
    if len(knots) and not is_alone:
        y = np.interp(x, knots, curve) + errors
    traces = [_dots("usual rows", x, y, ~is_changed & ~points.is_changed, BLUE)]
    if len(knots):
        band = {"fill": "toself", "fillcolor": "rgba(207,131,0,0.2)", "line": {"width": 0}, "hoverinfo": "skip"}
        traces.append(_trace("usual band", np.r_[knots, knots[::-1]], np.r_[curve + low, (curve + high)[::-1]], **band))
        traces.append(_trace("baseline", knots, curve, line={"color": ORANGE, "width": 2}))
    return traces + [_dots("since the onset", x, y, is_changed, RED, "x")] * bool(is_changed.any())


def _binned(x: Floats, expected: Floats, errors: Floats, is_usual: Records) -> Floats:
    """For each bin of the usual rows: its mean x, the mean that was expected, and two quantiles of the errors."""
    rows = np.flatnonzero(is_usual & np.isfinite(x + errors))
    bins = min(len(rows) // _ROWS_A_BIN, _MOST_BINS)
    if not bins:
        return np.zeros((4, 0))
    edges = np.unique(np.quantile(x[rows], np.linspace(0, 1, bins + 1)) + np.linspace(*_ends(x[rows]), bins + 1)) / 2
    which = np.searchsorted(edges[1:-1], x[rows])
    parts = (rows[which == number] for number in np.unique(which))
    return np.array([[x[own].mean(), expected[own].mean(), *np.quantile(errors[own], _BAND)] for own in parts]).T


def _ends(x: Floats) -> tuple[float, float]:
    low, high = np.quantile(x, (0.002, 0.998)).tolist()
    return low, high


def _dots(name: str, x: Floats, y: Floats, picked: Records, colour: str, symbol: str = "circle") -> dict[str, Any]:
    rows = np.flatnonzero(picked & np.isfinite(x + y))
    rows = rows[:: len(rows) // _MOST_DOTS + 1]
    return _trace(
        name, x[rows], y[rows], mode="markers", marker={"color": colour, "size": 4, "symbol": symbol}, opacity=0.55
    )


def _trace(name: str, x: Floats, y: Floats, **look: Any) -> dict[str, Any]:
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "legendgroup": name,
        "x": x.tolist(),
        "y": y.tolist(),
    } | look
