"""Checks on a training sample. They become the series' warnings."""

import numpy as np

from vetowatch.arrays import Floats, Ints, Record, Records
from vetowatch.engine.jit import compiled, hot
from vetowatch.engine.layout import Doubt
from vetowatch.engine.sums import dot

_BREAK, _UNIT_ROOT, _SEASON = Doubt.BREAK.value, Doubt.UNIT_ROOT.value, Doubt.SEASON.value
_DROPPED, _FEW_ROWS, _EXACT = Doubt.DROPPED.value, Doubt.FEW_ROWS.value, Doubt.EXACT.value
_COUNTER = Doubt.COUNTER.value

ROWS_PER_COEFFICIENT = 10
CLEAR_BREAK = 5.0  # a t statistic
_LONGEST_SEASON = 2016  # a week of five-minute samples; bounds the cost on long training samples


@compiled
def examine(e: Floats, values: Floats, kept: int, rule: Record, lags: Ints, series: Record, columns: Records) -> None:
    """Record in `series` what looks wrong with y's `values` and their centred residuals `e`."""
    m, coefficients = len(e), len(columns) - 1
    series.doubts = 0
    if kept < coefficients:
        series.doubts |= _DROPPED
    if m < ROWS_PER_COEFFICIENT * coefficients:
        series.doubts |= _FEW_ROWS
    if rule.by_precedent and not rule.rate and not series.exact and _only_rises(values):
        series.doubts |= _COUNTER
        return
    if series.exact or dot(e, e) == 0:
        series.doubts |= _EXACT if series.exact else 0
        return
    series.season = _season(e)
    at, evidence = best_break(e)
    if series.season:
        series.doubts |= _SEASON
        for lag in lags:
            if lag == series.season:  # that remedy has been taken
                series.doubts &= ~_SEASON
    elif evidence > CLEAR_BREAK:
        series.doubts |= _BREAK
        series.break_at = series.start + at
    elif not rule.by_precedent and _lag_one(e) > max(1 - 15 / m, 0.8):  # where Dickey and Fuller stop rejecting
        series.doubts |= _UNIT_ROOT


@hot
def _only_rises(values: Floats) -> bool:
    """As a counter does, but for a restart or two."""
    rises = falls = 0
    for t in range(1, len(values)):
        rises += values[t] > values[t - 1]
        falls += values[t] < values[t - 1]
    return rises > max(len(values) / 4, 100 * falls)


@hot
def _refined(e: Floats, period: int) -> int:
    """The autocorrelation's peak is blunt. The period whose mean cycle leaves the least unexplained is not."""
    best, least, total = period, np.inf, dot(e, e)
    for candidate in range(period - period // 8, period + period // 8 + 1):
        left = total
        for phase in range(candidate):
            rows = own = 0.0
            for t in range(phase, len(e), candidate):
                rows, own = rows + 1, own + e[t]
            left -= own * own / rows
        if left / (len(e) - candidate) < least:
            best, least = candidate, left / (len(e) - candidate)
    return best


@compiled
def _lag_one(e: Floats) -> float:
    total = dot(e, e)
    return dot(e[1:], e) / total if total > 0 else 1.0


@compiled
def best_break(e: Floats) -> tuple[int, float]:
    """The likeliest shift in mean, and its t statistic allowing for first-order memory in what remains."""
    m = len(e)
    sums, gains = np.cumsum(e), np.zeros(m)
    for t in range(5, m - 4):
        gains[t] = sums[t - 1] ** 2 * m / (t * (m - t))
    at = max(int(gains.argmax()), 1)
    explained, before = gains[at], sums[at - 1] if gains[at] else 0.0
    rest, earlier, later = e.copy(), before / at, -before / (m - at)
    for t in range(m):
        rest[t] -= earlier if t < at else later
    variance = dot(rest, rest) / m
    if variance <= 1e-9 * explained / m:
        return at, np.inf
    rho = min(max(_lag_one(rest), 0.0) + 8 / m, 1.0)  # fitting a break hides some of the memory
    return at, float(np.sqrt(explained * (1 - rho) / (variance * (1 + rho))))


@compiled
def _season(e: Floats) -> int:
    """The period of a strong cycle, or 0: the first high peak of the autocorrelation after a trough."""
    m = len(e)
    sums = _lagged_products(e, min(m * 2 // 5, _LONGEST_SEASON))
    high = max(0.5, 4 / np.sqrt(m))
    trough, period, peak = 1.0, 0, high
    for lag in range(1, len(sums)):
        correlation = sums[lag] / (m - lag)
        if correlation > peak and correlation - trough > high + 0.1:
            period, peak = lag, correlation
        elif period:
            return _refined(e, period)
        trough = min(trough, correlation)
    return 0


@compiled
def _lagged_products(e: Floats, longest: int) -> Floats:
    """Σ z[t] · z[t + lag] for each lag up to `longest`, where z is `e` standardised.

    With the lags innermost, the processor takes many at once and yet adds each one's terms in order.
    """
    m, lanes = len(e), (longest // 32 + 1) * 32
    z, sums = np.zeros(m + lanes + 4, np.float32), np.zeros(lanes, np.float32)
    scale = 1 / np.sqrt(dot(e, e) / m)
    for t in range(m):
        z[t] = e[t] * scale
    for t in range(0, m, 4):
        a, b, c, d = z[t:], z[t + 1 :], z[t + 2 :], z[t + 3 :]
        a0, b0, c0, d0 = a[0], b[0], c[0], d[0]
        for lag in range(min(lanes, (m - t + 31) // 32 * 32)):
            sums[lag] += (a0 * a[lag] + b0 * b[lag]) + (c0 * c[lag] + d0 * d[lag])
    return sums[: longest + 1].astype(np.float64)
