"""Fewer points for long paths."""

import numpy as np

from vetowatch.runtime.arrays import Floats, Ints

MOST_POINTS = 1_600


def thin(values: Floats, keep: Ints) -> Ints:
    """Positions that draw the same picture: each stretch's lowest and highest value, and those in `keep`.

    >>> spike = np.zeros(100_000); spike[31_415] = 9
    >>> kept = thin(spike, np.array([27_182]))
    >>> len(kept) <= MOST_POINTS + 3, 31_415 in kept, 27_182 in kept
    (True, True, True)
    """
    n = len(values)
    if n <= MOST_POINTS:
        return np.arange(n)
    size = -(-2 * n // MOST_POINTS)
    stretches = np.r_[values, np.full(-n % size, np.nan)].reshape(-1, size)
    starts, gaps = np.arange(0, n, size), np.isnan(stretches)
    lowest, highest = (
        np.where(gaps, np.inf, stretches).argmin(axis=1),
        np.where(gaps, -np.inf, stretches).argmax(axis=1),
    )
    return np.unique(np.r_[0, n - 1, keep, starts + lowest, starts + highest]).astype(np.int64)
