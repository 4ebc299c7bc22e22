"""Figures for `vetowatch study`."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

from vetowatch.present.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, Figure, axis, figure

_LOOKS = ((BLUE, "circle"), (ORANGE, "diamond"), (GREEN, "square"), (PURPLE, "triangle-up"))


def agreement_figure(what: str, points: Sequence[tuple[float, float, str, str]], logarithmic: bool) -> Figure:
    """Each point is the paper's value, ours, its group and its label."""
    ends = [min(point[0] for point in points), max(point[0] for point in points)]
    traces: list[dict[str, Any]] = [{"x": ends, "y": ends, "mode": "lines", "name": "equal", "line": {"color": GREY}}]
    for group, (colour, symbol) in zip(sorted({point[2] for point in points}), cycle(_LOOKS)):
        theirs, ours, _, labels = zip(*(point for point in points if point[2] == group), strict=True)
        marker = {"color": colour, "symbol": symbol, "opacity": 0.7}
        traces.append({"x": theirs, "y": ours, "text": labels, "mode": "markers", "name": group, "marker": marker})
    kind = "log" if logarithmic else "linear"
    return figure(traces, xaxis=_titled(f"{what}, paper", type=kind), yaxis=_titled(f"{what}, ours", type=kind))


def bar_figure(what: str, names: Sequence[str], rows: Sequence[tuple[str, float, float]]) -> Figure:
    labels, *columns = zip(*rows, strict=True)
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "y": labels,
            "x": column,
            "name": name,
            "marker": {"color": colour},
        }
        for name, column, colour in zip(names, columns, (ORANGE, BLUE), strict=True)
    ]
    one = {
        "type": "line",
        "x0": 1,
        "x1": 1,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "line": {"color": GREY, "dash": "dash"},
    }
    return figure(traces, xaxis=_titled(what), yaxis=axis(autorange="reversed", automargin=True, dtick=1), shapes=[one])


def delay_figure(sizes: Sequence[float], delays: dict[int, list[float]]) -> Figure:
    traces = [
        {
            "x": sizes,
            "y": [delay if math.isfinite(delay) else None for delay in row],
            "name": f"after {after:,}",
            "marker": {"color": colour, "symbol": symbol, "size": 8},
        }
        for (after, row), (colour, symbol) in zip(delays.items(), cycle(_LOOKS))
    ]
    return figure(
        traces,
        xaxis=_titled("Shift in σ", type="log", tickvals=sizes),
        yaxis=_titled("Median delay", type="log"),
    )


def _titled(title: str, **options: Any) -> dict[str, Any]:
    return axis(title={"text": title}, automargin=True, **options)
