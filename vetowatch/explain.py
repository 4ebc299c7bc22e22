"""Turn a crossing into an alarm: which voter fired, what changed, since when and by how much.

The voter that fires is not always the one that watches what changed: a large shift in level also stirs
the variance watch. So each watched kind of change is fitted to the latest rows, and the likeliest is named.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vetowatch.alarm import Alarm
from vetowatch.arrays import Floats, Record, Records
from vetowatch.engine.layout import PAGE_NAMES, X, Y
from vetowatch.plan import Plan

_BENEFIT_OF_DOUBT = 2.0  # log likelihood by which another explanation must beat the firing voter's own
_LOOK_BACK = 5_000


class _Change(NamedTuple):
    evidence: float  # log likelihood ratio
    length: int  # observations since the onset, inclusive
    size: float


def explain(plan: Plan, names: Sequence[str], series: Record, columns: Records, recent: Floats, step: Record) -> Alarm:
    """`recent` holds the series' latest rows, oldest first; `names` names its regressors and lags."""
    fired, voter, statistic, boundary = _voter(plan, names, series, columns, step)
    last = len(columns) - 1
    if series["exact"]:
        column, change = 0, _Change(np.inf, 1, float(step["residual"]))
    else:
        watched = np.flatnonzero(np.isfinite(columns["limit"][:, 0]))
        changes = _changes(plan, series, columns, recent, int(step["k"]), {fired, *watched.tolist()})
        column = max(changes, key=lambda j: changes[j].evidence + _BENEFIT_OF_DOUBT * (j == fired))
        change = changes[column]
    is_slope = 0 < column < last
    index = int(series["count"]) - 1
    return Alarm(
        index=index,
        epoch=int(series["epoch"]),
        k=int(step["k"]),
        watch="slopes" if is_slope else "variance" if column else "level",
        regressor=names[column - 1] if is_slope else None,
        voter=voter,
        direction="up" if change.size > 0 else "down",
        statistic=statistic,
        boundary=boundary,
        onset_index=index - change.length + 1,
        shift=change.size,
        slope_change=_finite(change.size / float(columns["spread"][column])) if is_slope else None,
        alpha=plan.config.alpha,
    )


def _voter(
    plan: Plan, names: Sequence[str], series: Record, columns: Records, step: Record
) -> tuple[int, str, float, float]:
    """The column, name, value and threshold of the voter that is furthest past its threshold."""
    cusum, boundary = _finite(step["cusum"]), float(step["boundary"])
    if series["exact"]:
        return 0, "exact", cusum, boundary
    sums = columns["page"].max(axis=2)
    fractions = sums / columns["limit"]
    if abs(cusum) >= boundary * fractions.max() and abs(cusum) >= boundary:
        binding = int(np.argmin(plan.weight_shapes(np.array([float(step["k"])]))))
        return 0, f"eta={plan.config.weights[binding]:g}", cusum, boundary
    column, shift = divmod(int(fractions.argmax()), len(PAGE_NAMES))
    follows = ["level", *(f"slope:{name}" for name in names), "variance"][column]
    limit = float(columns["limit"][column, shift])
    return column, f"{PAGE_NAMES[shift]}:{follows}", float(sums[column, shift]), limit


def _changes(
    plan: Plan, series: Record, columns: Records, recent: Floats, k: int, candidates: set[int]
) -> dict[int, _Change]:
    """The best-fitting change of each candidate column, with all lengths in units of the noise."""
    warmup, unit = plan.config.warmup, float(series["noise"])
    recent = recent[-(warmup + _LOOK_BACK) :]
    lagged = [recent[warmup - lag : len(recent) - lag, Y] for lag in plan.config.lags]
    table = np.column_stack([np.ones(len(recent) - warmup), recent[warmup:, X:], *lagged, recent[warmup:, Y]])
    table -= columns["centre"]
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
        changes[j] = change._replace(size=_finite(change.size * sigma * unit))
    return changes


def _without_spikes(residuals: Floats) -> Floats:
    """Limit residuals to what the latest ones support, so that an old outlier cannot pose as the onset."""
    limit = max(3.0, 3 * float(np.sort(np.abs(residuals[-4:]))[-2]))
    limit = max(limit, abs(float(residuals[-1])))
    return residuals.clip(-limit, limit)


def _mean_change(z: Floats, signal: Floats, taps: Floats) -> _Change:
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
    return _Change(float(match[onset] ** 2 / energy[onset] / 2), n - onset, float(match[onset] / energy[onset]))


def _variance_change(z: Floats) -> _Change:
    lengths = np.arange(len(z), 0, -1)
    ratio = np.maximum(_from_each_on(z**2) / lengths, 1e-3)
    evidence = lengths * (ratio - 1 - np.log(ratio)) / 2
    onset = int(np.argmax(evidence))
    return _Change(float(evidence[onset]), int(lengths[onset]), float(np.sqrt(ratio[onset]) - 1))


def _from_each_on(values: Floats) -> Floats:
    return values[::-1].cumsum()[::-1]


def _finite(value: float) -> float:
    """JSON has no infinity, and inputs near the largest allowed can overflow."""
    return float(value if math.isfinite(value) else np.nan_to_num(value))
