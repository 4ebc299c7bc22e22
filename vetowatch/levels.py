"""Robust measures of a stretch of values, and `engine.values`' warp for whole arrays."""

from typing import Any

import numpy as np

from vetowatch.arrays import Floats
from vetowatch.engine.layout import LARGEST
from vetowatch.engine.steps import REFERENCE_ROWS

FEWEST = 12  # rows that any verdict rests on


def tamed(values: Floats) -> Floats:
    """With the highest and lowest fifths pulled in to the rest (winsorised)."""
    ordered, cut = np.sort(values), len(values) // 5
    return np.asarray(np.minimum(np.maximum(values, ordered[cut]), ordered[-1 - cut]))


def typical(values: Floats) -> float:
    """
    >>> typical(np.array([1.0, 2, 3, 4, 1e9]))
    3.0
    """
    return float(tamed(values).sum() / len(values))


def median(values: Floats) -> float:
    """As NumPy's, which takes ten times as long on so few."""
    ordered = np.sort(values)
    return float((ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2)


def spread(values: Floats) -> float:
    """About the standard deviation, for Gaussian values."""
    inner = tamed(values)
    return 1.75 * float(np.abs(inner - inner.mean()).mean())


def roughness(values: Floats) -> float:
    """Likewise, from successive differences, which a change of level hardly disturbs."""
    return typical(np.abs(np.diff(values))) if len(values) > 1 else 0.0


def level_before(earlier: Floats, rows: int) -> float:
    """That of the last `rows`, unless those were themselves a spike among the rest."""
    if not len(earlier):
        return 0.0
    longer = earlier[-REFERENCE_ROWS:]
    near, far = typical(earlier[-rows:]), typical(longer)
    return near if abs(near - far) <= 4 * spread(longer) else far


def is_clean_step(values: Floats, length: int) -> bool:
    """Whether the last `length` values reached their level at once, and plainly so."""
    before, after = values[:-length][-FEWEST:], values[-length:]
    if not len(before):
        return False
    step, whole = (abs(typical(part) - typical(before)) for part in (after[:FEWEST], after[-FEWEST:]))
    return step > max(0.6 * whole, 1.5 * roughness(values), 2 * spread(before))


def is_step_not_slope(values: Floats, length: int) -> bool:
    """Whether two levels, the second for the last `length` values, fit better than one straight line."""
    if length >= len(values):
        return False
    t = np.arange(len(values)) - (len(values) - 1) / 2
    line = values.mean() + t * (t * values).sum() / (t * t).sum()
    levels = np.repeat([typical(values[:-length]), typical(values[-length:])], [len(values) - length, length])
    return bool(np.abs(values - levels).sum() < np.abs(values - line).sum())


def warp(values: Any, knee: float) -> Any:
    if not knee:
        return values
    with np.errstate(over="ignore"):
        ratio = np.clip(values / knee, -LARGEST, 1e300)
    return np.where(ratio > 1, np.log(np.maximum(ratio, 1.0)), ratio - 1)


def unwarp(values: Any, knee: float) -> Any:
    if not knee:
        return values
    with np.errstate(over="ignore"):
        plain = knee * np.where(values > 0, np.exp(np.minimum(values, 700.0)), values + 1)
    return np.clip(plain, -4 * LARGEST, 4 * LARGEST)


def slope_of(reading: float, knee: float) -> float:
    """y's units for each working unit, at this reading."""
    return max(reading, knee) if knee else 1.0
