"""Checks on a training sample. They become the series' warnings."""

import numpy as np

from vetowatch.arrays import Floats, Record, Records
from vetowatch.engine.jit import approximate, compiled
from vetowatch.engine.layout import Doubt
from vetowatch.engine.regression import dot

_BREAK, _UNIT_ROOT, _SEASON = Doubt.BREAK.value, Doubt.UNIT_ROOT.value, Doubt.SEASON.value
_DROPPED, _FEW_ROWS, _EXACT = Doubt.DROPPED.value, Doubt.FEW_ROWS.value, Doubt.EXACT.value

ROWS_PER_COEFFICIENT = 10
CLEAR_BREAK = 5.0  # a t statistic
_LONGEST_SEASON = 2016  # a week of five-minute samples; bounds the cost on long training samples


@compiled
def examine(e: Floats, kept: int, series: Record, columns: Records) -> None:
    """Record in `series` what looks wrong with the centred residuals `e`."""
    m, coefficients = len(e), len(columns) - 1
    series.doubts = 0
    if kept < coefficients:
        series.doubts |= _DROPPED
    if m < ROWS_PER_COEFFICIENT * coefficients:
        series.doubts |= _FEW_ROWS
    if series.exact or dot(e, e) == 0:
        series.doubts |= _EXACT if series.exact else 0
        return
    series.season = _season(e)
    at, evidence = best_break(e)
    if series.season:
        series.doubts |= _SEASON
    elif evidence > CLEAR_BREAK:
        series.doubts |= _BREAK
        series.break_at = series.start + at
    elif _lag_one(e) > max(1 - 15 / m, 0.8):  # about where a Dickey-Fuller test stops rejecting
        series.doubts |= _UNIT_ROOT


@compiled
def _lag_one(e: Floats) -> float:
    total = dot(e, e)
    return dot(e[1:], e) / total if total > 0 else 1.0


@compiled
def best_break(e: Floats) -> tuple[int, float]:
    """The likeliest shift in mean, and its t statistic allowing for first-order memory in what remains."""
    m = len(e)
    at, explained, before, total = 1, 0.0, 0.0, 0.0
    for t in range(1, m - 4):
        total += e[t - 1]
        if t >= 5 and total * total * m > explained * (t * (m - t)):
            at, explained, before = t, total * total * m / (t * (m - t)), total
    rest, earlier, later = e.copy(), before / at, -before / (m - at)
    for t in range(m):
        rest[t] -= earlier if t < at else later
    variance = dot(rest, rest) / m
    if variance <= 1e-9 * explained / m:
        return at, np.inf
    rho = min(max(_lag_one(rest), 0.0) + 8 / m, 1.0)  # fitting a break hides some of the memory
    return at, float(np.sqrt(explained * (1 - rho) / (variance * (1 + rho))))


@approximate
def _season(e: Floats) -> int:
    """The period of a strong cycle, or 0: the first high peak of the autocorrelation after a trough."""
    m = len(e)
    z = (e * (1 / np.sqrt(dot(e, e) / m))).astype(np.float32)  # precise enough, and twice as fast
    high = max(0.5, 4 / np.sqrt(m))
    trough, period, peak = 1.0, 0, high
    for lag in range(1, min(m * 2 // 5, _LONGEST_SEASON) + 1):
        later, total = z[lag:], np.float32(0)
        for t in range(m - lag):
            total += later[t] * z[t]
        correlation = float(total) / (m - lag)
        if correlation > peak and correlation - trough > high + 0.1:
            period, peak = lag, correlation
        elif period:
            return period
        trough = min(trough, correlation)
    return 0
