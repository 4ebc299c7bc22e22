"""A series' three figures: observed against expected, the voter that matters, and the CUSUM between its boundaries."""

import html
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from vetowatch.limits.plan import Plan
from vetowatch.model.admission import LeftOut
from vetowatch.present.path import Path
from vetowatch.present.plots.against import against_regressors
from vetowatch.present.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Figure,
    axis,
    figure,
    footnote,
    with_marks,
)
from vetowatch.present.plots.thinning import thin
from vetowatch.present.plots.times import AxisClock, in_order
from vetowatch.present.points import points
from vetowatch.present.voters import CUSUM, nearest, voter_of
from vetowatch.present.words import AlarmLike, describe_change
from vetowatch.runtime.arrays import STAMP, Floats, Ints, X

CAPTIONS = {
    "observed": ("Observed and expected", "Grey: the series is finding its level. Blue: a pause or a holiday."),
    "voters": (
        "The voter that fired, or is nearest",
        "Its evidence of a change. The first voter to reach its boundary raises the alarm.",
    ),
    "cusum": ("CUSUM of residuals", "Click a weight η in the legend to see its own boundary."),
}
_MOST_MARKS, _MOST_PAUSES = 30, 200
_PAUSE_LOOK = {"name": "paused", "fillcolor": "rgba(47,125,225,0.14)", "line": {"width": 0}}
_MOST_VOTERS, _HIGHEST_SHARE = 3, 3.0  # that are drawn
_FATE_STYLES = {"goes": (GREEN, "x-thin"), "stays": (PURPLE, "circle-open"), "appears": (RED, "square-open")}
_VOTER_STYLES = ((GREEN, "solid"), (PURPLE, "dashdot"), (ORANGE, "dot"))
_WEIGHT_STYLES = (
    (GREEN, "dot"),
    (ORANGE, "dashdot"),
    (PURPLE, "longdash"),
    (GREY, "dot"),
    (BLUE, "longdashdot"),
)


class SeriesPlots:
    """`zoom` is a range of the x axis as Plotly reports it. Only that part is drawn, and so in more detail.

    `ends` has, by an alarm's index, that of the observation at which it ended.
    """

    def __init__(
        self,
        path: Path,
        plan: Plan,
        alarms: Sequence[AlarmLike],
        by_time: bool = True,
        zoom: Sequence[Any] | None = None,
        ends: Mapping[int, int] | None = None,
        zone: str = "UTC",
        regressors: Sequence[str] = (),
    ) -> None:
        self._regressors = regressors
        self._ends, (stamps, moved) = ends or {}, in_order(path.inputs[:, STAMP])
        self.by_time = by_time and len(stamps) > 1 and bool(stamps[-1] > stamps[0]) and 2 * moved < len(stamps)
        self._clock, self._note = AxisClock(stamps if self.by_time else stamps[:0], zone), ""
        if self.by_time:
            notes = (
                f"Rows out of order, drawn at the time of the one before: {moved:,}." * bool(moved),
                self._clock.note,
            )
            self._note = "<br>".join(filter(None, notes))
        elif by_time and len(stamps) > 1 and not np.isnan(stamps).all():
            self._note = "By index, since the rows' times do not advance."
        self._first, self._stamps = path.first, stamps
        self._zoom = zoom if zoom and isinstance(zoom[0], str) == self.by_time else None
        if self._zoom:
            limits = (
                np.array(self._zoom, "datetime64[us]").astype(float) / 1e6
                if self.by_time
                else np.array(self._zoom) - path.first
            )
            places = self._clock.local(stamps) if self.by_time else np.arange(len(stamps))
            low, high = np.searchsorted(places, np.sort(limits)).tolist()
            path = path.between(path.first + low - 1, path.first + high + 1)
        self._path, self._plan = path, plan
        self._all_alarms = alarms
        self._alarms = [alarm for alarm in alarms if path.first <= alarm.index < path.stop][:_MOST_MARKS]
        # A row that was left out carries on the stretch before it, or each night would look like a training.
        rows = np.arange(len(path.inputs))
        self._counted = counted = np.maximum.accumulate(np.where(path.outputs["left_out"] > 0, 0, rows))
        self._k, epochs = path.outputs["k"][counted], path.outputs["epoch"][counted]
        changes = np.flatnonzero((np.diff(epochs) != 0) | (np.diff(self._k > 0) != 0)) + 1
        self._starts = np.r_[0, changes] if len(self._k) else changes  # of stretches with one epoch and phase
        self._stops = np.r_[self._starts[1:], len(self._k)][: len(self._starts)]
        self._crossings = np.array([alarm.index - path.first for alarm in self._alarms], np.int64)

    def marked(self, plot: Figure, marks: Sequence[tuple[float, str]]) -> Figure:
        """With these times and texts. On an axis of indexes, each stands at the first row after it."""
        stamps = np.array([at for at, _ in marks])
        places = (
            self._clock.texts(stamps)
            if self.by_time
            else (self._first + np.searchsorted(self._stamps, stamps)).tolist()
        )
        return with_marks(plot, places, [text for _, text in marks])

    def fates(self, alarms: Sequence[tuple[str, int, str]]) -> list[dict[str, Any]]:
        """Traces for `observed`, of a replay's alarms: what becomes of each, its index, and its change."""
        y, traces = points(self._path, self._plan, (), {}).observed, []
        for fate, (colour, symbol) in _FATE_STYLES.items():
            own = [alarm for alarm in alarms if alarm[0] == fate and self._path.first <= alarm[1] < self._path.stop]
            at = np.array([index - self._path.first for _, index, _ in own], np.int64)
            marker = {"color": colour, "symbol": symbol, "size": 20, "line": {"width": 2.5, "color": colour}}
            traces += [self._markers(f"replay: alarm {fate}", at, y, [text for *_, text in own], marker)] * bool(own)
        return traces

    def figures(self) -> dict[str, Figure]:
        return {"observed": self.observed(), "voters": self.voters(), "cusum": self.cusum()}

    def observed(self) -> Figure:
        outputs, is_rate = self._path.outputs, self._plan.config.transform == "rate"
        y, expected, ongoing = points(self._path, self._plan, self._all_alarms, self._ends)
        traces = [
            self._line("rate" if is_rate else "observed", y, BLUE, width=1.2, broken=False),
            self._line("fitted", y - outputs["residual"], PURPLE, "dot", width=1.2),
            self._alarm_marks(y),
        ]
        if self._plan.is_calibrated and not np.isnan(expected).all():
            traces[1]["visible"] = "legendonly"  # it follows y closely, and would hide it
            traces.append(self._line("expected", np.where(ongoing, np.nan, expected), ORANGE, broken=False))
            old = self._line("old baseline", np.where(ongoing, expected, np.nan), RED, "dash", broken=False)
            traces += [old] * bool(ongoing.any())
        return self._figure(traces, axis(zeroline=False), labelled=True)

    def against(self) -> Figure | None:
        """If the series has regressors. The rows of the latest alarm are marked."""
        if not self._regressors:
            return None
        all_points = points(self._path, self._plan, self._all_alarms, self._ends)
        is_paused = self._path.outputs["left_out"] == LeftOut.PAUSED
        all_points = all_points._replace(observed=np.where(is_paused, np.nan, all_points.observed))
        latest = sorted(self._alarms or self._all_alarms, key=lambda alarm: alarm.index)[-1:]
        since = points(self._path, self._plan, latest, self._ends).is_changed
        for alarm in latest if self._plan.config.on_alarm != "follow" else ():
            since[max(alarm.onset_index - self._path.first, 0) : max(alarm.index + 1 - self._path.first, 0)] = True
        return against_regressors(self._path.inputs[:, X:], self._regressors, all_points, since)

    def cusum(self) -> Figure:
        outputs = self._path.outputs
        origins = (self._k == 0) & (np.r_[self._k[1:], 0][: len(self._k)] == 1)  # so that a path of one step shows
        traces = [
            self._line("CUSUM", np.where(origins, 0, outputs["cusum"])[self._counted], BLUE, width=2),
            *self._both_sides("veto boundary", np.where(origins, 0, outputs["boundary"])[self._counted], RED, "dash"),
            self._alarm_marks(outputs["cusum"], only=CUSUM.name),
        ]
        for i, (eta, boundary) in enumerate(zip(self._plan.config.weights, self._weight_boundaries(), strict=True)):
            pair = self._both_sides(f"η = {eta:g}", boundary, *_WEIGHT_STYLES[i % len(_WEIGHT_STYLES)])
            traces += [trace | {"visible": "legendonly"} for trace in pair]
        return self._figure(traces, axis())

    def voters(self) -> Figure:
        """Those of the latest alarms. Unless one of those is ongoing, also the one that is nearest now."""
        outputs, newest_first = self._path.outputs, sorted(self._alarms, key=lambda alarm: -alarm.index)
        roles = {voter: "fired" for voter in map(voter_of, newest_first) if voter.ids}
        roles = dict(islice(roles.items(), _MOST_VOTERS - 1))
        if not roles or all(alarm.index in self._ends for alarm in self._alarms):
            roles.setdefault(nearest(outputs), "is nearest")
        traces, paths = [], {voter: np.minimum(voter.path(outputs), _HIGHEST_SHARE) for voter in roles}
        paths = {voter: np.where(np.isnan(path), path[self._counted], path) for voter, path in paths.items()}
        for (voter, role), style in zip(roles.items(), _VOTER_STYLES, strict=False):
            line = self._line(voter.name, paths[voter], *style, width=2)
            traces.append(line | {"name": f"“{voter.name}” {role}:<br>{voter.meaning}", "hoverinfo": "x+y"})
        highest = np.fmax.reduce(list(paths.values()))
        top = max(float(np.fmax.reduce(highest, initial=0)), 1.0) * 1.15
        boundary = self._line("boundary", np.ones(len(highest)), RED, "dash", broken=False) | {"hoverinfo": "skip"}
        marks = self._alarm_marks(np.fmax(highest, 1))
        return self._figure([*traces, boundary | {"mode": "lines"}, marks], axis(tickformat=".0%", range=[0, top]))

    def _labels(self) -> list[dict[str, Any]]:
        """Of the latest alarm alone, since two alarms' labels would print through each other at some width."""
        if not self._alarms:
            return []
        alarm, first = max(self._alarms, key=lambda alarm: alarm.index), self._path.first
        labels = []
        for text, index, height, side in (("onset", alarm.onset_index, 0, "bottom"), ("alarm", alarm.index, 1, "top")):
            at = max(index - first, 0)
            place = {"x": self._x(np.array([at]))[0], "y": height, "yref": "paper", "yanchor": side}
            labels.append(
                {"text": text, "showarrow": False, "xanchor": "right" if at > len(self._k) / 2 else "left", **place}
            )
        return labels

    def _weight_boundaries(self) -> Floats:
        """The stored boundary is a · (the lowest weight's shape) + b in each epoch, which gives a and b."""
        own = np.full((len(self._plan.config.weights), len(self._k)), np.nan)
        for start, stop in zip(self._starts, self._stops, strict=True):
            stored = self._path.outputs["boundary"][self._counted[start:stop]].astype(float)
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

    def _alarm_marks(self, values: Floats, only: str = "") -> dict[str, Any]:
        own = [i for i, alarm in enumerate(self._alarms) if only in ("", voter_of(alarm).name)]
        texts = [describe_change(self._alarms[i]) + f" ({voter_of(self._alarms[i]).name})" for i in own]
        marker = {"color": RED, "symbol": "diamond", "size": 11}
        return self._markers("alarm", self._crossings[own], values, texts, marker)

    def _markers(self, name: str, at: Ints, values: Floats, texts: list[str], marker: Figure) -> dict[str, Any]:
        return {
            "type": "scatter",
            "mode": "markers",
            "name": name,
            "uid": "".join(filter(str.isalnum, name)),
            "x": self._x(at),
            "y": np.nan_to_num(values[at]).tolist(),
            # Plotly reads a little HTML in its texts, and a regressor's name comes from outside.
            "hovertext": [html.escape(text, quote=False) for text in texts],
            "hoverinfo": "text",
            "marker": marker,
            "cliponaxis": False,
        }

    def _figure(self, traces: list[dict[str, Any]], y_axis: dict[str, Any], labelled: bool = False) -> Figure:
        shapes, last = [], len(self._k) - 1
        for start, stop in zip(self._starts.tolist(), self._stops.tolist(), strict=True):
            if self._k[start] == 0:
                shapes.append(
                    self._upright("rect", start, min(stop, last), fillcolor="rgba(133,141,153,0.12)", line={"width": 0})
                )
        for start, stop in self._pauses():
            shapes.append(self._upright("rect", start, min(stop, last), **_PAUSE_LOOK))
        for alarm, crossing in zip(self._alarms, self._crossings, strict=True):
            onset = max(alarm.onset_index - self._path.first, 0)
            for at, dash in ((int(onset), "dot"), (int(crossing), "solid")):
                shapes.append(self._upright("line", at, at, line={"color": RED, "dash": dash, "width": 1}))
        labels = self._labels() if labelled else []
        x_axis = axis(type="date" if self.by_time else "linear", zeroline=False, automargin=True)
        x_axis |= footnote(self._note) if labelled else {}
        if self._zoom or last > 0:
            x_axis["range"] = self._zoom or self._x(np.array([0, last]))
        return figure(traces, xaxis=x_axis, yaxis=y_axis, shapes=shapes, annotations=labels, hovermode="x")

    def _pauses(self) -> list[list[int]]:
        """Where each of the latest begins, and the row after it."""
        edges = np.flatnonzero(np.diff(self._path.outputs["left_out"] == LeftOut.PAUSED, prepend=False, append=False))
        spans: list[list[int]] = edges.reshape(-1, 2)[-_MOST_PAUSES:].tolist()
        return spans

    def _upright(self, kind: str, start: int, stop: int, **look: Any) -> dict[str, Any]:
        x0, x1 = self._x(np.array([start, stop]))
        return {"type": kind, "x0": x0, "x1": x1, "yref": "paper", "y0": 0, "y1": 1, "layer": "below", **look}

    def _x(self, at: Ints) -> list[Any]:
        if not self.by_time:
            return list((self._path.first + at).tolist())
        return self._clock.texts(self._stamps[self._path.first - self._first + at])
