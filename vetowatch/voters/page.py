"""Page's CUSUMs, which forget the rows that speak against a change, and so are as quick late in an epoch as early.

For a score z and a shift δ, a voter sums the log likelihood ratio of z having moved by δ, and never falls below 0:

    S = max(S + δ z − log E exp(δ z), 0)        and likewise for −δ

The expectation is the training scores' own, so that skew, ties and rare events do not make it jumpy. Each column of
the regression has a *recent* voter, for a large δ, and a *sustained* one. The constant's watch the level. A
regressor's watch its slope, with z weighted by the regressor. y's watch the variance, through the size of z.
"""

from typing import TYPE_CHECKING

import numpy as np

from vetowatch.limits import tuning
from vetowatch.limits.inflation import inflated
from vetowatch.limits.thresholds import PAGE
from vetowatch.model.fitting import Training
from vetowatch.model.noise import Kind, centred, cumulant, mean, persistence, root_mean_square
from vetowatch.model.robust import limited
from vetowatch.runtime.arrays import DOWN, UP, Floats, Record, Records, record
from vetowatch.runtime.jit import compiled, hot
from vetowatch.voters.interface import Sighting

if TYPE_CHECKING:
    from vetowatch.runtime.series import Series

NAMES = ("recent", "sustained")
_LEVEL, _SLOPES, _VARIANCE = 0, 1, 2  # the watches

FITTED = record(("size_mean", "<f8"), ("size_sd", "<f8"))  # of |z|
COLUMN = record(
    ("sums", "<f8", (2, 2)),  # by shift and direction
    ("cumulant", "<f4", (2, 2)),  # log E exp(±δ z)
    ("limit", "<f4", 2),  # by shift; infinite if not watched
)
PATH = (("votes", "<f4", (3, 2)),)  # as fractions of their limits, by watch and shift


@hot
def vote(row: Record, series: Record, columns: Records, rule: Record, out: Record) -> bool:
    own, noise = series.page, series.noise
    if noise.kind == Kind.EXACT.value or not rule.calibrated:
        return False
    z = row.score / inflated(noise.scale, series)
    fired = _add(columns[0].page, z, 1.0, _LEVEL, out)
    for j in range(1, len(columns) - 1):
        if columns[j].page.limit[0] < np.inf:
            fired |= _add(columns[j].page, z, _slope_weight(columns[j].latest, columns[j]), _SLOPES, out)
    if columns[-1].page.limit[0] < np.inf:
        surprise = abs(limited(row.innovation, noise.clip)) / noise.sigma - own.size_mean
        own.size_mean += surprise / (rule.train + row.k)
        fired |= _add(columns[-1].page, surprise / inflated(own.size_sd, series), 1.0, _VARIANCE, out)
    return fired


@hot
def _add(own: Record, z: float, weight: float, watch: int, out: Record) -> bool:
    fired = False
    for i, shift in enumerate(tuning.PAGE_SHIFTS):
        evidence, cost = shift * weight * z, weight * weight
        own.sums[i, UP] = up = max(own.sums[i, UP] + evidence - cost * own.cumulant[i, UP], 0.0)
        own.sums[i, DOWN] = down = max(own.sums[i, DOWN] - evidence - cost * own.cumulant[i, DOWN], 0.0)
        if own.limit[i] < np.inf:
            fraction = max(up, down) / own.limit[i]
            if np.isnan(out.votes[watch, i]) or fraction > out.votes[watch, i]:
                out.votes[watch, i] = fraction
            fired |= fraction >= 1
    return fired


@hot
def _slope_weight(x: float, column: Record) -> float:
    return limited(x / column.spread, tuning.SLOPE_WEIGHT)


@hot
def suspects_level(columns: Records) -> bool:
    """While it does, the fit stops learning. It could take a shift for a stronger lag, and explain it away."""
    recent = columns[0].page.sums[0]
    return bool(max(recent[UP], recent[DOWN]) >= tuning.PAGE_SUSPICIOUS[0])


@hot
def is_building_up(columns: Records) -> bool:
    """Whether the sums hold evidence that a renewal would throw away."""
    for column in columns:
        for i, suspicious in enumerate(tuning.PAGE_SUSPICIOUS):
            if max(column.page.sums[i, UP], column.page.sums[i, DOWN]) > suspicious:
                return True
    return False


@compiled
def arm(training: Training, thresholds: Floats, series: Record, columns: Records, rule: Record) -> None:
    """The limits are the plan's thresholds, widened for whatever in the scores is not Gaussian white noise."""
    z, kind = training.scores, series.noise.kind
    for column in columns:
        column.page.limit[0] = column.page.limit[1] = np.inf
    if kind == Kind.EXACT.value or not rule.calibrated:
        return
    widening = training.clustering**tuning.CLUSTERING_POWER
    _arm_watch(columns[0].page, z, thresholds, _LEVEL, widening)
    if kind == Kind.FLAT.value:
        return
    for j in range(1, len(columns) - 1):
        has_varied = columns[j].spread > 0 and root_mean_square(training.regressors[j]) > 0
        if has_varied and thresholds[PAGE + 2 * _SLOPES] < np.inf:
            _arm_slope(columns[j], columns[0].page, training.regressors[j], z, thresholds, widening)
    if thresholds[PAGE + 2 * _VARIANCE] < np.inf:
        own, sizes = series.page, centred(np.abs(z))
        own.size_mean, own.size_sd = mean(np.abs(z)), max(root_mean_square(sizes), tuning.LEAST_SIZE_SD)
        widening = training.clustering**tuning.VARIANCE_CLUSTERING_POWER
        _arm_watch(columns[-1].page, sizes / own.size_sd, thresholds, _VARIANCE, widening)


@compiled
def _arm_watch(own: Record, z: Floats, thresholds: Floats, watch: int, widening: float) -> None:
    for i, shift in enumerate(tuning.PAGE_SHIFTS):
        own.cumulant[i, UP], own.cumulant[i, DOWN] = cumulant(z, shift)
        own.limit[i] = thresholds[PAGE + 2 * watch + i] * widening


@compiled
def _arm_slope(column: Record, level: Record, x: Floats, z: Floats, thresholds: Floats, widening: float) -> None:
    """A slope's voters borrow the level's heavier tail, and allow for noise that grows with the regressor."""
    weighted = weights = 0.0
    for t in range(len(z)):
        square = _slope_weight(x[t], column) ** 2
        weighted += square * z[t] ** 2
        weights += square
    unevenness = weighted / weights if weights > 0 else 1.0
    if unevenness < 1 + tuning.UNEVEN_ERRORS * np.sqrt(1 / len(z)):
        unevenness = 1.0
    for i in range(len(tuning.PAGE_SHIFTS)):
        column.page.cumulant[i, UP] = column.page.cumulant[i, DOWN] = max(
            level.cumulant[i, UP], level.cumulant[i, DOWN]
        )
        column.page.limit[i] = thresholds[PAGE + 2 * _SLOPES + i] * widening * unevenness


@hot
def restart(series: Record, columns: Records) -> None:
    for column in columns:
        for i in range(len(tuning.PAGE_SHIFTS)):
            column.page.sums[i, UP] = column.page.sums[i, DOWN] = 0.0


@hot
def smallest_step(way: int, surely: bool, lags: int, series: Record, columns: Records, rule: Record) -> float:
    """A sum gains δ z − log E exp(δ z) a row, and must reach its limit. Whitening and lags dilute the step."""
    z, level, rows = np.inf, columns[0].page, tuning.DETECTABLE_ROWS
    for i, shift in enumerate(tuning.PAGE_SHIFTS):
        z = min(z, (level.limit[i] / rows + level.cumulant[i, way]) / shift)
    error = inflated(z, series) + tuning.BAD_LUCK * np.sqrt(1 / rows + 1 / rule.train)
    error *= series.noise.scale * (1 + rows / (2 * rule.train))  # meanwhile the recursive fit learns a part of it
    kept = 1.0
    for j in range(len(columns) - 1 - lags, len(columns) - 1):
        kept -= columns[j].coefficient
    kept *= 1 - persistence(series.noise)
    return float(error / kept) if kept > 0 and error < series.noise.clip / 2 else np.inf


def sighting(series: "Series", step: Record) -> Sighting:
    """Of the voter that is furthest past its limit."""
    own = series.columns["page"]
    sums = own["sums"].max(axis=2)
    column, shift = divmod(int((sums / own["limit"]).argmax()), len(NAMES))
    follows = ["level", *(f"slope:{name}" for name in series.names), "variance"][column]
    return Sighting(f"{NAMES[shift]}:{follows}", float(sums[column, shift]), float(own["limit"][column, shift]), column)
