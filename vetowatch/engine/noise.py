"""What the training residuals say about the noise: its scale, memory, tails and volatility."""

import numpy as np

from vetowatch.arrays import Floats, Record
from vetowatch.engine.jit import compiled, hot
from vetowatch.engine.layout import MAX_ORDER
from vetowatch.engine.sums import dot

CLIP = 3.0  # in standard deviations
_PENALTY = 4.0  # for each order of the autoregression: between AIC and BIC, as too low an order costs more
_MEMORY = 0.9  # of the volatility estimate


@hot
def limited(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@compiled
def clipped(values: Floats, limit: float) -> Floats:
    out = np.empty(len(values))
    for t in range(len(values)):
        out[t] = limited(values[t], limit)
    return out


@compiled
def root_mean_square(values: Floats) -> float:
    return float(np.sqrt(dot(values, values) / len(values)))


@compiled
def mean(values: Floats) -> float:
    return dot(values, np.ones(len(values))) / len(values)


@compiled
def centred(values: Floats) -> Floats:
    out = values.copy()
    centre = mean(values)
    for t in range(len(out)):
        out[t] -= centre
    return out


@compiled
def bartlett(e: Floats, bandwidth: int) -> float:
    """The long-run variance γ_0 + 2 Σ (1 − j/(H+1)) γ_j."""
    total = dot(e, e)
    for j in range(1, min(bandwidth, len(e) - 1) + 1):
        total += 2 * (1 - j / (bandwidth + 1)) * dot(e[j:], e)
    return total / len(e)


@compiled
def excess_memory(values: Floats, bandwidth: int, errors: float) -> float:
    """Long-run over plain variance if it exceeds 1 by so many standard errors, else 1."""
    ratio = bartlett(values, bandwidth) * len(values) / dot(values, values)
    return float(ratio) if ratio > 1 + errors * np.sqrt(4 * bandwidth / (3 * len(values))) else 1.0


@compiled
def autoregression(e: Floats, series: Record) -> float:
    """Fit the whitening filter by Burg's method, with the order chosen by penalised likelihood.

    The order is at least 1, since memory too weak to be significant still raises the false-alarm rate.
    Returns the standard error of log(1 − Σφ), by which the long-run scale is uncertain.
    """
    n = len(e)
    forward, backward = e.copy(), e.copy()
    ar, older = np.zeros(MAX_ORDER), np.zeros(MAX_ORDER)
    score, best = 0.0, np.inf
    for order in range(1, min(MAX_ORDER, max(1, n // 25)) + 1):
        f, b = forward[order:], backward[: n - order]
        energy = dot(f, f) + dot(b, b)
        reflection = limited(2 * dot(f, b) / energy, 1 - 1e-9) if energy > 0 else 0.0
        for t in range(len(f)):
            f[t], b[t] = f[t] - reflection * b[t], b[t] - reflection * f[t]
        for j in range(order - 1):
            older[j] = ar[j]
        for j in range(order - 1):
            ar[j] -= reflection * older[order - 2 - j]
        ar[order - 1] = reflection
        score += n * np.log1p(-reflection * reflection) + _PENALTY
        if score < best:
            best, series.order = score, order
            for j in range(MAX_ORDER):
                series.ar[j] = ar[j]
    return _remove_bias(series, n)


@compiled
def _remove_bias(series: Record, n: int) -> float:
    """Fitting the mean pulls Σφ down by about (q + 3Σφ)/n. Put that back, short of a unit root."""
    total = persistence(series)
    corrected = min(total + (series.order + 3 * max(total, 0.0)) / n, max(total, 1 - 1 / n))
    series.ar[0] += corrected - total
    gap = max(1 - corrected, 1e-9)
    return float(np.sqrt((series.order * gap + 2 * max(corrected, 0.0)) / (n * gap)))


@hot
def persistence(series: Record) -> float:
    """Σφ: 0 for white noise, 1 at a unit root."""
    total = 0.0
    for j in range(series.order):
        total += series.ar[j]
    return total


@hot
def without_echo(error: float, series: Record, limit: float) -> float:
    """The filter repeats a lone outlier in the next rows' errors, but not a shock that lingers in the series.

    Which it was shows now: take the smaller of the error with and without that echo.
    """
    cleaned = error
    for j in range(series.order):
        cleaned += series.ar[j] * series.excess[j]
    error = cleaned if abs(cleaned) < abs(error) else error
    for j in range(series.order - 1, 0, -1):
        series.excess[j] = series.excess[j - 1]
    series.excess[0] = error - limited(error, limit)
    return error


@hot
def calm(series: Record) -> float:
    """The factor, at most 1, that brings a residual from a volatile spell back to the usual scale."""
    return float(1 / np.sqrt(series.volatility / series.surge)) if series.volatility > series.surge else 1.0


@hot
def track_volatility(series: Record, z: float) -> None:
    """Follow the variance through successive differences, which a shift in level disturbs only once."""
    change = min(0.5 * (z - series.previous) ** 2, CLIP**2 * max(series.volatility, 1.0))
    series.volatility = _MEMORY * series.volatility + (1 - _MEMORY) * change
    series.previous = z


@compiled
def skewness(z: Floats) -> float:
    """Of standardised values, in absolute size, less two standard errors of a Gaussian sample's."""
    return float(max(abs(dot(z * z, z)) / len(z) - 2 * np.sqrt(6 / len(z)), 0.0))


@compiled
def cumulant(z: Floats, shift: float) -> tuple[float, float]:
    """log mean exp(±shift · z), never below the Gaussian's shift²/2."""
    tilts = np.empty(len(z))
    for t in range(len(z)):
        tilts[t] = _exp(limited(shift * z[t], 600.0))
    return max(np.log(mean(tilts)), shift**2 / 2), max(np.log(mean(1 / tilts)), shift**2 / 2)


@hot
def _exp(x: float) -> float:
    """exp(x / 1024) by its series, squared ten times. Unlike np.exp, the processor takes several at once.

    The relative error is 1e-12 up to |x| = 20, and 0.3% at 600.
    """
    power = 1.0
    for n in range(6, 0, -1):
        power = 1 + power * (x * (1 / (1024 * n)))
    for _ in range(10):
        power *= power
    return power
