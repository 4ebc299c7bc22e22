"""A machine among its peers."""

import html
from collections.abc import Mapping
from typing import Any

import numpy as np

from vetowatch.present.plots.style import BLUE, GREY, ORANGE, Figure, axis, figure, footnote
from vetowatch.present.plots.thinning import thin
from vetowatch.present.plots.times import AxisClock
from vetowatch.runtime.arrays import STAMP, Floats, Y


def among_peers(own: Floats, others: Mapping[str, Floats], zone: str) -> Figure:
    """From each one's rows of input. The last column of its `own` is the regressor `peers`."""
    clock = AxisClock(np.sort(np.concatenate([rows[:, STAMP] for rows in (own, *others.values())])), zone)

    def trace(rows: Floats, column: int, name: str, hover: str, **line: Any) -> dict[str, Any]:
        at = thin(rows[:, column], np.zeros(0, np.int64))
        points = {"x": clock.texts(rows[at, STAMP]), "y": rows[at, column].tolist()}
        labels = {
            "name": name,
            "legendgroup": name,
            "hovertext": html.escape(hover, quote=False),
            "hoverinfo": "text+y",
        }
        return {"type": "scatter", "mode": "lines", **points, **labels, "line": line}

    traces = [
        trace(rows[rows[:, STAMP] >= own[0, STAMP]], Y, "its peers", name, color=GREY, width=0.7)
        | {"showlegend": not position, "opacity": 0.6}
        for position, (name, rows) in enumerate(others.items())
    ]
    traces.append(trace(own, -1, "compared with", "the regressor peers", color=ORANGE, width=1.5, dash="dot"))
    traces.append(trace(own, Y, "this series", "this series", color=BLUE, width=1.8))
    xaxis = axis(type="date", automargin=True, **footnote(clock.note))
    return figure(traces, xaxis=xaxis, yaxis=axis(), hovermode="closest", uirevision="peers")
