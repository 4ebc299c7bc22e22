"""Fit an epoch's model on the last m rows."""

from typing import NamedTuple

import numpy as np

from vetowatch.limits import tuning
from vetowatch.model import noise, relation
from vetowatch.model.diagnostics import BREAK, DROPPED, best_break, examine, misfit
from vetowatch.model.expectation import responses
from vetowatch.model.flat import flat_scores, is_flat
from vetowatch.model.noise import MAX_ORDER, Kind, centred, clipped, root_mean_square
from vetowatch.model.regression import absorb, back_substitute, orthogonalise, rounding, training_table
from vetowatch.runtime.arrays import Floats, Ints, Record, Records, X
from vetowatch.runtime.jit import compiled, hot
from vetowatch.runtime.sums import dot, subtract


class Training(NamedTuple):
    """What a fit tells the voters."""

    scores: Floats  # in units of their standard deviation
    regressors: Floats  # whitened, by column
    clustering: float  # of volatility; 1 if there is none
    uncertainty: float  # the standard error of the log of the long-run scale
    rows: int  # that follow the last break that was taken out


@compiled
def fit(
    m: int, ring: Floats, lags: Ints, zone: Floats, series: Record, columns: Records, factor: Floats, rule: Record
) -> tuple[Training, float]:
    """Also returns how far levels have moved, since they are measured with the regressors at their centres."""
    values = responses(ring, m + rule.warmup - rule.rate, zone, series, columns)
    for age in range(min(MAX_ORDER + 1, len(values))):
        series.expected.latest[age] = values[-1 - age]
    earlier = columns.copy()
    table = training_table(ring, series.life.count, values, m, lags, columns)
    width, is_related = ring.shape[1] - X, series.relation.in_use and not series.expected.provisional
    if is_related and series.relation.is_uneven:  # the curves explain most of y, and a line on top would blur that
        for j in range(1, width + 1):
            columns[j].spread = 0.0
    training = _fit_table(table, values, lags, series, columns, factor, rule)
    if is_related:
        _describe_relation(table, ring, series, columns)
    _fit_plainly(table, is_related, series, columns, rule)

    moved, may_carry = 0.0, rule.calibrated and series.noise.kind != Kind.FLAT.value
    for j in range(1, width + 1):
        moved += earlier[j].coefficient * (columns[j].centre - earlier[j].centre)
        if may_carry and columns[j].low == columns[j].high and earlier[j].coefficient:
            _carry_over(earlier[j], j, columns, factor)
            series.diagnostics.flags &= ~DROPPED
    return training, moved


@hot
def make_baseline(series: Record, columns: Records) -> None:
    series.expected.level, series.expected.usual_profile = columns[-1].centre, series.expected.profile
    for column in columns:
        column.anchor, column.slope = column.centre, column.coefficient


@hot
def _describe_relation(table: Floats, ring: Floats, series: Record, columns: Records) -> None:
    """Let the slope voters watch the regressors, and put y back in the table, in place of its standardised value."""
    m = table.shape[1]
    series.diagnostics.flags &= ~DROPPED
    for j in range(1, len(columns) - 1):
        column = columns[j]
        column.spread = np.sqrt(dot(table[j], table[j]) / m)
        column.low, column.high = column.curve.knots[0], column.curve.knots[column.curve.size - 1]
    for t in range(m):
        given = ring[(series.life.count - m + t) % len(ring)]
        e, u, _ = relation.expected(given, series.relation, columns)
        table[-1, t] = e + (table[-1, t] + columns[-1].centre - series.relation.base) * u / series.relation.scale


@compiled
def _fit_plainly(table: Floats, is_related: bool, series: Record, columns: Records, rule: Record) -> None:
    """Whitening fits the changes from row to row, where noise in a regressor flattens its slope. This does not."""
    plain, factor = columns, np.zeros((len(columns), len(columns)))
    has_memory = rule.calibrated and len(columns) > 2 and noise.persistence(series.noise) > tuning.FLATTENING_MEMORY
    level = columns[-1].centre + columns[0].coefficient / max(1 - noise.persistence(series.noise), 1e-9)
    if is_related or has_memory:
        plain, basis = columns.copy(), table.copy()
        orthogonalise(basis, plain, factor)
        for _ in range(tuning.HUBER_ROUNDS):
            limit = tuning.CLIP * root_mean_square(_clipped_twice(basis[-1]))
            absorb(basis, clipped(basis[-1], limit), basis[-1], factor)
        back_substitute(factor, plain)
        level = plain[0].coefficient + (0.0 if is_related else columns[-1].centre)
    for j in range(len(columns)):
        columns[j].plain = plain[j].coefficient
    columns[-1].plain = level


@hot
def _carry_over(earlier: Record, j: int, columns: Records, factor: Floats) -> None:
    """A regressor that stood still through this training keeps what was known of it, with a few rows' weight."""
    column = columns[j]
    column.coefficient, column.plain, column.spread = earlier.coefficient, earlier.plain, earlier.spread
    column.low, column.high = min(earlier.low, column.low), max(earlier.high, column.high)
    factor[j, j], factor[j, -1] = tuning.CARRIED_ROWS * earlier.spread**2, earlier.coefficient


@compiled
def _fit_table(
    table: Floats, values: Floats, lags: Ints, series: Record, columns: Records, factor: Floats, rule: Record
) -> Training:
    own, m = series.noise, len(table[0])
    residuals, kept = _least_squares(table, columns, factor)
    own.order, own.sd = 0, root_mean_square(residuals)
    is_exact = own.sd <= rounding(np.zeros(len(columns)), columns) / 16
    own.kind = Kind.EXACT.value if is_exact else Kind.NOISY.value
    examined = residuals if is_exact else _clipped_twice(residuals)
    examine(examined, values, kept, lags, series, columns, rule)
    series.diagnostics.misfit = 0.0 if is_exact else misfit(examined, table, len(columns) - 2 - len(lags), columns)
    if rule.calibrated and is_flat(values[-m:], own, columns, factor):
        own.kind = Kind.FLAT.value
        return Training(flat_scores(values[-m:], columns[-1].centre, own), table, 1.0, 0.0, m)
    if not (rule.calibrated or is_exact):
        own.sigma = own.scale = np.sqrt(noise.bartlett(residuals, rule.bandwidth))
    if is_exact or not rule.calibrated:
        return Training(residuals, table, 1.0, 0.0, m)

    # A break among rows that were never monitored would pass for endless memory and blind the epoch.
    # After a renewal it is left in, since it is then a change that has still to raise its alarm.
    settled = 0
    if series.diagnostics.flags & BREAK and not series.life.renewed:
        residuals, settled = _take_out_breaks(table, residuals, own, columns, factor)
    inner = _clipped_twice(residuals)
    uncertainty = noise.autoregression(inner, own)
    regressors, z = _fit_whitened(table, own, columns, factor)
    factor[0, 0] = min(factor[0, 0], m - settled)  # only these rows vouch for the level
    if m < rule.train:  # the thresholds allow for the error in a scale from all `train` rows
        uncertainty = np.sqrt(uncertainty**2 + 1 / (2 * m))
    clustering = noise.describe(z, root_mean_square(inner), rule.bandwidth, own)
    return Training(z, regressors, clustering, uncertainty, m - settled)


@compiled
def _take_out_breaks(
    table: Floats, residuals: Floats, own: Record, columns: Records, factor: Floats
) -> tuple[Floats, int]:
    """Move the rows before each clear break to the level after it. Returns the residuals, and the last break."""
    settled = 0
    for _ in range(tuning.MOST_BREAKS):
        inner = _clipped_twice(residuals)
        at, evidence = best_break(inner)
        jump = noise.mean(residuals[at:]) - noise.mean(residuals[:at])
        is_visible = abs(jump) > tuning.VISIBLE_BREAK * root_mean_square(centred(inner[:at]))
        if evidence <= tuning.CLEAR_BREAK or not is_visible or len(residuals) - at < tuning.FEWEST_SETTLED:
            break
        subtract(table[-1, :at], -jump, table[0])
        residuals, _ = _least_squares(table, columns, factor)
        own.sd = max(root_mean_square(residuals), rounding(np.zeros(len(columns)), columns))
        settled = max(settled, at)
    return residuals, settled


@compiled
def _least_squares(table: Floats, columns: Records, factor: Floats) -> tuple[Floats, int]:
    """The residuals, and the number of columns kept."""
    basis = table.copy()
    kept = orthogonalise(basis, columns, factor)
    back_substitute(factor, columns)
    return basis[-1], kept


@compiled
def _clipped_twice(residuals: Floats) -> Floats:
    """Residuals with outliers pulled in, so that they cannot hide the memory of the rest."""
    once = centred(clipped(residuals, tuning.CLIP * root_mean_square(residuals)))
    return centred(clipped(once, tuning.CLIP * root_mean_square(once)))


@compiled
def _fit_whitened(table: Floats, own: Record, columns: Records, factor: Floats) -> tuple[Floats, Floats]:
    """Refit on filtered rows (Cochrane-Orcutt) with Huber's loss. Returns those rows and their scores."""
    basis = _whitened(table, own)
    regressors = basis.copy()
    kept = orthogonalise(basis, columns, factor)
    residuals = basis[-1]
    n = len(residuals)
    floor = rounding(np.zeros(len(columns)), columns)  # the filter may predict a pure cycle perfectly
    for iteration in range(tuning.HUBER_ROUNDS):
        if iteration < tuning.HUBER_SCALE_ROUNDS:
            own.clip = max(tuning.CLIP * root_mean_square(_clipped_twice(residuals)), floor)
        absorb(basis, clipped(residuals, own.clip), residuals, factor)
    back_substitute(factor, columns)
    scores = clipped(residuals, own.clip)
    own.sigma = max(np.sqrt(dot(scores, scores) / (n - kept)), floor)
    return regressors, scores / own.sigma


@compiled
def _whitened(table: Floats, own: Record) -> Floats:
    order, m = own.order, table.shape[1]
    out = np.ones((len(table), m - order))
    for i in range(1, len(table)):
        out[i, :] = 0.0
        subtract(out[i], -1.0, table[i, order:])
        for j in range(order):
            subtract(out[i], own.ar[j], table[i, order - 1 - j :])
    return out
