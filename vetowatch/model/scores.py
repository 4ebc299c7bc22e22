"""From a row's value to its *score*: the recursive residual of its regression, whitened and clipped.

If nothing has changed, the scores are close to independent Gaussian noise, which the CUSUMs' thresholds assume.
"""

import numpy as np

from vetowatch.model.expectation import is_plain, response
from vetowatch.model.noise import MAX_ORDER, Kind, calming, track_volatility, without_echo
from vetowatch.model.regression import include, predict, rounding
from vetowatch.model.robust import limited
from vetowatch.runtime.arrays import Floats, Ints, Record, Records, X, Y
from vetowatch.runtime.jit import hot

_UNPREDICTABLE = 1e12  # a row with more leverage than this says nothing about the fitted model
_WILDEST = 1e6  # times the clip: an innovation is kept within this, so that its square stays finite


@hot
def whiten(out: Floats, row: Record, ring: Floats, lags: Ints, zone: Floats, series: Record, columns: Records) -> None:
    """The centred regression row, less the autoregression's share of those before it. Positions before 0 wrap round."""
    width, plain = ring.shape[1] - X, is_plain(series)
    for j in range(len(out)):
        out[j] = 0.0
    out[0] = 1.0
    for j in range(width):
        columns[1 + j].given = ring[row.at, X + j]
    for age in range(series.noise.order + 1):
        weight = -series.noise.ar[age - 1] if age else 1.0
        for j in range(width):
            out[1 + j] += weight * (ring[row.at - age, X + j] - columns[1 + j].centre)
        for j in range(len(lags) + 1):
            back = age + (lags[j] if j < len(lags) else 0)
            if plain:
                value = ring[row.at - back, Y]
            elif back <= MAX_ORDER:  # as it was: the profile has learnt from it since
                value = series.expected.latest[back]
            else:
                value = response(ring, row.at - back, zone, series, columns)
            out[1 + width + j] += weight * (value - columns[1 + width + j].centre)


@hot
def apply(
    whitened: Floats,
    spare: Floats,
    may_learn: bool,
    row: Record,
    series: Record,
    columns: Records,
    factor: Floats,
    rule: Record,
) -> None:
    """Sets the row's residual and score. If it `may_learn`, the fit takes the row in."""
    noise = series.noise
    for j in range(len(whitened)):
        columns[j].latest = spare[j] = whitened[j]
    row.residual, leverage = predict(spare, factor)
    row.widening, row.rounding = np.sqrt(1 + leverage), rounding(whitened, columns)
    row.innovation = row.score = 0.0
    if noise.kind == Kind.EXACT.value or not rule.calibrated:
        return

    # After a change, the lags and the filter reach back to the old level for a while.
    slack = np.inf if row.number - series.life.since <= rule.warmup + noise.order else row.slack
    if noise.kind == Kind.FLAT.value:  # no noise to measure by, so each departure counts as an outlier
        if abs(row.residual) > row.rounding * row.widening + slack:
            row.innovation = row.score = noise.clip if row.residual > 0 else -noise.clip
    elif leverage < _UNPREDICTABLE:
        error = without_echo(row.residual - limited(row.residual, slack), noise, noise.clip * row.widening)
        row.innovation = limited(error / row.widening, _WILDEST * noise.clip)
        row.score = limited(row.innovation * calming(noise), noise.clip)
        if may_learn:
            whitened[-1] = (whitened[-1] - row.residual) + limited(row.innovation, noise.clip) * row.widening
            include(whitened, factor)
    track_volatility(noise, row.innovation / noise.sigma)
