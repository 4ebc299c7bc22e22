"""Estimate the change behind a crossing: its kind, its onset and its size, in working values."""

import math
from typing import NamedTuple

import numpy as np

from vetowatch.arrays import Floats, Record, Records
from vetowatch.engine.layout import X
from vetowatch.engine.steps import REFERENCE_ROWS
from vetowatch.levels import typical
from vetowatch.plan import Plan
from vetowatch.state import Recent

_BENEFIT_OF_DOUBT = 2.0  # log likelihood by which another explanation must beat the firing voter's own


class Change(NamedTuple):
    evidence: float  # log likelihood ratio
    length: int  # observations since the onset, inclusive
    size: float


def step_change(levels: Floats, window: int, way: int) -> Change:
    """A step voter's: the best split into two levels, with no spike counting for much. `way` is 0 for a jump."""
    reference = REFERENCE_ROWS * abs(way)
    levels = levels[-(3 * window + reference) :]
    now, before = typical(levels[-window:]), typical(levels[: max(len(levels) - window, 1)])
    if way and (now - before) * way <= 0:
        return Change(np.inf, min(window, len(levels)), way * (abs(now - before) or 1e-300))
    shares = np.nan_to_num((levels[::-1] - before) / (now - before)).clip(-0.5, 1.5)
    length = max(int((shares - 0.5).cumsum().argmax()) + 1, min(window * 7 // 8, len(levels)))
    size = typical(levels[-length:]) - typical(levels[: max(len(levels) - length, 1)][-(reference or window) :])
    return Change(np.inf, length, size if np.sign(size) == np.sign(now - before) else now - before)


def flat_change(plan: Plan, columns: Records, recent: Recent, k: int) -> Change:
    """For a series without noise: since when it has often been off its fit."""
    (up, down), table = columns["page"][0].max(axis=0), _centred_table(plan, columns, recent)[-k - 5 :]
    way = 1 if up > down else -1
    residuals = way * (table[:, -1] - table[:, :-1] @ columns["coefficient"][:-1])
    length = int(((residuals[::-1] > abs(residuals[-1]) * 1e-6) - 0.05).cumsum().argmax()) + 1
    return Change(np.inf, length, way * abs(float(residuals[-length:].mean())))


def likeliest_change(
    plan: Plan, series: Record, columns: Records, recent: Recent, k: int, fired: int
) -> tuple[int, Change]:
    """A CUSUM's, and its column. A large shift in level also stirs the variance watch, so each watch is tried."""
    watched = np.flatnonzero(np.isfinite(columns["limit"][:, 0]))
    changes = _changes(plan, series, columns, recent, k, {fired, *watched.tolist()})
    column = max(changes, key=lambda j: changes[j].evidence + _BENEFIT_OF_DOUBT * (j == fired))
    return column, changes[column]


def _centred_table(plan: Plan, columns: Records, recent: Recent) -> Floats:
    """The regression's columns, for as many rows as have their lags."""
    values, back = recent.warped - recent.profile, max(plan.config.lags, default=0)
    lagged = [values[back - lag : len(values) - lag] for lag in plan.config.lags]
    table: Floats = np.column_stack([np.ones(len(values) - back), recent.rows[back:, X:], *lagged, values[back:]])
    table -= columns["centre"]
    return table


def _changes(
    plan: Plan, series: Record, columns: Records, recent: Recent, k: int, candidates: set[int]
) -> dict[int, Change]:
    """The best-fitting change of each candidate column, with all lengths in units of the noise."""
    unit, table = float(series["noise"]), _centred_table(plan, columns, recent)
    taps = np.concatenate([[1.0], -series["ar"][: series["order"]]])
    with np.errstate(all="ignore"):
        level = columns["coefficient"][0] / max(taps.sum(), 1e-9)
        residuals = (table[:, -1] - level - table[:, 1:-1] @ columns["coefficient"][1:-1]) / unit
    errors = np.convolve(
        _without_spikes(np.where(np.isnan(residuals), 0.0, residuals).clip(-1e60, 1e60)), taps, "valid"
    )
    sigma = float(series["sigma"]) / unit if plan.config.method == "calibrated" else 1.0
    before_renewal = plan.config.train // 10 if series["renewed"] else 0
    longest = min(len(errors), k + before_renewal)

    changes = {}
    for j in candidates:
        if j == len(columns) - 1:
            change = _variance_change(errors[-longest:] / sigma)
        else:
            signal = table[:, 0] if j == 0 else (table[:, j] / columns["spread"][j]).clip(-1e30, 1e30)
            change = _mean_change(errors[-longest:] / sigma, signal[-longest:], taps)
        changes[j] = change._replace(size=finite(change.size * sigma * unit))
    return changes


def _without_spikes(residuals: Floats) -> Floats:
    """Limit residuals to what the latest ones support, so that an old outlier cannot pose as the onset."""
    limit = max(3.0, 3 * float(np.sort(np.abs(residuals[-4:]))[-2]))
    limit = max(limit, abs(float(residuals[-1])))
    return residuals.clip(-limit, limit)


def _mean_change(z: Floats, signal: Floats, taps: Floats) -> Change:
    """Generalised least squares for size · signal from each possible onset on."""
    n = len(z)
    match, energy, filtered = np.zeros(n), np.zeros(n), np.zeros(n)
    for age, tap in enumerate(taps[:n]):
        # `age` rows after the onset, only the filter's first age + 1 taps have reached the change.
        filtered[age:] += tap * signal[: n - age]
        products, squares = filtered[age:] * z[age:], filtered[age:] ** 2
        if age == len(taps) - 1:
            products, squares = _from_each_on(products), _from_each_on(squares)
        match[: n - age] += products
        energy[: n - age] += squares
    energy = np.maximum(energy, 1e-12)
    onset = int((match**2 / energy).argmax())
    return Change(float(match[onset] ** 2 / energy[onset] / 2), n - onset, float(match[onset] / energy[onset]))


def _variance_change(z: Floats) -> Change:
    lengths = np.arange(len(z), 0, -1)
    ratio = np.maximum(_from_each_on(z**2) / lengths, 1e-3)
    evidence = lengths * (ratio - 1 - np.log(ratio)) / 2
    onset = int(np.argmax(evidence))
    return Change(float(evidence[onset]), int(lengths[onset]), float(np.sqrt(ratio[onset]) - 1))


def _from_each_on(values: Floats) -> Floats:
    return values[::-1].cumsum()[::-1]


def finite(value: float) -> float:
    """JSON has no infinity, and inputs near the largest allowed can overflow."""
    return float(value if math.isfinite(value) else np.nan_to_num(value))
