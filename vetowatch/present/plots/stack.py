"""A series' figures, one above the other on one axis of time, and below them y against each regressor."""

from typing import TYPE_CHECKING, Any

from vetowatch.present.plots.against import panels_of
from vetowatch.present.plots.series import CAPTIONS, SeriesPlots
from vetowatch.present.plots.style import figure

if TYPE_CHECKING:
    from plotly import graph_objects

_HEIGHT, _GAP = 255, 0.2  # of each panel, and the share of that below it


def stacked(plots: SeriesPlots) -> "graph_objects.Figure":
    from plotly import graph_objects

    in_time, against = plots.figures(), plots.against()
    scatters = panels_of(against) if against else 0
    panels = len(in_time) + scatters
    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"shapes": [], "annotations": [], "height": _HEIGHT * panels, "hovermode": "x"}

    def place(row: int, y_axis: dict[str, Any], title: str) -> str:
        n, top = _suffix(row), 1 - row / (panels - _GAP)
        domain = [max(top - (1 - _GAP) / (panels - _GAP), 0), top]
        layout[f"yaxis{n}"] = y_axis | {"domain": domain, "title": {"text": title}}
        layout[f"legend{n}"] = {"x": 1.01, "y": top, "yanchor": "top", "tracegroupgap": 0}
        return n

    for row, (kind, part) in enumerate(in_time.items()):
        own = part["layout"]
        n = place(row, own["yaxis"], CAPTIONS[kind][0].partition(",")[0])
        traces += [trace | {"yaxis": f"y{n}", "legend": f"legend{n}", "uid": None} for trace in part["data"]]
        layout["xaxis"] = layout.get("xaxis", {}) | own["xaxis"] | {"anchor": f"y{n}"}
        for name in ("shapes", "annotations"):
            layout[name] += [
                item | {"yref": f"y{n} domain" if item.get("yref") == "paper" else f"y{n}"} for item in own[name]
            ]
    for j, was in enumerate(map(_suffix, range(scatters))):
        assert against is not None
        n = place(len(in_time) + j, against["layout"][f"yaxis{was}"], "y")
        layout[f"xaxis{n}"] = against["layout"][f"xaxis{was}"] | {"anchor": f"y{n}"}
        layout[f"yaxis{n}"]["anchor"] = f"x{n}"
        moved = {"xaxis": f"x{n}", "yaxis": f"y{n}", "legend": f"legend{n}"}
        traces += [trace | moved for trace in against["data"] if trace["xaxis"] == f"x{was}"]
    return graph_objects.Figure(figure(traces, **layout))


def _suffix(row: int) -> str:
    """Of Plotly's names for its axes."""
    return str(row + 1) if row else ""
