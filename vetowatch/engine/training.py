"""Fit an epoch's model on the last m rows."""

import numpy as np

from vetowatch.arrays import Floats, Ints, Record, Records
from vetowatch.engine import noise
from vetowatch.engine.arming import UNCERTAINTY, VETO, arm_voters
from vetowatch.engine.doubts import CLEAR_BREAK, best_break, examine
from vetowatch.engine.flat import arm_flat, is_flat
from vetowatch.engine.jit import compiled, hot
from vetowatch.engine.layout import DOWN, MAX_ORDER, SCALES, UP, WINDOW, Doubt, Phase, X, Y
from vetowatch.engine.noise import CLIP, centred, clipped, root_mean_square
from vetowatch.engine.regression import absorb, back_substitute, orthogonalise, rounding, training_table
from vetowatch.engine.sums import dot, subtract
from vetowatch.engine.values import working

_BREAK, _DROPPED = Doubt.BREAK.value, Doubt.DROPPED.value
PATIENCE = 100  # rows by which a renewal may wait for a change that seems to have begun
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
    zone: Floats,
    states: Records,
    all_columns: Records,
    factors: Floats,
    pasts: Records,
    seasons: Records,
    rings: Floats,
    slot: int,
    m: int,
) -> int:
    """Fit the last m rows, and start an epoch. Returns how many of them follow the last break that was taken out."""
    rule, series, columns, factor, ring = rules[0], states[slot], all_columns[slot], factors[slot], rings[slot]
    values = np.empty(m + rule.warmup - rule.rate)
    at, plain = (series.count - len(values)) % len(ring), not (rule.rate or series.knee or series.profile)
    for t in range(len(values)):
        values[t] = ring[at, Y] if plain else working(ring, at, zone, rule, series, seasons[slot])
        at = at + 1 if at + 1 < len(ring) else 0
    for age in range(min(MAX_ORDER + 1, len(values))):
        series.latest[age] = values[-1 - age]
    earlier = columns.copy()
    begin_epoch(rules, states, all_columns, slot)
    table = training_table(ring, series.count, values, m, lags, columns)
    rows = _fit_model(rule, lags, thresholds, table, values, series, columns, factor)

    # Levels are measured with the regressors at their centres, which have moved.
    moved = 0.0
    for j in range(1, ring.shape[1] - X + 1):
        moved += earlier[j].coefficient * (columns[j].centre - earlier[j].centre)
        if rule.by_precedent and not series.flat and columns[j].low == columns[j].high and earlier[j].coefficient:
            _carry_over(earlier[j], j, series, columns, factor)
    if not series.provisional:
        series.level, series.usual_profile = columns[-1].centre, series.profile
        for column in columns:
            column.anchor, column.slope = column.centre, column.coefficient
        _move_levels(moved, pasts[slot], seasons[slot])
    return rows


@hot
def begin_epoch(rules: Records, states: Records, all_columns: Records, slot: int) -> None:
    """Start the voters from nothing."""
    rule, series = rules[0], states[slot]
    series.phase = Phase.MONITORING.value
    series.start = series.count - rule.train
    series.due = series.count + rule.horizon
    series.overdue = series.due + rule.by_precedent * PATIENCE
    series.walk, series.outside, series.fired = 0.0, 0, -1
    for j in range(MAX_ORDER):
        series.excess[j] = 0.0
    for column in all_columns[slot]:
        for shift in range(2):
            column.page[shift, UP] = column.page[shift, DOWN] = 0.0


@hot
def _move_levels(by: float, past: Record, season: Record) -> None:
    past.reference += by
    for scale in range(SCALES):
        for i in range(2 * WINDOW + 1):
            past.blocks[scale, i] += by
    for profile in range(3):
        season.level[profile] += by
    season.gathered[1] += by * season.gathered[0]


@hot
def _carry_over(earlier: Record, j: int, series: Record, columns: Records, factor: Floats) -> None:
    """A regressor that stood still through this training keeps what was known of it, with a few rows' weight."""
    column = columns[j]
    column.coefficient, column.spread = earlier.coefficient, earlier.spread
    column.low, column.high = min(earlier.low, column.low), max(earlier.high, column.high)
    factor[j, j], factor[j, -1] = _FEWEST_SETTLED * earlier.spread**2, earlier.coefficient
    series.doubts &= ~_DROPPED


@compiled
def _fit_model(
    rule: Record,
    lags: Ints,
    thresholds: Floats,
    table: Floats,
    values: Floats,
    series: Record,
    columns: Records,
    factor: Floats,
) -> int:
    m = len(table[0])
    series.allowance, series.order = 0.0, 0
    for column in columns:
        column.limit[0] = column.limit[1] = np.inf
    residuals, kept = _least_squares(table, columns, factor)
    series.noise = root_mean_square(residuals)
    series.exact = series.noise <= rounding(np.zeros(len(columns)), columns) / 16
    tamed = residuals if series.exact else _tamed(residuals)
    examine(tamed, values, kept, rule, lags, series, columns)
    series.flat = rule.by_precedent and is_flat(values[-m:], series, columns, factor)
    if series.flat:
        arm_flat(values[-m:], series, columns, _thresholds_at(thresholds, 0.0))
    if series.exact or series.flat:
        series.exact = not series.flat
        return m
    if not rule.calibrated:
        series.sigma = series.scale = np.sqrt(noise.bartlett(residuals, rule.bandwidth))
        series.veto = series.scale * thresholds[0, VETO]
        return m

    # A break among rows that were never monitored would pass for endless memory and blind the epoch.
    # After a renewal it is left in, since it is then a change that has still to raise its alarm.
    settled = 0
    for _ in range(_MOST_BREAKS if series.doubts & _BREAK and not series.renewed else 0):
        at, evidence = best_break(tamed)
        jump = noise.mean(residuals[at:]) - noise.mean(residuals[:at])
        visible = abs(jump) > 2 * root_mean_square(centred(tamed[:at]))  # slow wander can be significant too
        if evidence <= CLEAR_BREAK or not visible or m - at < _FEWEST_SETTLED:
            break
        subtract(table[-1, :at], -jump, table[0])
        residuals, _ = _least_squares(table, columns, factor)
        series.noise = max(root_mean_square(residuals), rounding(np.zeros(len(columns)), columns))
        tamed, settled = _tamed(residuals), max(settled, at)
    uncertainty = noise.autoregression(tamed, series)
    regressors, z = _fit_whitened(table, series, columns, factor)
    factor[0, 0] = min(factor[0, 0], m - settled)  # only these rows vouch for the level
    if m < rule.train:  # the table allows for the error in a scale from all `train` rows
        uncertainty = np.sqrt(uncertainty**2 + 1 / (2 * m))
    limits = _thresholds_at(thresholds, uncertainty)
    arm_voters(rule, regressors, z, root_mean_square(tamed), series, columns, limits)
    return m - settled


@compiled
def _least_squares(table: Floats, columns: Records, factor: Floats) -> tuple[Floats, int]:
    """The residuals, and the number of columns kept."""
    basis = table.copy()
    kept = orthogonalise(basis, columns, factor)
    back_substitute(factor, columns)
    return basis[-1], kept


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
