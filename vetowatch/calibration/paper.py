"""Boundaries and critical values of Ghezzi, Rossi and Trapani, *Fast Online Changepoint Detection*."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from vetowatch.arrays import Floats
from vetowatch.calibration.crossing import Crossing

# Near γ = ½ the supremum depends on the grid. This one gives the values that the paper's tables go with.
_GRID = np.arange(1, 10_001) / 10_000


def light_twin(eta: float) -> float:
    """γ = min(η, 1 − η): a heavy weight shares its critical value with this light one."""
    return round(min(eta, 1 - eta), 12)


@cache
def critical_value(gamma: float, alpha: float) -> float:
    """c_γ: the 1 − α quantile of the supremum over (0, 1] of |W(u)| / u^γ.

    >>> round(critical_value(0.25, 0.05), 2)
    2.38
    """
    return round(Crossing(_GRID, _GRID**gamma).solve(alpha), 5)


def darling_erdos(m: int, alpha: float) -> float:
    """The critical value for η = ½."""
    loglog = math.log(math.log(m))
    centre = 2 * loglog + 0.5 * math.log(loglog) - 0.5 * math.log(math.pi)
    return (-math.log(-math.log1p(-alpha)) + centre) / math.sqrt(2 * loglog)


def critical_values(weights: Sequence[float], m: int, alpha: float) -> tuple[float, ...]:
    """Each weight's own critical value."""
    return tuple(darling_erdos(m, alpha) if eta == 0.5 else critical_value(light_twin(eta), alpha) for eta in weights)


@cache
def veto_constant(weights: tuple[float, ...], alpha: float) -> float:
    """C: the 1 − α quantile of the supremum of |W(u)| / min_j c_j u^γ_j."""
    gammas = {light_twin(eta) for eta in weights}
    if len(gammas) == 1:
        return 1.0
    lowest = np.min([critical_value(gamma, alpha) * _GRID**gamma for gamma in gammas], axis=0)
    return round(Crossing(_GRID, lowest).solve(alpha), 5)


def weight_boundary(eta: float, critical: float, m: int, trim: int, k: Floats) -> Floats:
    """One weight's boundary for |Q(k)| / σ; infinite while a heavy weight is trimmed."""
    boundary: Floats = critical * math.sqrt(m) * (1 + k / m) * (k / (m + k)) ** eta
    if eta <= 0.5:
        return boundary
    return np.where(k >= trim, boundary * (trim / (trim + m)) ** (0.5 - eta), np.inf)


def lowest_boundary(weights: Sequence[float], criticals: Sequence[float], m: int, trim: int, horizon: int) -> Floats:
    """The veto's boundary before its constant, for k = 1..T."""
    k = np.arange(1.0, horizon + 1)
    lowest = np.full(horizon, np.inf)
    for eta, critical in zip(weights, criticals, strict=True):
        np.minimum(lowest, weight_boundary(eta, critical, m, trim, k), out=lowest)
    return lowest


def named_trim(name: str, m: int) -> int:
    log = math.log(m)
    return max(1, int({"loglog": math.log(log), "log": log, "log2": log**2}[name]))
