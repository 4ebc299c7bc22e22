"""One monitored observation: its residual, and each voter's verdict. Any one voter can raise the alarm."""

import numpy as np

from vetowatch.arrays import Floats, Record, Records
from vetowatch.engine.jit import hot
from vetowatch.engine.layout import DOWN, LEVEL, PAGE_SHIFTS, SLOPES, UP, VARIANCE
from vetowatch.engine.noise import calm, limited, track_volatility, without_echo
from vetowatch.engine.regression import include, predict, rounding

_UNPREDICTABLE = 1e12  # a row with more leverage than this says nothing about the fitted model
# While the recent level voter has this much evidence, the fit stops learning. Otherwise a short training
# sample with lags would take a shift for a stronger lag, and explain it away before it could alarm.
_SUSPICIOUS = 4.0


@hot
def vote_exact(row: Floats, spare: Floats, columns: Records, factor: Floats, out: Record) -> bool:
    """After a perfect fit there is no noise to sum: any residual beyond rounding is a change."""
    _copy(row, spare)
    out.residual, leverage = predict(spare, factor)
    out.cusum = out.residual
    out.boundary = rounding(row, columns) * np.sqrt(1 + leverage)
    return bool(abs(out.cusum) > out.boundary)


@hot
def vote_paper(row: Floats, shape: float, series: Record, factor: Floats, out: Record) -> bool:
    """The published rule: |Q(k)| ≥ C · min_j boundary_j(k)."""
    out.residual, _ = predict(row, factor)
    series.walk += out.residual
    out.cusum, out.boundary = series.walk, series.veto * shape
    return bool(abs(out.cusum) >= out.boundary)


@hot
def vote_calibrated(
    row: Floats,
    spare: Floats,
    shape: float,
    slack: float,
    restraint: float,
    series: Record,
    columns: Records,
    factor: Floats,
    out: Record,
) -> tuple[bool, float]:
    """The veto and Page's CUSUMs, all on one score: the whitened, clipped recursive residual.

    An error within `slack` counts for nothing, and `restraint` widens the scale. Also returns the score.
    """
    n = series.count - series.start  # m + k
    _copy(row, spare)
    out.residual, leverage = predict(spare, factor)
    residual = score = 0.0
    if series.flat:  # no noise to measure by, so each departure counts as an outlier, whatever its size
        if abs(out.residual) > rounding(row, columns) * np.sqrt(1 + leverage) + slack:
            residual = score = series.clip if out.residual > 0 else -series.clip
    elif leverage < _UNPREDICTABLE:
        inflation = np.sqrt(1 + leverage)
        error = without_echo(out.residual - limited(out.residual, slack), series, series.clip * inflation)
        residual = limited(error / inflation, 1e6 * series.clip)
        score = limited(residual * calm(series), series.clip)
        if max(columns[0].page[0, UP], columns[0].page[0, DOWN]) < _SUSPICIOUS and not series.rehearsing:
            _copy(row, spare)
            spare[-1] = (row[-1] - out.residual) + limited(residual, series.clip) * inflation
            include(spare, factor)
    track_volatility(series, residual / series.sigma)

    # With a constant alone and no clipping this is exactly the paper's Q(k). With regressors it keeps
    # that distribution wherever they wander, which the plain sum of residuals does not.
    series.walk += score / np.sqrt(n * (n - 1.0))
    out.cusum = n * series.walk
    out.boundary = (series.veto * shape + series.allowance) * restraint
    fired = abs(out.cusum) >= out.boundary

    z = score / (series.scale * restraint)
    fired |= _page(columns[0], z, 1.0, out, LEVEL)
    for j in range(1, len(columns) - 1):
        if columns[j].limit[0] < np.inf:
            fired |= _page(columns[j], z, slope_weight(row[j], columns[j]), out, SLOPES)
    if columns[-1].limit[0] < np.inf:
        surprise = abs(limited(residual, series.clip)) / series.sigma - series.size_mean
        series.size_mean += surprise / n
        fired |= _page(columns[-1], surprise / (series.size_sd * restraint), 1.0, out, VARIANCE)
    return bool(fired), score / series.scale


@hot
def is_stirring(columns: Records) -> bool:
    """Whether Page's voters hold evidence that a renewal would throw away."""
    for column in columns:
        recent, sustained = column.page[0], column.page[1]
        if max(recent[UP], recent[DOWN]) > _SUSPICIOUS or max(sustained[UP], sustained[DOWN]) > 1.5 * _SUSPICIOUS:
            return True
    return False


@hot
def slope_weight(x: float, column: Record) -> float:
    """A centred regressor in standard deviations, limited so that no one row decides."""
    return limited(x / column.spread, 1.5)


@hot
def _page(column: Record, z: float, weight: float, out: Record, watch: int) -> bool:
    """Page's CUSUM of the log likelihood ratio for `z` having moved by ±shift · weight."""
    fired = False
    for i, shift in enumerate(PAGE_SHIFTS):
        evidence, cost = shift * weight * z, weight * weight
        up = max(column.page[i, UP] + evidence - cost * column.cumulant[i, UP], 0.0)
        down = max(column.page[i, DOWN] - evidence - cost * column.cumulant[i, DOWN], 0.0)
        column.page[i, UP], column.page[i, DOWN] = up, down
        if column.limit[i] < np.inf:
            fraction = max(up, down) / column.limit[i]
            if not fraction <= out.votes[watch, i]:  # also true of the NaN that it starts as
                out.votes[watch, i] = fraction
            fired |= fraction >= 1
    return fired


@hot
def _copy(source: Floats, target: Floats) -> None:
    for j in range(len(source)):
        target[j] = source[j]
