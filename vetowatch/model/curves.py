"""A curve: a height at each of a few knots, joined by straight lines, and learnt over a long memory.

As in a seasonal profile, each knot counts the rows that it has had, and new rows move it by their share of those.
"""

from typing import NamedTuple

import numpy as np

from vetowatch.limits import tuning
from vetowatch.runtime.arrays import Floats, Ints, Record, Records, record
from vetowatch.runtime.jit import compiled, hot

KNOTS = 14  # more would take a series with two regressors past 24 kB
_RIDGE = 1e-6  # rows of prior at every knot, since several curves can trade a constant

CURVE = record(
    ("knots", "<f8", KNOTS),  # rising. Only the first `size` are in use
    ("heights", "<f8", KNOTS),
    ("rows", "<f4", KNOTS),
    ("size", "<i8"),
)


class _Rows(NamedTuple):
    """Of a sparse regression: each has a few terms, which are a parameter's number and its factor."""

    parameters: Ints
    factors: Floats
    targets: Floats
    weights: Floats


@hot
def height(curve: Record, x: float) -> tuple[float, float]:
    """At x, or at the nearer end. Also what the last piece would add beyond that end."""
    if curve.size < 2:
        return curve.heights[0], 0.0
    knots, heights, i = curve.knots, curve.heights, 1
    while i < curve.size - 1 and knots[i] < x:
        i += 1
    slope = (heights[i] - heights[i - 1]) / (knots[i] - knots[i - 1])
    inside = min(max(x, knots[i - 1]), knots[i])
    return heights[i - 1] + slope * (inside - knots[i - 1]), slope * (x - inside)


def heights_at(curve: Record, x: Floats) -> Floats:
    """Level beyond the ends."""
    size = curve["size"]
    return np.asarray(np.interp(x, curve["knots"][:size], curve["heights"][:size]))


def cover(curve: Record, x: Floats, most: int) -> None:
    """Give the curve knots wherever these rows lie. If that makes more than `most`, the most crowded go."""
    ordered = np.sort(x)[tuning.CURVE_STRAY_ROWS : -tuning.CURVE_STRAY_ROWS]
    old = curve["knots"][: curve["size"]]
    if not len(old):
        _set_knots(curve, _spread_over(ordered, most))
        return
    span = max(ordered[-1], old[-1]) - min(ordered[0], old[0])
    added = []
    for way, end, outside in ((-1, old[0], ordered[ordered < old[0]]), (1, old[-1], ordered[ordered > old[-1]])):
        if len(outside) and (reach := abs(outside[::way][-1] - end)) > tuning.CURVE_LEAST_REACH * span:
            count = int(np.ceil(min(most * reach / span, len(outside) / tuning.CURVE_ROWS_A_KNOT)))
            added += outside[::way][np.arange(1, count + 1) * len(outside) // count - 1].tolist()
    if added:
        knots = np.unique([*old, *added])
        while len(knots) > most:
            knots = np.delete(knots, 1 + np.argmin(knots[2:] - knots[:-2]))
        _set_knots(curve, knots)


def refit(curves: Records, x: Floats, errors: Floats, weights: Floats, unit: Floats | None) -> float:
    """Move the curves, whose sum leaves these `errors`, by weighted least squares against what they have learnt.

    A multiple of `unit` is fitted too, and returned. The curves do not take that in, so a slow loss stays in view.
    """
    sizes, n = curves["size"].tolist(), len(errors)
    firsts, total = np.cumsum([0, *sizes]).tolist(), sum(sizes)
    parameters, factors = np.full((n, 2 * len(curves) + 1), total), np.zeros((n, 2 * len(curves) + 1))
    factors[:, -1] = 0.0 if unit is None else unit
    typical = float(np.median(weights[weights > 0])) if (weights > 0).any() else 1.0
    priors, penalties = [], []
    for j, curve in enumerate(curves):
        knots, shares = _between(curve, x[:, j])
        parameters[:, 2 * j : 2 * j + 2], factors[:, 2 * j : 2 * j + 2] = knots + firsts[j], shares
        usual = (_by_knot(curve, knots, shares, weights) + typical) / (
            _by_knot(curve, knots, shares, np.sign(weights)) + 1
        )
        priors.append(usual * (curve["rows"][: sizes[j]] + _RIDGE))
        penalties.append(_straightness(curve, firsts[j], usual))
    level_prior = tuning.CURVE_LEVEL_ROWS * (weights * factors[:, -1] ** 2).mean()
    normal = np.diag(np.concatenate([*priors, [level_prior or 1.0, 0.0]]))
    for rows in (_Rows(parameters, factors, errors, weights), *penalties):
        _accumulate(normal, *rows)
    moves = _solve(normal)
    for j, curve in enumerate(curves):
        curve["heights"][: sizes[j]] += moves[firsts[j] : firsts[j + 1]]
    return float(moves[-1])


def average_in(curve: Record, x: Floats, values: Floats, pooled: float) -> None:
    """Make each height the mean of all the values near its knot. With few, it leans towards `pooled`."""
    (knots, shares), size = _between(curve, x), curve["size"]
    known, lean = curve["rows"][:size], tuning.CURVE_POOLED_ROWS * (curve["rows"][:size] == 0)
    sums = known * curve["heights"][:size] + lean * pooled + _by_knot(curve, knots, shares, values)
    curve["heights"][:size] = sums / (known + lean + _by_knot(curve, knots, shares, np.ones(len(x))))


def count_rows(curve: Record, x: Floats, weights: Floats) -> None:
    rows = curve["rows"][: curve["size"]]
    rows[:] = np.minimum(rows + _by_knot(curve, *_between(curve, x), weights), tuning.CURVE_MEMORY)


def _spread_over(ordered: Floats, most: int) -> Floats:
    """Half by the rows' quantiles and half evenly, so that neither the bulk nor a tail goes without."""
    distinct, counts = np.unique(ordered, return_counts=True)
    if len(distinct) <= most:
        return distinct
    rank = np.cumsum(np.minimum(counts, len(ordered) / most))  # many equal values need only one knot
    place = (rank - rank[0]) / (rank[-1] - rank[0]) + (distinct - distinct[0]) / (distinct[-1] - distinct[0])
    return np.unique(np.interp(np.linspace(0, 2, most), place, distinct))


def _set_knots(curve: Record, knots: Floats) -> None:
    """A new knot starts from the curve as it is, with no rows."""
    size = len(knots)
    if old := int(curve["size"]):
        heights, was = heights_at(curve, knots), curve["knots"][:old]
        rows = np.where(np.isin(knots, was), np.interp(knots, was, curve["rows"][:old]), 0.0)
        curve["heights"][:size], curve["rows"][:size] = heights, rows
    curve["knots"][:size], curve["size"] = knots, size


def _between(curve: Record, x: Floats) -> tuple[Ints, Floats]:
    """For each row, the knots on either side and its share in each."""
    size = int(curve["size"])
    place = np.interp(x, curve["knots"][:size], np.arange(size))
    lower = place.astype(np.int64)
    upper_share = place - lower
    return np.column_stack([lower, np.minimum(lower + 1, size - 1)]), np.column_stack([1 - upper_share, upper_share])


def _by_knot(curve: Record, knots: Ints, shares: Floats, values: Floats) -> Floats:
    sums: Floats = np.bincount(knots.ravel(), (shares * values[:, None]).ravel(), curve["size"]).astype(float)
    return sums


def _straightness(curve: Record, first: int, usual_weights: Floats) -> _Rows:
    """A weak wish for each knot to lie on the line between its neighbours, which decides where there are no rows."""
    knots, heights = curve["knots"][: curve["size"]], curve["heights"][: curve["size"]]
    share = (knots[1:-1] - knots[:-2]) / (knots[2:] - knots[:-2])
    bends = heights[1:-1] - (1 - share) * heights[:-2] - share * heights[2:]
    parameters = first + np.arange(len(share))[:, None] + np.arange(3)
    factors = np.column_stack([share - 1, np.ones(len(share)), -share])
    return _Rows(parameters, factors, -bends, tuning.CURVE_STIFFNESS * usual_weights[1:-1])


@compiled
def _accumulate(normal: Floats, parameters: Ints, factors: Floats, targets: Floats, weights: Floats) -> None:
    """Add rows to the normal equations, whose last column is their right side."""
    for t in range(len(targets)):
        for a in range(parameters.shape[1]):
            weighted = weights[t] * factors[t, a]
            normal[parameters[t, a], -1] += weighted * targets[t]
            for b in range(parameters.shape[1]):
                normal[parameters[t, a], parameters[t, b]] += weighted * factors[t, b]


@compiled
def _solve(normal: Floats) -> Floats:
    """By Gaussian elimination. LAPACK's last bits depend on the processor, and a takeover must not."""
    n = len(normal) - 1
    for i in range(n):
        for k in range(i + 1, n):
            factor = normal[k, i] / normal[i, i]
            for j in range(i, n + 1):
                normal[k, j] -= factor * normal[i, j]
    solution = np.zeros(n)
    for i in range(n - 1, -1, -1):
        left = normal[i, n]
        for j in range(i + 1, n):
            left -= normal[i, j] * solution[j]
        solution[i] = left / normal[i, i]
    return solution
