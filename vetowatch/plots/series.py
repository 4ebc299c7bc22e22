"""A series' three figures: observed against fitted, the CUSUM between its boundaries, and every voter."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np

from vetowatch.alarm import AlarmLike, describe_change
from vetowatch.arrays import Floats, Ints
from vetowatch.config import WATCHES
from vetowatch.engine.layout import PAGE_NAMES, STAMP, Y
from vetowatch.path import Path
from vetowatch.plan import Plan
from vetowatch.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Figure, axis, figure
from vetowatch.plots.thinning import thin

CAPTIONS = {
    "observed": (
        "Observed and fitted",
        "Shaded stretches are not monitored: the series is training, or holds an alarm.",
    ),
    "cusum": ("CUSUM of residuals", "In y's units. Click a weight η in the legend to see its own boundary."),
    "voters": ("Voters", "Each as a share of its threshold. The first to reach 100% raises the alarm."),
}
_MOST_MARKS = 30
_WEIGHT_STYLES = (
    (GREEN, "dot"),
    (ORANGE, "dashdot"),
    (PURPLE, "longdash"),
    (GREY, "dot"),
    (BLUE, "longdashdot"),
)


class SeriesPlots:
    """`zoom` is a range of the x axis as Plotly reports it. Only that part is drawn, and so in more detail."""

    def __init__(
        self,
        path: Path,
        plan: Plan,
        alarms: Sequence[AlarmLike],
        by_time: bool = True,
        zoom: Sequence[Any] | None = None,
    ) -> None:
        stamps = path.inputs[:, STAMP]
        # Times that stand still or run backwards make no axis.
        self.by_time = by_time and len(stamps) > 1 and bool(stamps[-1] > stamps[0] and (np.diff(stamps) >= 0).all())
        self._zoom = zoom if zoom and isinstance(zoom[0], str) == self.by_time else None
        if self._zoom:
            ends = (
                np.array(self._zoom, "datetime64[us]").astype(float) / 1e6
                if self.by_time
                else np.array(self._zoom) - path.first
            )
            low, high = np.searchsorted(stamps if self.by_time else np.arange(len(stamps)), np.sort(ends)).tolist()
            path = path.between(path.first + low - 1, path.first + high + 1)
        self._path, self._plan = path, plan
        self._alarms = [alarm for alarm in alarms if path.first <= alarm.index < path.stop][:_MOST_MARKS]
        self._k = path.outputs["k"]
        changes = np.flatnonzero((np.diff(path.outputs["epoch"]) != 0) | (np.diff(self._k > 0) != 0)) + 1
        self._starts = np.r_[0, changes] if len(self._k) else changes  # of stretches with one epoch and phase
        self._stops = np.r_[self._starts[1:], len(self._k)][: len(self._starts)]
        self._crossings = np.array([alarm.index - path.first for alarm in self._alarms], np.int64)

    def figures(self) -> dict[str, Figure]:
        return {"observed": self.observed(), "cusum": self.cusum(), "voters": self.voters()}

    def observed(self) -> Figure:
        y = self._path.inputs[:, Y]
        traces = [
            self._line("observed", y, BLUE, width=1.2, broken=False),
            self._line("fitted", y - self._path.outputs["residual"], ORANGE, "dot", width=1.2),
            self._alarm_marks(y),
        ]
        return self._figure(traces, axis(zeroline=False), labelled=True)

    def cusum(self) -> Figure:
        outputs = self._path.outputs
        origins = (self._k == 0) & (np.r_[self._k[1:], 0][: len(self._k)] == 1)  # so that a path of one step shows
        traces = [
            self._line("CUSUM", np.where(origins, 0, outputs["cusum"]), BLUE, width=2),
            *self._both_sides("veto boundary", np.where(origins, 0, outputs["boundary"]), RED, "dash"),
            self._alarm_marks(outputs["cusum"]),
        ]
        for i, (eta, boundary) in enumerate(zip(self._plan.config.weights, self._weight_boundaries(), strict=True)):
            pair = self._both_sides(f"η = {eta:g}", boundary, *_WEIGHT_STYLES[i % len(_WEIGHT_STYLES)])
            traces += [trace | {"visible": "legendonly"} for trace in pair]
        return self._figure(traces, axis())

    def voters(self) -> Figure:
        outputs, votes = self._path.outputs, self._path.outputs["votes"]
        with np.errstate(all="ignore"):
            veto = np.minimum(np.abs(outputs["cusum"]) / outputs["boundary"], 6.5)
        traces = [self._line("level, veto", veto, BLUE, width=2)]
        for w, (watch, colour) in enumerate(zip(WATCHES, (GREEN, PURPLE, ORANGE), strict=True)):
            for s, (name, dash) in enumerate(zip(PAGE_NAMES, ("solid", "dot"), strict=True)):
                if not np.isnan(votes[:, w, s]).all():
                    traces.append(self._line(f"{watch}, {name}", votes[:, w, s], colour, dash, width=1.2))
        highest = np.fmax.reduce(np.c_[veto, votes.reshape(-1, 6)], axis=1)
        top = min(max(float(np.fmax.reduce(highest, initial=0)), 1.0), 3.0) * 1.1
        result = self._figure(
            [*traces, self._alarm_marks(np.minimum(highest, 3))], axis(tickformat=".0%", range=[0, top])
        )
        threshold = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 1, "y1": 1}
        result["layout"]["shapes"].append(threshold | {"line": {"color": RED, "dash": "dash", "width": 1.5}})
        return result

    def _weight_boundaries(self) -> Floats:
        """The stored boundary is a · (the lowest weight's shape) + b in each epoch, which gives a and b."""
        own = np.full((len(self._plan.config.weights), len(self._k)), np.nan)
        for start, stop in zip(self._starts, self._stops, strict=True):
            stored = self._path.outputs["boundary"][start:stop].astype(float)
            shapes = self._plan.weight_shapes(np.maximum(self._k[start:stop], 1.0))
            lowest, usable = shapes.min(axis=0), np.isfinite(stored + shapes.min(axis=0))
            if usable.sum() > 2:
                (a, b), *_ = np.linalg.lstsq(np.c_[lowest, np.ones(len(lowest))][usable], stored[usable])
                if a > 0 and np.allclose(
                    a * lowest[usable] + b, stored[usable], 1e-4, 0
                ):  # not if the settings differed
                    own[:, start:stop] = a * shapes + b
        return own

    def _both_sides(self, name: str, values: Floats, colour: str, dash: str) -> list[dict[str, Any]]:
        upper, lower = (self._line(name, sign * values, colour, dash) | {"legendgroup": name} for sign in (1, -1))
        return [upper, lower | {"showlegend": False, "hoverinfo": "skip", "uid": f"{upper['uid']}-lower"}]

    def _line(
        self,
        name: str,
        values: Floats,
        colour: str,
        dash: str = "solid",
        width: float = 1.5,
        broken: bool = True,
    ) -> dict[str, Any]:
        """If `broken`, the line does not run from one epoch into the next."""
        values = np.where(np.isfinite(values), values, np.nan)
        at = thin(values, np.r_[self._crossings, self._starts, self._stops - 1])
        y = values[at]
        if broken:
            gaps = np.searchsorted(at, self._starts[1:][self._k[self._starts[1:] - 1] > 0])
            at, y = np.insert(at, gaps, at[gaps]), np.insert(y, gaps, np.nan)
        # Of a run of gaps, the first is enough.
        drawn = ~np.isnan(y) | np.r_[False, ~np.isnan(y[:-1])][: len(y)]
        return {
            "type": "scatter",
            "mode": "lines+markers" if drawn.sum() < 30 else "lines",
            "marker": {"size": 4},
            "name": name,
            "uid": "".join(c for c in name if c.isascii() and c.isalnum()),  # keeps legend choices with their trace
            "x": self._x(at[drawn]),
            "y": [None if value != value else value for value in y[drawn].tolist()],
            "line": {"color": colour, "dash": dash, "width": width},
        }

    def _alarm_marks(self, values: Floats) -> dict[str, Any]:
        # Plotly reads a little HTML in its texts, and a regressor's name comes from outside.
        texts = [describe_change(a) + f" ({a.voter})" for a in self._alarms]
        return {
            "type": "scatter",
            "mode": "markers",
            "name": "alarm",
            "uid": "alarm",
            "x": self._x(self._crossings),
            "y": np.nan_to_num(values[self._crossings]).tolist(),
            "hovertext": [html.escape(text, quote=False) for text in texts],
            "hoverinfo": "text",
            "marker": {"color": RED, "symbol": "diamond", "size": 11},
            "cliponaxis": False,
        }

    def _figure(self, traces: list[dict[str, Any]], y_axis: dict[str, Any], labelled: bool = False) -> Figure:
        shapes, labels, last = [], [], len(self._k) - 1
        for start, stop in zip(self._starts.tolist(), self._stops.tolist(), strict=True):
            if self._k[start] == 0:
                shapes.append(
                    self._upright("rect", start, min(stop, last), fillcolor="rgba(133,141,153,0.12)", line={"width": 0})
                )
        for alarm, crossing in zip(self._alarms, self._crossings, strict=True):
            onset = max(alarm.onset_index - self._path.first, 0)
            for at, text, dash, anchor in (
                (int(onset), "onset", "dot", "right"),
                (int(crossing), "alarm", "solid", "left"),
            ):
                shapes.append(self._upright("line", at, at, line={"color": RED, "dash": dash, "width": 1}))
                if labelled and len(self._alarms) <= 3:
                    place = {
                        "x": shapes[-1]["x0"],
                        "xanchor": anchor,
                        "y": 1,
                        "yref": "paper",
                        "yanchor": "bottom",
                    }
                    labels.append({"text": text, "showarrow": False, **place})
        x_axis = axis(type="date" if self.by_time else "linear", zeroline=False, automargin=True)
        if self._zoom or last > 0:
            x_axis["range"] = self._zoom or self._x(np.array([0, last]))
        return figure(traces, xaxis=x_axis, yaxis=y_axis, shapes=shapes, annotations=labels, hovermode="x")

    def _upright(self, kind: str, start: int, stop: int, **look: Any) -> dict[str, Any]:
        x0, x1 = self._x(np.array([start, stop]))
        return {"type": kind, "x0": x0, "x1": x1, "yref": "paper", "y0": 0, "y1": 1, "layer": "below", **look}

    def _x(self, at: Ints) -> list[Any]:
        if not self.by_time:
            return list((self._path.first + at).tolist())
        # As text, since Plotly would show numbers in the browser's time zone.
        moments = np.round(self._path.inputs[at, STAMP] * 1000).astype("datetime64[ms]")
        return list(np.datetime_as_string(moments).tolist())
