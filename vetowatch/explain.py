"""Turn a crossing into an alarm: which voter fired, what changed, since when and by how much."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vetowatch.alarm import Alarm
from vetowatch.arrays import Record, Records
from vetowatch.changes import Change, finite, flat_change, likeliest_change, step_change
from vetowatch.engine.layout import FALL, JUMP, PAGE_NAMES, RISE, RUN, SCALES, WINDOW
from vetowatch.engine.steps import REFERENCE_ROWS
from vetowatch.levels import level_before, slope_of, tamed, unwarp, warp
from vetowatch.plan import Plan
from vetowatch.state import Recent, State

_LOOK_BACK = 5_000


class Crossing(NamedTuple):
    alarm: Alarm
    kind: int  # the column whose watch changed, or −1 for a series that is stuck
    size: float  # in working values
    before_rows: int  # how many rows before the onset give the level that it changed from

    @property
    def way(self) -> float:
        return 1.0 if self.alarm.direction == "up" else -1.0


def explain(state: State, slot: int, names: Sequence[str], step: Record) -> Crossing:
    """`names` names the series' regressors and lags."""
    plan, series, columns, past = state.plan, state.series[slot], state.columns[slot], state.pasts[slot]
    recent, track = state.recent(slot, plan.config.warmup + _LOOK_BACK), int(series["fired"])
    index, k, knee = int(series["count"]) - 1, int(step["k"]), float(series["knee"])
    kind, statistic, boundary = 0, finite(past["statistic"]), finite(past["limit"])
    if track == RUN:
        kind, voter, change = -1, "stuck", Change(np.inf, min(int(past["run"]), len(recent.rows)), -series["noise"])
    elif track >= 0:
        window, levels = WINDOW * 3 ** (track % SCALES), state.levels(slot, index + 1 - int(series["since"]))
        voter = f"{'step' if track < JUMP else 'jump'}:{window}"
        change = step_change(levels[-len(recent.rows) :], window, {RISE: 1, FALL: -1}.get(track - track % SCALES, 0))
    else:
        kind, voter, statistic, boundary = _cusum_voter(plan, names, series, columns, step)
        if series["exact"]:
            change = Change(np.inf, 1, float(step["residual"]))
        elif series["flat"]:
            change = flat_change(plan, columns, recent, k)
        else:
            kind, change = likeliest_change(plan, series, columns, recent, k, kind)
    is_slope, size = 0 < kind < len(columns) - 1, finite(change.size)
    alarm = Alarm(
        index=index,
        epoch=int(series["epoch"]),
        k=k,
        watch="slopes" if is_slope else "variance" if kind else "level",
        regressor=names[kind - 1] if is_slope else None,
        voter="exact" if series["exact"] or series["flat"] else voter,
        direction="up" if size > 0 else "down",
        statistic=statistic,
        boundary=boundary,
        onset_index=index - change.length + 1,
        shift=size,
        slope_change=finite(size / float(columns["spread"][kind])) if is_slope else None,
        alpha=plan.config.alpha,
        ts=state.time_of(slot),
        onset_ts=state.time_of(slot, change.length),
    )
    before_rows = change.length if JUMP <= track < RUN else REFERENCE_ROWS
    level = level_before(recent.departures[: -change.length], before_rows)
    alarm = with_levels(alarm, Recent._make(part[-change.length :] for part in recent), level, knee)
    return Crossing(_in_own_units(alarm, knee), kind, size, before_rows)


def with_levels(alarm: Alarm, changed: Recent, level: float, knee: float) -> Alarm:
    """With the level that these rows would have had at a departure of `level`, and the one that they had."""
    baseline, departures = changed.warped - changed.departures, tamed(changed.departures)
    if np.ptp(departures) == 0:  # mostly one value, and then the others are no outliers but the point
        departures = changed.departures
    before, after = (finite(unwarp(baseline + moved, knee).mean()) for moved in (level, departures))
    return replace(alarm, before=before, after=after if np.ptp(changed.readings) else float(changed.readings[-1]))


def _in_own_units(alarm: Alarm, knee: float) -> Alarm:
    if knee and alarm.watch == "level":
        alarm = replace(alarm, shift=finite(unwarp(warp(alarm.before, knee) + alarm.shift, knee) - alarm.before))
    elif knee:
        stretch = slope_of(alarm.before, knee)
        slope_change = alarm.slope_change and finite(alarm.slope_change * stretch)
        alarm = replace(alarm, shift=finite(alarm.shift * stretch), slope_change=slope_change)
    if alarm.watch == "level" and np.sign(alarm.after - alarm.before) != np.sign(alarm.shift):
        return replace(alarm, after=finite(alarm.before + alarm.shift))  # a wandering series' levels can mislead
    return replace(alarm, shift=alarm.after - alarm.before) if knee and alarm.watch == "level" else alarm


def _cusum_voter(
    plan: Plan, names: Sequence[str], series: Record, columns: Records, step: Record
) -> tuple[int, str, float, float]:
    """The column, name, value and threshold of the CUSUM voter that is furthest past its threshold."""
    cusum, boundary = finite(step["cusum"]), float(step["boundary"])
    if series["exact"]:
        return 0, "exact", cusum, boundary
    sums = columns["page"].max(axis=2)
    fractions = sums / columns["limit"]
    if abs(cusum) >= boundary * fractions.max() and abs(cusum) >= boundary:
        binding = int(np.argmin(plan.weight_shapes(np.array([float(step["k"])]))))
        return 0, f"eta={plan.config.weights[binding]:g}", cusum, boundary
    column, shift = divmod(int(fractions.argmax()), len(PAGE_NAMES))
    follows = ["level", *(f"slope:{name}" for name in names), "variance"][column]
    limit = float(columns["limit"][column, shift])
    return column, f"{PAGE_NAMES[shift]}:{follows}", float(sums[column, shift]), limit
