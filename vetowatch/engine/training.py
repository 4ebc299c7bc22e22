"""Fit an epoch's model on the last m rows."""

import numpy as np

from vetowatch.arrays import Floats, Ints, Record, Records
from vetowatch.engine import noise
from vetowatch.engine.arming import UNCERTAINTY, VETO, arm_voters
from vetowatch.engine.doubts import CLEAR_BREAK, best_break, examine
from vetowatch.engine.jit import compiled, hot
from vetowatch.engine.layout import Doubt, Phase
from vetowatch.engine.noise import CLIP, centred, clipped, root_mean_square
from vetowatch.engine.regression import absorb, back_substitute, orthogonalise, rounding, training_table
from vetowatch.engine.sums import dot, subtract

_BREAK = Doubt.BREAK.value
_MOST_BREAKS = 4
_FEWEST_SETTLED = 20  # rows after a break that it takes to make them the baseline


@hot
def next_epoch(states: Records, slot: int, reused_rows: int, parked: bool) -> None:
    """Go back to training, with so many of the latest rows already collected."""
    series = states[slot]
    series.epoch += 1
    series.start = max(series.count - reused_rows, series.start)  # the first rows of a series only fill its lags
    series.phase, series.renewed, series.parked, series.doubts = Phase.TRAINING.value, reused_rows > 0, parked, 0


@compiled
def fit(
    rules: Records,
    lags: Ints,
    thresholds: Floats,
    states: Records,
    all_columns: Records,
    factors: Floats,
    rings: Floats,
    slot: int,
) -> None:
    rule, series, columns, factor = rules[0], states[slot], all_columns[slot], factors[slot]
    _begin_epoch(rule, series, columns)
    table = training_table(rings[slot], series.count, rule.train, lags, columns)
    residuals, kept = _least_squares(table, columns, factor)
    series.noise = root_mean_square(residuals)
    series.exact = series.noise <= rounding(np.zeros(len(columns)), columns) / 16
    tamed = residuals if series.exact else _tamed(residuals)
    examine(tamed, kept, series, columns)
    if series.exact:
        return
    if not rule.calibrated:
        series.sigma = series.scale = np.sqrt(noise.bartlett(residuals, rule.bandwidth))
        series.veto = series.scale * thresholds[0, VETO]
        return

    # A break among rows that were never monitored would pass for endless memory and blind the epoch.
    # After a renewal it is left in, since it is then a change that has still to raise its alarm.
    settled = 0
    for _ in range(_MOST_BREAKS if series.doubts & _BREAK and not series.renewed else 0):
        at, evidence = best_break(tamed)
        jump = noise.mean(residuals[at:]) - noise.mean(residuals[:at])
        visible = abs(jump) > 2 * root_mean_square(centred(tamed[:at]))  # slow wander can be significant too
        if evidence <= CLEAR_BREAK or not visible or rule.train - at < _FEWEST_SETTLED:
            break
        subtract(table[-1, :at], -jump, table[0])
        residuals, _ = _least_squares(table, columns, factor)
        series.noise = max(root_mean_square(residuals), rounding(np.zeros(len(columns)), columns))
        tamed, settled = _tamed(residuals), max(settled, at)
    uncertainty = noise.autoregression(tamed, series)
    regressors, z = _fit_whitened(table, series, columns, factor)
    factor[0, 0] = min(factor[0, 0], rule.train - settled)  # only these rows vouch for the level
    limits = _thresholds_at(thresholds, uncertainty)
    arm_voters(rule, regressors, z, root_mean_square(tamed), series, columns, limits)


@compiled
def _least_squares(table: Floats, columns: Records, factor: Floats) -> tuple[Floats, int]:
    """The residuals, and the number of columns kept."""
    basis = table.copy()
    kept = orthogonalise(basis, columns, factor)
    back_substitute(factor, columns)
    return basis[-1], kept


@compiled
def _begin_epoch(rule: Record, series: Record, columns: Records) -> None:
    series.phase = Phase.MONITORING.value
    series.start = series.count - rule.train
    series.walk = series.allowance = 0.0
    series.order = 0
    series.excess[:] = 0.0
    for column in columns:
        column.page[:] = 0.0
        column.limit[:] = np.inf


@compiled
def _tamed(residuals: Floats) -> Floats:
    """Residuals with outliers pulled in, so that they cannot hide the memory of the rest."""
    once = centred(clipped(residuals, CLIP * root_mean_square(residuals)))
    return centred(clipped(once, CLIP * root_mean_square(once)))


@compiled
def _fit_whitened(table: Floats, series: Record, columns: Records, factor: Floats) -> tuple[Floats, Floats]:
    """Refit on filtered rows (Cochrane-Orcutt) with Huber's loss. Returns those rows and their scores."""
    basis = _whitened(table, series)
    regressors = basis.copy()
    kept = orthogonalise(basis, columns, factor)
    residuals = basis[-1]
    n = len(residuals)
    floor = rounding(np.zeros(len(columns)), columns)  # the filter may predict a pure cycle perfectly
    for iteration in range(5):
        if iteration < 2:
            series.clip = max(CLIP * root_mean_square(_tamed(residuals)), floor)
        absorb(basis, clipped(residuals, series.clip), residuals, factor)
    back_substitute(factor, columns)
    scores = clipped(residuals, series.clip)
    series.sigma = max(np.sqrt(dot(scores, scores) / (n - kept)), floor)
    return regressors, scores / series.sigma


@compiled
def _whitened(table: Floats, series: Record) -> Floats:
    order, m = series.order, table.shape[1]
    out = np.ones((len(table), m - order))
    for i in range(1, len(table)):
        out[i, :] = 0.0
        subtract(out[i], -1.0, table[i, order:])
        for j in range(order):
            subtract(out[i], series.ar[j], table[i, order - 1 - j :])
    return out


@compiled
def _thresholds_at(thresholds: Floats, uncertainty: float) -> Floats:
    """Interpolate the table; beyond its last row, use that row."""
    row = 0
    while row < len(thresholds) - 2 and thresholds[row + 1, UNCERTAINTY] < uncertainty:
        row += 1
    low, high = thresholds[row], thresholds[row + 1]
    part = min((uncertainty**2 - low[UNCERTAINTY] ** 2) / (high[UNCERTAINTY] ** 2 - low[UNCERTAINTY] ** 2), 1.0)
    out: Floats = low.copy()
    for j in range(VETO, len(out)):
        if np.isfinite(low[j]):
            out[j] += part * (high[j] - low[j])
    return out
