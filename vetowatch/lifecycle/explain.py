"""Turn a crossing into an alarm: which voter fired, what changed, since when and by how much."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vetowatch.alarm import Alarm
from vetowatch.lifecycle.changes import flat_change, likeliest_change
from vetowatch.limits import tuning
from vetowatch.model.expectation import Recent
from vetowatch.model.robust import level_before, winsorised
from vetowatch.model.transform import all_from_logs, all_to_logs, stretch
from vetowatch.runtime.arrays import Record, finite
from vetowatch.runtime.series import Series
from vetowatch.voters import VOTERS
from vetowatch.voters.interface import LEVEL, Sighting


class Crossing(NamedTuple):
    """A voter has reached its limit."""

    alarm: Alarm
    kind: int  # of change
    size: float  # in monitored values
    before_rows: int  # how many rows before the onset give the level that it changed from
    is_empirical: bool = False  # the voter's limit
    onset: int = -1  # rows that counted before it

    @property
    def way(self) -> float:
        return 1.0 if self.alarm.direction == "up" else -1.0


def explain(series: Series, step: Record) -> Crossing:
    seen, recent = _sighting(series, step), series.recent(series.config.warmup + tuning.ONSET_ROWS)
    kind, change, k = seen.kind, seen.change, int(step["k"])
    if change is None and series.has_noise:
        kind, change = likeliest_change(series, recent, k, kind)
    elif change is None:
        change = flat_change(series, recent, k)
    is_slope, size = LEVEL < kind < len(series.columns) - 1, finite(change.size)
    alarm = Alarm(
        index=series.index_of(),
        epoch=int(series.life["epoch"]),
        k=k,
        watch="level" if kind == LEVEL else "slopes" if is_slope else "variance",
        regressor=series.names[kind - 1] if is_slope else None,
        voter=seen.voter if series.has_noise else "exact",
        direction="up" if size > 0 else "down",
        statistic=seen.statistic,
        boundary=seen.limit,
        onset_index=series.index_of(change.length),
        shift=size,
        slope_change=finite(size / float(series.columns["spread"][kind])) if is_slope else None,
        alpha=series.config.alpha,
        ts=series.time_of(),
        onset_ts=series.time_of(change.length),
    )
    level = level_before(recent.departures[: -change.length], seen.before_rows)
    alarm = with_levels(alarm, recent.part(slice(-change.length, None)), level, series.log_threshold)
    alarm = _in_own_units(alarm, series.log_threshold)
    return Crossing(alarm, kind, size, seen.before_rows, seen.is_empirical, series.count - change.length)


def with_levels(alarm: Alarm, changed: Recent, level: float, threshold: float) -> Alarm:
    """With the level that these rows would have had at a departure of `level`, and the one that they had."""
    baseline, departures = changed.values - changed.departures, winsorised(changed.departures)
    if np.ptp(departures) == 0:  # mostly one value, and then the others are no outliers but the point
        departures = changed.departures
    before = finite(all_from_logs(baseline + level, threshold).mean())
    after = finite(all_from_logs(baseline + departures, threshold).mean())
    return replace(alarm, before=before, after=after if np.ptp(changed.readings) else float(changed.readings[-1]))


def _sighting(series: Series, step: Record) -> Sighting:
    fired = int(series.life["fired"])
    seen: list[Sighting] = [voter.sighting(series, step) for bit, voter in enumerate(VOTERS) if fired >> bit & 1]
    empirical = [own for own in seen if own.is_empirical]
    return empirical[0] if empirical else max(seen, key=lambda own: np.divide(abs(own.statistic), own.limit))


def _in_own_units(alarm: Alarm, threshold: float) -> Alarm:
    if threshold and alarm.watch == "level":
        after = all_from_logs(all_to_logs(alarm.before, threshold) + alarm.shift, threshold)
        alarm = replace(alarm, shift=finite(after - alarm.before))
    elif threshold:
        factor = stretch(alarm.before, threshold)
        slope_change = alarm.slope_change and finite(alarm.slope_change * factor)
        alarm = replace(alarm, shift=finite(alarm.shift * factor), slope_change=slope_change)
    if alarm.watch == "level" and np.sign(alarm.after - alarm.before) != np.sign(alarm.shift):
        return replace(alarm, after=finite(alarm.before + alarm.shift))  # a wandering series' levels can mislead
    return replace(alarm, shift=alarm.after - alarm.before) if threshold and alarm.watch == "level" else alarm
