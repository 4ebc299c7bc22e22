"""Thresholds of the calibrated method, for the real m, T and α.

Each voter gets a share of α. Its threshold is the one at which its chance of firing in an epoch,
averaged over the error in the estimated scale, equals that share.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from vetowatch.config import WATCHES, MonitorConfig
from vetowatch.limits import tuning
from vetowatch.limits.crossing import OVERSHOOT, Crossing
from vetowatch.runtime.arrays import Floats
from vetowatch.runtime.jit import compiled

# The columns of a table of thresholds. Each row is for one degree of uncertainty about the scale.
UNCERTAINTY, VETO, PAGE = 0, 1, 2

# Standard errors of the log long-run scale that the table covers; a series interpolates its own.
_UNCERTAINTIES = np.array([0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5])

# The chance of firing, given thresholds and the true scale over the estimated one.
Chance = Callable[[Floats, Floats], Floats]


def calibrated_thresholds(config: MonitorConfig, veto: Crossing, regressors: int) -> Floats:
    """A row for each uncertainty: it, the veto's constant, and Page's limits by watch and shift."""
    watched = [name for name in config.watch if name != "slopes" or regressors]
    total = sum(tuning.WATCH_SHARES[name] for name in watched)
    budget = {name: config.alpha * tuning.WATCH_SHARES[name] / total for name in watched}
    ratios, weights = _scale_errors(max(config.train - regressors - 2, 3))

    def threshold(chance: Chance, watch: str, share: float) -> Floats:
        if watch not in budget:
            return np.full(len(_UNCERTAINTIES), np.inf)
        return _solve(chance, budget[watch] * share, ratios, weights)

    table = [_UNCERTAINTIES, threshold(_veto_chance(veto), "level", tuning.VETO_SHARE)]
    for watch in WATCHES:
        shares = tuning.PAGE_LEVEL_SHARES if watch == "level" else tuning.PAGE_OTHER_SHARES
        channels = max(regressors, 1) if watch == "slopes" else 1
        for shift, share in zip(tuning.PAGE_SHIFTS, shares, strict=True):
            table.append(threshold(_page_chance(shift, config.epoch_length), watch, share / channels))
    return np.round(np.column_stack(table), 5)


@compiled
def thresholds_at(thresholds: Floats, uncertainty: float) -> Floats:
    """Interpolate the table; beyond its last row, use that row."""
    row = 0
    while row < len(thresholds) - 2 and thresholds[row + 1, UNCERTAINTY] < uncertainty:
        row += 1
    low, high = thresholds[row], thresholds[min(row + 1, len(thresholds) - 1)]
    out: Floats = low.copy()
    if uncertainty:
        part = min((uncertainty**2 - low[UNCERTAINTY] ** 2) / (high[UNCERTAINTY] ** 2 - low[UNCERTAINTY] ** 2), 1.0)
        for j in range(VETO, len(out)):
            if np.isfinite(low[j]):
                out[j] += part * (high[j] - low[j])
    return out


def _scale_errors(freedom: int) -> tuple[Floats, Floats]:
    """Nodes and weights, by uncertainty, for true over estimated scale: lognormal over χ/√ν."""
    z = np.linspace(-8, 8, 33)
    # log(χ²/ν) has a long left tail, and small α lives in it.
    spread = np.sqrt(2 / freedom)
    log_chi = np.linspace(-8 * spread - 60 / freedom, 6 * spread, 60)
    density = np.exp(freedom / 2 * (log_chi - np.expm1(log_chi)))
    weights = np.outer(np.exp(-(z**2) / 2), density).ravel()
    logs = _UNCERTAINTIES[:, None, None] * z[:, None] - log_chi / 2
    return np.exp(logs).reshape(len(_UNCERTAINTIES), -1), weights / weights.sum()


def _solve(chance: Chance, target: float, ratios: Floats, weights: Floats) -> Floats:
    low, high = np.full(len(ratios), np.log(0.01)), np.full(len(ratios), np.log(1e12))
    for _ in range(28):
        middle = (low + high) / 2
        too_low = chance(np.exp(middle)[:, None], ratios) @ weights > target
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return np.asarray(np.exp(high))


def _veto_chance(veto: Crossing) -> Chance:
    # As a normal quantile the chance is nearly straight in the constant, so a few points give the curve.
    constants = np.array([0.01, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 9]) / veto.narrowest
    quantiles = [ndtri(veto.probability(c) / 2) for c in constants]
    return lambda c, ratio: 2 * ndtr(np.interp(c / ratio, constants, quantiles))


def _page_chance(shift: float, horizon: int) -> Chance:
    """Two-sided Page CUSUM, from Siegmund's (1985) approximation to the mean time between false alarms."""

    def chance(limit: Floats, ratio: Floats) -> Floats:
        drift = shift / (2 * ratio)
        exponent = np.minimum(2 * drift * (limit / (shift * ratio) + 2 * OVERSHOOT), 600)
        run_length = (np.expm1(exponent) - exponent) / (2 * drift**2)
        climb = 2 * limit / shift**2  # the sums start at 0, and take about this long to reach the limit
        chances: Floats = -np.expm1(-2 * horizon**2 / (horizon + climb) / run_length)
        return chances

    return chance
