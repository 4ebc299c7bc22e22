"""Turn a crossing into an alarm: which voter fired, what changed, since when and by how much."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vetowatch.alarm import Alarm, Total
from vetowatch.lifecycle.changes import flat_change, likeliest_change
from vetowatch.lifecycle.modes import Mode
from vetowatch.limits import tuning
from vetowatch.model.expectation import Recent
from vetowatch.model.robust import REFERENCE_ROWS, level_before, mean, winsorised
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
    level: float  # that it changed from, as a departure
    is_empirical: bool = False  # the voter's limit
    onset: int = -1  # rows that counted before it
    earlier: Total = Total(0.0, 0.0)  # of a slow change, before those rows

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
    if series.has_standard_values and LEVEL < kind < len(series.columns) - 1 and "level" in series.config.watch:
        moved = recent.departures[-change.length :]
        if abs(moved.sum()) > tuning.ONE_SIDED * np.abs(moved).sum():  # a slope would move rows both ways
            kind, change = LEVEL, change._replace(size=float(moved.mean()))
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
        slope_before=finite(series.columns["plain"][kind]) if is_slope else None,
        alpha=series.config.alpha,
        ts=series.time_of(),
        onset_ts=series.time_of(change.length),
    )
    level = _level_before(series, recent, change.length, seen.before_rows) if seen.before is None else seen.before
    changed = recent.part(slice(-change.length, None))
    shown = _mean_if_sparse(series, recent, change.length) if seen.before is None else None
    alarm = with_levels(alarm, changed, level if shown is None else shown, series.log_threshold)
    unit = float(mean(recent.units[-change.length :]))
    alarm = replace(alarm, shift=alarm.shift * unit, slope_change=alarm.slope_change and alarm.slope_change * unit)
    alarm = _in_own_units(alarm, series.log_threshold, series.plan.is_calibrated)
    before = Total(0.0, 0.0)
    if origin := seen.origin:
        alarm = replace(alarm, onset_index=origin.onset_index, onset_ts=None if np.isnan(origin.ts) else origin.ts)
        rows, usual = origin.rows - change.length, stretch(alarm.before, series.log_threshold) * recent.units.mean()
        before = Total(finite((origin.total - (changed.departures - level).sum()) * usual), rows * alarm.before)
    alarm = replace(alarm, total=total_of(changed, level, series.log_threshold, before).gained)
    return Crossing(alarm, kind, size, level, seen.is_empirical, series.count - change.length, before)


def _level_before(series: Series, recent: Recent, length: int, rows: int) -> float:
    """As a departure, from the rows since the last change or recovery. If those are too few, the model says."""
    earlier, steady = recent.departures[:-length], series.count - length - int(series.life["since"])
    if steady >= len(earlier) or not series.plan.is_calibrated:
        return level_before(earlier, rows)
    if steady >= tuning.FEWEST_ROWS:
        return level_before(earlier[-steady:], rows)
    return float(series.life["apart"]) if series.mode == Mode.FOLLOWING else 0.0


def _mean_if_sparse(series: Series, recent: Recent, length: int) -> float | None:
    """Where most rows before a change had one value, the others are no outliers but the level."""
    steady = min(series.count - length - int(series.life["since"]), REFERENCE_ROWS)
    earlier = recent.departures[:-length][-steady:]
    is_known = series.plan.is_calibrated and min(steady, len(earlier)) >= tuning.FEWEST_ROWS
    return float(earlier.mean()) if is_known and not np.ptp(winsorised(earlier)) else None


def total_of(changed: Recent, level: float, threshold: float, earlier: Total) -> Total:
    """Against a departure of `level`."""
    expected = changed.readings_at(level, threshold)
    gained = earlier.gained + (changed.readings - expected).sum()
    return Total(finite(gained), finite(earlier.expected + expected.sum()))


def with_levels(alarm: Alarm, changed: Recent, level: float, threshold: float) -> Alarm:
    """With the level that these rows would have had at a departure of `level`, and the one that they had."""
    departures = winsorised(changed.departures)
    if np.ptp(departures) == 0:  # mostly one value, and then the others are no outliers but the point
        departures = changed.departures
    before = finite(mean(changed.readings_at(level, threshold)))
    after = finite(mean(changed.readings_at(departures, threshold)))
    return replace(alarm, before=before, after=after if np.ptp(changed.readings) else float(changed.readings[-1]))


def _sighting(series: Series, step: Record) -> Sighting:
    fired = int(series.life["fired"])
    seen: list[Sighting] = [voter.sighting(series, step) for bit, voter in enumerate(VOTERS) if fired >> bit & 1]
    empirical = [own for own in seen if own.is_empirical]
    return empirical[0] if empirical else max(seen, key=lambda own: np.divide(abs(own.statistic), own.limit))


def _in_own_units(alarm: Alarm, threshold: float, is_calibrated: bool) -> Alarm:
    if threshold and alarm.watch == "level":
        after = all_from_logs(all_to_logs(alarm.before, threshold) + alarm.shift, threshold)
        alarm = replace(alarm, shift=finite(after - alarm.before))
    elif threshold:
        factor = stretch(alarm.before, threshold)
        slope_change = alarm.slope_change and finite(alarm.slope_change * factor)
        slope_before = alarm.slope_before and finite(alarm.slope_before * factor)
        alarm = replace(alarm, shift=finite(alarm.shift * factor), slope_change=slope_change, slope_before=slope_before)
    agreed = agreeing(alarm)
    return agreed if is_calibrated or threshold else replace(agreed, shift=alarm.shift)  # as the paper estimates it


def agreeing(alarm: Alarm) -> Alarm:
    """A change of level is the difference of its levels. Where a wandering series' mislead, the voter is believed."""
    if alarm.watch != "level":
        return alarm
    if np.sign(alarm.after - alarm.before) != np.sign(alarm.shift):
        return replace(alarm, after=finite(alarm.before + alarm.shift))
    return replace(alarm, shift=finite(alarm.after - alarm.before))
