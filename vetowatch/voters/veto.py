"""The veto of weighted CUSUMs, from Ghezzi, Rossi and Trapani, *Fast Online Changepoint Detection*.

Q(k) is the sum of the first k residuals after m training rows, whose long-run standard deviation is σ. Each weight η
has a boundary, and the veto fires at the first k with

    |Q(k)| ≥ C · σ · min over η of  c_η √m (1 + k/m) (k / (m + k))^η

Heavy weights, above ½, start at k = a, the trim, and have the further factor (a / (a + m))^(½ − η).

The calibrated method keeps these boundaries. It sums scores in place of residuals, takes C from `limits.thresholds`,
and allows for skew and for the series' past.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from vetowatch.limits import tuning
from vetowatch.limits.crossing import Crossing
from vetowatch.limits.inflation import inflated
from vetowatch.limits.thresholds import VETO
from vetowatch.model.fitting import Training
from vetowatch.model.noise import Kind, skewness
from vetowatch.runtime.arrays import Floats, Record, Records, finite, record
from vetowatch.runtime.jit import compiled, hot
from vetowatch.voters.interface import Sighting

if TYPE_CHECKING:
    from vetowatch.runtime.series import Series

FITTED = record(
    ("sum", "<f8"),  # behind Q(k)
    ("constant", "<f8"),  # C · σ
    ("allowance", "<f8"),  # for skew, added to the boundary
)
PATH = (("cusum", "<f8"), ("boundary", "<f8"))

# Near γ = ½ the supremum depends on the grid. This one gives the values that the paper's tables go with.
_GRID = np.arange(1, 10_001) / 10_000


@hot
def vote(row: Record, series: Record, columns: Records, rule: Record, out: Record) -> bool:
    own = series.veto
    if series.noise.kind == Kind.EXACT.value:
        return False
    if rule.calibrated:
        # With a constant alone and no clipping this is exactly the paper's Q(k). With regressors it keeps
        # that distribution wherever they wander, which the plain sum of residuals does not.
        n = rule.train + row.k
        own.sum += row.score if rule.fixed else row.score / np.sqrt(n * (n - 1.0))
        out.cusum = own.sum if rule.fixed else n * own.sum  # a fixed baseline's residuals are not recursive
        out.boundary = inflated(own.constant * row.shape + own.allowance, series)
    else:
        own.sum += row.residual
        out.cusum = own.sum
        out.boundary = own.constant * row.shape
    return bool(abs(out.cusum) >= out.boundary)


@compiled
def arm(training: Training, thresholds: Floats, series: Record, columns: Records, rule: Record) -> None:
    own, noise = series.veto, series.noise
    own.constant, own.allowance = noise.scale * thresholds[VETO], 0.0
    if noise.kind == Kind.FLAT.value:
        own.constant = np.inf
    elif noise.kind == Kind.NOISY.value and rule.calibrated:
        # Where outliers come in bursts, a burst is the unit that is skewed.
        own.allowance = noise.scale * tuning.SKEW_ALLOWANCE * skewness(training.scores) * training.clustering


@hot
def restart(series: Record, columns: Records) -> None:
    series.veto.sum = 0.0


def sighting(series: "Series", step: Record) -> Sighting:
    lowest = int(np.argmin(series.plan.weight_shapes(np.array([float(step["k"])]))))
    return Sighting(f"eta={series.config.weights[lowest]:g}", finite(step["cusum"]), float(step["boundary"]))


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
