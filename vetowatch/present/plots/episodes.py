"""An episode's members, overlaid, and a fleet's alarms over time."""

import html
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vetowatch.present.path import Path
from vetowatch.present.plots.style import BLUE, GREEN, GREY, ORANGE, RED, Figure, axis, figure, footnote, with_marks
from vetowatch.present.plots.thinning import thin
from vetowatch.present.plots.times import AxisClock, in_order
from vetowatch.runtime.arrays import STAMP, Floats, Y
from vetowatch.runtime.readings import rates

_LOOKS = {
    "ongoing": (RED, "solid"),
    "recovered": (GREEN, "dot"),
    "settled": (BLUE, "dash"),
    "silent": (ORANGE, "solid"),
}


class Strand(NamedTuple):
    name: str
    state: str
    index: int  # type: ignore[assignment]
    path: Path
    is_counter: bool


def overlay(strands: Sequence[Strand], onset: float, zone: str, marks: Sequence[tuple[float, str]] = ()) -> Figure:
    """Each against what was expected of it: as a percentage, unless some baseline is too near zero for that."""
    pairs = [_against_baseline(strand) for strand in strands]
    in_percent = all((np.abs(base) > np.abs(y - base).mean() / 20).all() for y, base in pairs if len(y))
    times = [in_order(strand.path.inputs[:, STAMP])[0] for strand in strands]
    traces, shown, clock = [], set(), AxisClock(np.sort(np.concatenate([np.zeros(0), *times])), zone)
    for strand, (y, base), stamps in zip(strands, pairs, times, strict=True):
        values = (y - base) / (np.abs(base) / 100 if in_percent else 1)
        at, (colour, dash) = thin(values, np.zeros(0, np.int64)), _LOOKS[strand.state]
        traces.append(
            {
                "type": "scatter",
                "mode": "lines",
                "name": strand.state,
                "legendgroup": strand.state,
                "showlegend": strand.state not in shown,
                "hovertext": html.escape(strand.name, quote=False),
                "hoverinfo": "text+y",
                "x": clock.texts(stamps[at]),
                "y": np.nan_to_num(values[at]).astype(np.float32).tolist(),
                "opacity": 0.6,
                "line": {"color": colour, "dash": dash, "width": 1},
            }
        )
        shown.add(strand.state)
    [began] = clock.texts(np.array([onset]))
    place = {"yref": "paper", "y0": 0, "y1": 1, "x0": began, "x1": began}
    plot = figure(
        traces,
        xaxis=axis(type="date", automargin=True, **footnote(clock.note)),
        yaxis=axis(ticksuffix="%" * in_percent),
        shapes=[{"type": "line", **place, "line": {"color": GREY, "dash": "dot", "width": 1}}],
        hovermode="closest",
    )
    return with_marks(plot, clock.texts(np.array([at for at, _ in marks])), [text for _, text in marks])


def _against_baseline(strand: Strand) -> tuple[Floats, Floats]:
    """Where the monitor had no expectation, the level before the change serves."""
    y = np.nan_to_num(rates(strand.path.inputs)) if strand.is_counter else strand.path.inputs[:, Y]
    expected, at = y - strand.path.outputs["departure"], strand.index - strand.path.first
    before = float(np.median(y[: max(at * 2 // 3, 1)])) if len(y) else 0.0
    return y, np.where(np.isfinite(expected), expected, before)


def timeline(bins: Sequence[tuple[float, str, int]], width: float, now: float, zone: str) -> Figure:
    """`bins` are starts, states and counts."""
    end = (now // width + 1) * width
    traces, clock = [], AxisClock(edges := end - width * np.arange(61, -1, -1), zone)
    for state, (colour, _) in _LOOKS.items():
        if own := [(start + width / 2, count) for start, kind, count in bins if kind == state]:
            middles, counts = zip(*own, strict=True)
            bar = {"type": "bar", "name": state, "x": clock.texts(np.array(middles)), "y": list(counts)}
            traces.append(bar | {"width": 900 * width, "marker": {"color": colour}, "hoverinfo": "name+x+y"})
    x_axis = axis(type="date", range=clock.texts(edges[[0, -1]]), fixedrange=True, **footnote(clock.note))
    legend = {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom", "traceorder": "normal"}
    y_axis = axis(rangemode="tozero", nticks=3, tickformat=",d", fixedrange=True)
    margin = {"l": 40, "r": 8, "t": 22, "b": 40}
    return figure(traces, xaxis=x_axis, yaxis=y_axis, barmode="stack", legend=legend, margin=margin, uirevision="on")
