"""What a row's value is expected to be: a level, a season, and the regressors' effect.

The *baseline* is the model that the series is judged against. While a change is followed it stays as it was, and
the voters may watch a *provisional* model that is fitted to the change.
"""

from typing import NamedTuple

import numpy as np

from vetowatch.lifecycle.modes import Mode, Refit
from vetowatch.limits import tuning
from vetowatch.model import seasons
from vetowatch.model.extrapolation import excused_error
from vetowatch.model.noise import MAX_ORDER, Kind
from vetowatch.model.transform import all_from_logs, all_to_logs, value_of
from vetowatch.runtime.arrays import STAMP, Floats, Record, Records, X, Y, record
from vetowatch.runtime.jit import compiled, hot, seldom

STATE = record(
    ("level", "<f8"),  # of the baseline, with the regressors at their anchors
    ("latest", "<f8", MAX_ORDER + 1),  # the newest rows' values less their season, newest first
    ("outside", "<i4"),  # rows of this epoch with a regressor beyond its training range
    ("profile", "i1"),  # in use: NONE, DAY or WEEK
    ("usual_profile", "i1"),  # the baseline's
    ("provisional", "?"),
)


class Recent(NamedTuple):
    """A series' latest rows, oldest first, at each stage."""

    rows: Floats  # as given
    readings: Floats
    values: Floats
    profile: Floats  # the one in use
    departures: Floats  # of the values from the baseline
    levels: Floats  # the values less that profile and the regressors' effect, as the windows see them
    units: Floats  # what the relation has divided each value by

    @classmethod
    def of(cls, rows: Floats, states: Records, columns: Records, zone: Floats) -> "Recent":
        """As the model in `states`, an array of one, sees these rows."""
        return cls(rows, *_stages(rows, states, columns, zone))

    def readings_at(self, departures: Floats | float, threshold: float) -> Floats:
        """Those that these rows would have had."""
        baseline = all_to_logs(self.readings, threshold) - self.departures * self.units
        readings: Floats = all_from_logs(baseline + departures * self.units, threshold)
        return readings

    def part(self, rows: slice) -> "Recent":
        return Recent._make(stage[rows] for stage in self)


@hot
def apply(row: Record, ring: Floats, zone: Floats, series: Record, columns: Records, rule: Record) -> int:
    """Sets the row's departure, level and slack, and lets the seasons learn from it. Returns a `Refit`."""
    own, given, reason = series.expected, ring[row.at], Refit.NONE.value
    adjusted = row.value - baseline_effect(given, columns)
    row.slack = excused_error(given, rule.train, columns) if rule.calibrated else 0.0
    if rule.fixed and row.slack == np.inf:  # no refit will ever learn that effect
        row.slack = 0.0
    own.outside += row.slack > 0
    is_unknown = row.slack == np.inf
    if is_unknown and own.outside >= tuning.OUTSIDE_ROWS:
        reason = Refit.UNKNOWN_EFFECT.value

    usual = 0.0
    if rule.seasonal and not np.isnan(given[STAMP]):
        when = seasons.local_knots(given[STAMP], zone)
        if own.usual_profile:
            usual = seasons.profile_at(when, series.season, own.usual_profile)
            if row.is_ahead or not seasons.is_known(when, series.season, own.usual_profile):
                row.slack = np.inf
        # The profile in use learns nothing from a change whose level is not yet known, or that has lost its shape.
        frozen = own.usual_profile if own.provisional or series.life.mode == Mode.WAITING.value else seasons.NONE
        is_fixed = rule.fixed and series.life.mode != Mode.REPLAYING.value
        if series.season.verdict and not own.profile and series.noise.kind != Kind.NOISY.value:
            frozen = max(frozen, series.season.verdict)  # it is stuck, whether or not that has settled
        may_teach = not (is_unknown or row.is_ahead or is_fixed)
        if may_teach and seasons.teach(adjusted, when, row.number, frozen, series.season, rule):
            reason = Refit.SEASON.value

    for age in range(MAX_ORDER, 0, -1):
        own.latest[age] = own.latest[age - 1]
    own.latest[0] = row.value - (usual if own.profile else 0.0)
    row.departure = adjusted - usual - own.level
    row.level = own.latest[0] - fitted_effect(given, columns)
    return reason


@hot
def fitted_effect(given: Floats, columns: Records) -> float:
    """Of the regressors, in the model that the voters watch."""
    total = 0.0
    for j in range(1, len(given) - X + 1):
        total += columns[j].coefficient * (given[X + j - 1] - columns[j].centre)
    return total


@hot
def baseline_effect(given: Floats, columns: Records) -> float:
    total = 0.0
    for j in range(1, len(given) - X + 1):
        total += columns[j].slope * (given[X + j - 1] - columns[j].anchor)
    return total


@hot
def is_plain(series: Record) -> bool:
    """Whether the reading itself is what the regression fits."""
    return not (series.transform.threshold or series.expected.profile or series.relation.in_use)


@seldom
def response(ring: Floats, at: int, zone: Floats, series: Record, columns: Records) -> float:
    """What the regression fits for a stored row: its value less its season."""
    value = value_of(ring[at], series, columns)[0]
    return value - seasons.effect(ring[at, STAMP], zone, series.season, series.expected.profile)


@compiled
def responses(ring: Floats, rows: int, zone: Floats, series: Record, columns: Records) -> Floats:
    """Of the last so many rows."""
    out, at, plain = np.empty(rows), (series.life.count - rows) % len(ring), is_plain(series)
    for t in range(rows):
        out[t] = ring[at, Y] if plain else response(ring, at, zone, series, columns)
        at = at + 1 if at + 1 < len(ring) else 0
    return out


@compiled
def _stages(rows: Floats, states: Records, columns: Records, zone: Floats) -> Floats:
    """All of `Recent` but its first field."""
    series, out = states[0], np.empty((6, len(rows)))
    own = series.expected
    for t in range(len(rows)):
        given = rows[t]
        value, unit = value_of(given, series, columns)
        profile = usual = seasons.effect(given[STAMP], zone, series.season, own.profile)
        if own.usual_profile != own.profile:
            usual = seasons.effect(given[STAMP], zone, series.season, own.usual_profile)
        out[0, t], out[1, t], out[2, t], out[5, t] = given[Y], value, profile, unit
        departure, level = value - usual - own.level, value - profile
        # A term at a time, unlike `baseline_effect` and `fitted_effect`. The last bit of an alarm's levels needs it.
        for j in range(1, len(given) - X + 1):
            departure -= columns[j].slope * (given[X + j - 1] - columns[j].anchor)
            level -= columns[j].coefficient * (given[X + j - 1] - columns[j].centre)
        out[3, t], out[4, t] = departure, level
    return out
