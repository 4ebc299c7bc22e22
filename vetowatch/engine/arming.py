"""Set an epoch's thresholds: the plan's, widened for whatever in its scores is not Gaussian white noise."""

import numpy as np

from vetowatch.arrays import Floats, Record, Records
from vetowatch.engine import noise
from vetowatch.engine.jit import compiled
from vetowatch.engine.layout import DOWN, LEVEL, PAGE_SHIFTS, SLOPES, UP, VARIANCE
from vetowatch.engine.voters import slope_weight

# Columns of a plan's table of thresholds. Each row is for one degree of uncertainty about the scale.
UNCERTAINTY, VETO, PAGE = 0, 1, 2

_SURGE = 1.6  # where volatility does not cluster, only a rise beyond this factor is taken for real
_WANDER = 1.5  # widens the scale of what may be a random walk, whose drift no CUSUM can tell from change


@compiled
def arm_voters(
    rule: Record,
    regressors: Floats,
    z: Floats,
    spread: float,
    series: Record,
    columns: Records,
    limits: Floats,
) -> None:
    """`z` are the training scores, and `spread` the noise's standard deviation before whitening."""
    series.scale = _long_run_scale(z, spread, series, rule.bandwidth)
    if rule.by_precedent and noise.persistence(series) > max(1 - 12 / len(z), 0.95):
        series.scale *= _WANDER
    sizes = np.abs(z)
    series.size_mean = noise.mean(sizes)
    sizes = noise.centred(sizes)
    series.size_sd = max(noise.root_mean_square(sizes), 0.2)
    clustering = noise.excess_memory(sizes, rule.bandwidth, 2.0)
    series.surge = 1.0 if clustering > 1 else _SURGE
    series.volatility, series.previous = 1.0, 0.0
    for value in z[-50:]:
        noise.track_volatility(series, value)

    series.veto = series.scale * limits[VETO]
    # Cornish-Fisher: skew κ moves a sum's quantile by κ(c² − 1)/6 whatever its length, and c is near 3.6.
    # Where outliers come in bursts, a burst is the unit that is skewed.
    series.allowance = series.scale * 2.0 * noise.skewness(z) * clustering
    arm_page(columns[0], z, limits, LEVEL, clustering**0.25)
    if limits[PAGE + 2 * SLOPES] < np.inf:
        for j in range(1, len(columns) - 1):
            if columns[j].spread > 0:
                _arm_slope(columns[j], columns[0], regressors[j], z, limits, clustering**0.25)
    if limits[PAGE + 2 * VARIANCE] < np.inf:
        arm_page(columns[-1], sizes / series.size_sd, limits, VARIANCE, clustering**1.5)


@compiled
def _long_run_scale(z: Floats, spread: float, series: Record, bandwidth: int) -> float:
    memory = noise.excess_memory(z, bandwidth, 1.0)
    if series.order > 1:  # a sign of slowly fading memory, which no short filter removes whole
        memory = max(memory, noise.excess_memory(z, 3 * bandwidth, 0.0))
    scale = series.sigma * np.sqrt(memory)
    # Sampled counters and rounded gauges cancel their own errors. Taking credit for that would alarm on
    # drifts far too small to see, so such noise is treated as no quieter than independent noise.
    persistence = noise.persistence(series)
    if persistence < -3.5 * np.sqrt(series.order / len(z)):
        scale = max(scale, spread * (1 - persistence) * np.sqrt(memory))
    return float(scale)


@compiled
def arm_page(column: Record, z: Floats, limits: Floats, watch: int, widening: float) -> None:
    for i, shift in enumerate(PAGE_SHIFTS):
        column.cumulant[i, UP], column.cumulant[i, DOWN] = noise.cumulant(z, shift)
        column.limit[i] = limits[PAGE + 2 * watch + i] * widening


@compiled
def _arm_slope(column: Record, level: Record, x: Floats, z: Floats, limits: Floats, widening: float) -> None:
    """A slope's voters borrow the level's heavier tail, and allow for noise that grows with the regressor."""
    weighted = weights = 0.0
    for t in range(len(z)):
        square = slope_weight(x[t], column) ** 2
        weighted += square * z[t] ** 2
        weights += square
    unevenness = weighted / weights if weights > 0 else 1.0
    if unevenness < 1 + 2 * np.sqrt(1 / len(z)):
        unevenness = 1.0
    for i in range(len(PAGE_SHIFTS)):
        column.cumulant[i, :] = max(level.cumulant[i, UP], level.cumulant[i, DOWN])
        column.limit[i] = limits[PAGE + 2 * SLOPES + i] * widening * unevenness
