"""Checks on a training sample. They become the series' warnings."""

from enum import IntFlag

import numpy as np

from vetowatch.limits import tuning
from vetowatch.model.breaks import from_each_on, likeliest_length
from vetowatch.model.noise import Kind, centred, clipped
from vetowatch.runtime.arrays import Floats, Ints, Record, Records, record
from vetowatch.runtime.jit import compiled, hot
from vetowatch.runtime.sums import dot, subtract


class Flaw(IntFlag):
    """What looks unfit in a training sample."""

    BREAK = 1
    UNIT_ROOT = 2
    SEASON = 4
    DROPPED = 8
    FEW_ROWS = 16
    EXACT = 32
    COUNTER = 64
    NO_TIMES = 128
    BLIND_TO_ZERO = 256
    BLUNTED = 512
    LEFT_OUT = 1_024
    FASTER = 2_048


STATE = record(
    ("break_at", "<i8"),  # the index behind Flaw.BREAK
    ("misfit", "<f8"),  # see `misfit`
    ("period", "<i4"),  # the one behind Flaw.SEASON
    ("flags", "<i2"),
)

# Compiled code cannot read a flag's value.
BREAK, DROPPED = Flaw.BREAK.value, Flaw.DROPPED.value
_UNIT_ROOT, _SEASON, _FEW_ROWS = Flaw.UNIT_ROOT.value, Flaw.SEASON.value, Flaw.FEW_ROWS.value
_EXACT, _COUNTER = Flaw.EXACT.value, Flaw.COUNTER.value


@compiled
def examine(e: Floats, values: Floats, kept: int, lags: Ints, series: Record, columns: Records, rule: Record) -> None:
    """Record in `series` what looks wrong with y's `values` and their centred residuals `e`."""
    own, m, coefficients = series.diagnostics, len(e), len(columns) - 1
    own.flags = 0
    if kept < coefficients:
        own.flags |= DROPPED
    if m < tuning.ROWS_A_COEFFICIENT * coefficients:
        own.flags |= _FEW_ROWS
    if series.noise.kind == Kind.EXACT.value:
        own.flags |= _EXACT
        return
    if rule.calibrated and not rule.rate and _only_rises(values):
        own.flags |= _COUNTER
        return
    if dot(e, e) == 0:
        return
    own.period = _season(e)
    at, evidence = best_break(e)
    if own.period:
        own.flags |= _SEASON
        for lag in lags:
            if lag == own.period:  # that remedy has been taken
                own.flags &= ~_SEASON
    elif evidence > tuning.CLEAR_BREAK:
        own.flags |= BREAK
        own.break_at = series.life.start + at
    elif not rule.calibrated and _lag_one(e) > max(1 - tuning.UNIT_ROOT_ROWS / m, tuning.UNIT_ROOT_LEAST):
        own.flags |= _UNIT_ROOT


@compiled
def misfit(e: Floats, table: Floats, regressors: int, columns: Records) -> float:
    """In standard errors, how far the residuals bend with a regressor, or their sizes vary with one."""
    sizes, largest = centred(np.abs(e)), 0.0
    for j in range(1, regressors + 1):
        if columns[j].spread > 0:
            x = clipped(table[j] / columns[j].spread, tuning.CLIP)
            squares = centred(x * x)
            subtract(squares, dot(squares, x) / dot(x, x), x)
            cubes = centred(x * x * x)
            subtract(cubes, dot(cubes, x) / dot(x, x), x)
            for a, b in ((e, squares), (e, cubes), (sizes, x), (sizes, squares)):
                norm = np.sqrt(dot(a, a) / len(a)) * np.sqrt(dot(b, b))
                if norm > 0:
                    largest = max(largest, abs(dot(a, b)) / norm)
    return largest


@hot
def _only_rises(values: Floats) -> bool:
    """As a counter does, but for a restart or two."""
    rises = falls = 0
    for t in range(1, len(values)):
        rises += values[t] > values[t - 1]
        falls += values[t] < values[t - 1]
    return rises > max(len(values) * tuning.COUNTER_RISING_SHARE, tuning.COUNTER_RISES_A_FALL * falls)


@hot
def _refined(e: Floats, period: int) -> int:
    """The autocorrelation's peak is blunt. The period whose mean cycle leaves the least unexplained is not."""
    best, least, total = period, np.inf, dot(e, e)
    reach = period // tuning.CYCLE_SEARCH
    for candidate in range(period - reach, period + reach + 1):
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
    sums, gains = from_each_on(e), np.zeros(m)
    for t in range(tuning.BREAK_EDGE_ROWS, m + 1 - tuning.BREAK_EDGE_ROWS):
        gains[t] = sums[t] ** 2 * m / (t * (m - t))
    at = m - likeliest_length(gains)
    explained, before = gains[at], -sums[at] if gains[at] else 0.0
    rest, earlier, later = e.copy(), before / at, -before / (m - at)
    for t in range(m):
        rest[t] -= earlier if t < at else later
    variance = dot(rest, rest) / m
    if variance <= 1e-9 * explained / m:
        return at, np.inf
    rho = min(max(_lag_one(rest), 0.0) + tuning.BREAK_HIDDEN_MEMORY / m, 1.0)
    return at, float(np.sqrt(explained * (1 - rho) / (variance * (1 + rho))))


@compiled
def _season(e: Floats) -> int:
    """The period of a strong cycle, or 0: the first high peak of the autocorrelation after a trough."""
    m = len(e)
    sums = _lagged_products(e, min(m * 2 // 5, tuning.CYCLE_LONGEST))
    high = max(tuning.CYCLE_CORRELATION, tuning.CYCLE_ERRORS / np.sqrt(m))
    trough, period, peak = 1.0, 0, high
    for lag in range(1, len(sums)):
        correlation = sums[lag] / (m - lag)
        if correlation > peak and correlation - trough > high + tuning.CYCLE_TROUGH:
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
