"""Measures of a stretch of values that a few wild ones do not disturb."""

import numpy as np

from vetowatch.limits import tuning
from vetowatch.runtime.arrays import Floats
from vetowatch.runtime.jit import hot

REFERENCE_ROWS = 243  # that give the level before a change


@hot
def limited(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


def winsorised(values: Floats) -> Floats:
    """With the highest and lowest fifths pulled in to the rest."""
    ordered, cut = np.sort(values), len(values) // tuning.WINSORISED
    pulled_in: Floats = np.minimum(np.maximum(values, ordered[cut]), ordered[-1 - cut])
    return pulled_in


def typical(values: Floats) -> float:
    """
    >>> typical(np.array([1.0, 2, 3, 4, 1e9]))
    3.0
    """
    return float(mean(winsorised(values)))


def median(values: Floats) -> float:
    """As NumPy's, which takes ten times as long on so few."""
    ordered = np.sort(values)
    return float((ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2)


def mean(values: Floats) -> np.float64:
    """Likewise, three times."""
    return np.float64(np.add.reduce(values) / len(values))


def spread(values: Floats) -> float:
    """About the standard deviation, for Gaussian values."""
    inner = winsorised(values)
    return tuning.SPREAD_TO_SD * float(mean(np.abs(inner - mean(inner))))


def roughness(values: Floats) -> float:
    """Likewise, from successive differences, which a change of level hardly disturbs."""
    return typical(np.abs(values[1:] - values[:-1])) if len(values) > 1 else 0.0


def level_before(earlier: Floats, rows: int) -> float:
    """That of the last `rows`, unless those were themselves a spike among the rest."""
    if not len(earlier):
        return 0.0
    longer = earlier[-REFERENCE_ROWS:]
    near, far = typical(earlier[-rows:]), typical(longer)
    return near if abs(near - far) <= tuning.SPIKE_SPREADS * spread(longer) else far


def is_clean_step(values: Floats, length: int) -> bool:
    """Whether the last `length` values reached their level at once, and plainly so."""
    few = tuning.FEWEST_ROWS
    before, after = values[:-length][-few:], values[-length:]
    if not len(before):
        return False
    step = abs(typical(after[:few]) - typical(before))
    whole = abs(typical(after[-few:]) - typical(before))
    noise = max(tuning.CLEAN_ROUGHNESS * roughness(values), tuning.CLEAN_SPREADS * spread(before))
    return step > max(tuning.CLEAN_SHARE * whole, noise)


def is_step_not_slope(values: Floats, length: int) -> bool:
    """Whether two levels, the second for the last `length` values, fit better than one straight line."""
    if length >= len(values):
        return False
    t = np.arange(len(values)) - (len(values) - 1) / 2
    line = values.mean() + t * (t * values).sum() / (t * t).sum()
    levels = np.repeat([typical(values[:-length]), typical(values[-length:])], [len(values) - length, length])
    return bool(np.abs(values - levels).sum() < np.abs(values - line).sum())
