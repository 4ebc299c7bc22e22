"""What the training residuals say about the noise: its scale, memory, tails and volatility."""

from enum import IntEnum

import numpy as np

from vetowatch.limits import tuning
from vetowatch.model.robust import limited
from vetowatch.runtime.arrays import Floats, Record, record
from vetowatch.runtime.jit import compiled, hot
from vetowatch.runtime.sums import dot

MAX_ORDER = 8  # of the autoregression that whitens the noise


class Kind(IntEnum):
    UNKNOWN = 0  # there has been no fit
    NOISY = 1
    FLAT = 2  # nearly every training row had one value
    EXACT = 3  # the fit left nothing but rounding


STATE = record(
    ("sd", "<f8"),  # of the training residuals
    ("sigma", "<f8"),  # the standard deviation of one score
    ("scale", "<f8"),  # its long-run counterpart, in which the CUSUMs measure
    ("clip", "<f8"),  # scores are limited to ± this
    ("previous", "<f8"),  # the last innovation, in units of `sigma`
    ("volatility", "<f8"),  # recent variance over the training sample's
    ("surge", "<f8"),  # volatility above this scales the scores down
    ("ar", "<f8", MAX_ORDER),
    ("excess", "<f8", MAX_ORDER),  # what clipping took off the latest residuals, newest first
    ("order", "i1"),  # of the autoregression
    ("kind", "i1"),
)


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
def autoregression(e: Floats, noise: Record) -> float:
    """Fit the whitening filter by Burg's method, with the order chosen by penalised likelihood.

    The order is at least 1, since memory too weak to be significant still raises the false-alarm rate.
    Returns the standard error of log(1 − Σφ), by which the long-run scale is uncertain.
    """
    n = len(e)
    forward, backward = e.copy(), e.copy()
    ar, older = np.zeros(MAX_ORDER), np.zeros(MAX_ORDER)
    score, best = 0.0, np.inf
    for order in range(1, min(MAX_ORDER, max(1, n // tuning.ROWS_AN_ORDER)) + 1):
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
        score += n * np.log1p(-reflection * reflection) + tuning.ORDER_PENALTY
        if score < best:
            best, noise.order = score, order
            for j in range(MAX_ORDER):
                noise.ar[j] = ar[j]
    return _remove_bias(noise, n)


@compiled
def _remove_bias(noise: Record, n: int) -> float:
    """Fitting the mean pulls Σφ down by about (q + 3Σφ)/n. Put that back, short of a unit root."""
    total = persistence(noise)
    corrected = min(total + (noise.order + 3 * max(total, 0.0)) / n, max(total, 1 - 1 / n))
    noise.ar[0] += corrected - total
    gap = max(1 - corrected, 1e-9)
    return float(np.sqrt((noise.order * gap + 2 * max(corrected, 0.0)) / (n * gap)))


@hot
def persistence(noise: Record) -> float:
    """Σφ: 0 for white noise, 1 at a unit root."""
    total = 0.0
    for j in range(noise.order):
        total += noise.ar[j]
    return total


def kept_by_filter(noise: Record) -> float:
    """1 − Σφ: the share of a lasting step that whitening leaves in each residual."""
    return max(1 - sum(noise["ar"][: noise["order"]].tolist(), 0.0), 1e-9)


@compiled
def describe(z: Floats, spread: float, bandwidth: int, noise: Record) -> float:
    """Set the long-run scale and the volatility, from the training scores and the noise's `spread` before whitening.

    Returns how much volatility clusters: 1 if it does not.
    """
    noise.scale = _long_run_scale(z, spread, bandwidth, noise)
    clustering = excess_memory(centred(np.abs(z)), bandwidth, tuning.CLUSTERING_ERRORS)
    noise.surge = 1.0 if clustering > 1 else tuning.SURGE
    noise.volatility, noise.previous = 1.0, 0.0
    for value in z[-tuning.VOLATILITY_ROWS :]:
        track_volatility(noise, value)
    return clustering


@compiled
def _long_run_scale(z: Floats, spread: float, bandwidth: int, noise: Record) -> float:
    memory = excess_memory(z, bandwidth, 1.0)
    if noise.order > 1:  # a sign of slowly fading memory, which no short filter removes whole
        memory = max(memory, excess_memory(z, tuning.LONG_BANDWIDTH * bandwidth, 0.0))
    scale = noise.sigma * np.sqrt(memory)
    # Sampled counters and rounded gauges cancel their own errors. Taking credit for that would alarm on
    # drifts far too small to see, so such noise is treated as no quieter than independent noise.
    if persistence(noise) < -tuning.CANCELLING_ERRORS * np.sqrt(noise.order / len(z)):
        scale = max(scale, spread * (1 - persistence(noise)) * np.sqrt(memory))
    return float(scale)


@hot
def without_echo(error: float, noise: Record, limit: float) -> float:
    """The filter repeats a lone outlier in the next rows' errors, but not a shock that lingers in the series.

    Which it was shows now: take the smaller of the error with and without that echo.
    """
    cleaned = error
    for j in range(noise.order):
        cleaned += noise.ar[j] * noise.excess[j]
    error = cleaned if abs(cleaned) < abs(error) else error
    for j in range(noise.order - 1, 0, -1):
        noise.excess[j] = noise.excess[j - 1]
    noise.excess[0] = error - limited(error, limit)
    return error


@hot
def calming(noise: Record) -> float:
    """The factor, at most 1, that brings a residual from a volatile spell back to the usual scale."""
    return float(1 / np.sqrt(noise.volatility / noise.surge)) if noise.volatility > noise.surge else 1.0


@hot
def track_volatility(noise: Record, z: float) -> None:
    """Follow the variance through successive differences, which a shift in level disturbs only once."""
    change = min(0.5 * (z - noise.previous) ** 2, tuning.CLIP**2 * max(noise.volatility, 1.0))
    noise.volatility = tuning.VOLATILITY_MEMORY * noise.volatility + (1 - tuning.VOLATILITY_MEMORY) * change
    noise.previous = z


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
