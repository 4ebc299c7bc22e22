"""A series' figures, one above the other on one axis of time."""

from typing import TYPE_CHECKING, Any

from vetowatch.present.plots.series import CAPTIONS
from vetowatch.present.plots.style import Figure, figure

if TYPE_CHECKING:
    from plotly import graph_objects

_GAP = 0.07


def stacked(figures: dict[str, Figure]) -> "graph_objects.Figure":
    from plotly import graph_objects

    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"shapes": [], "annotations": [], "height": 760, "hovermode": "x"}
    for row, (kind, part) in enumerate(figures.items()):
        n, top = str(row + 1) if row else "", 1 - row * (1 + _GAP) / len(figures)
        own, domain = part["layout"], [max(top - (1 + _GAP) / len(figures) + _GAP, 0), top]
        traces += [trace | {"yaxis": f"y{n}", "legend": f"legend{n}", "uid": None} for trace in part["data"]]
        layout[f"yaxis{n}"] = own["yaxis"] | {"domain": domain, "title": {"text": CAPTIONS[kind][0].partition(",")[0]}}
        layout[f"legend{n}"] = {"x": 1.01, "y": top, "yanchor": "top", "tracegroupgap": 0}
        layout["xaxis"] = layout.get("xaxis", {}) | own["xaxis"] | {"anchor": f"y{n}"}
        for name in ("shapes", "annotations"):
            layout[name] += [
                item | {"yref": f"y{n} domain" if item.get("yref") == "paper" else f"y{n}"} for item in own[name]
            ]
    return graph_objects.Figure(figure(traces, **layout))
