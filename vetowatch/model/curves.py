"""A curve: a height at each of a few knots, joined by straight lines, and learnt over a long memory.

As in a seasonal profile, each knot counts the rows that it has had, and new rows move it by their share of those.
"""

from itertools import accumulate

import numpy as np

from vetowatch.limits import tuning
from vetowatch.model.robust import mean, median
from vetowatch.runtime.arrays import Floats, Ints, Record, Records, record
from vetowatch.runtime.jit import compiled, hot, seldom

KNOTS = 14  # more would take a series with two regressors past 24 kB
_RIDGE = 1e-6  # rows of prior at every knot, since several curves can trade a constant

CURVE = record(
    ("knots", "<f8", KNOTS),  # rising. Only the first `size` are in use
    ("heights", "<f8", KNOTS),
    ("rows", "<f4", KNOTS),
    ("size", "<i8"),
)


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
    sizes = curves["size"].tolist()
    firsts, total = list(accumulate(sizes, initial=0)), sum(sizes)
    parameters, factors = (
        np.full((2 * len(curves) + 1, len(errors)), total),
        np.empty((2 * len(curves) + 1, len(errors))),
    )
    factors[-1] = 0.0 if unit is None else unit
    typical = median(positive) if len(positive := weights[weights > 0]) else 1.0
    usual = []
    for j, curve in enumerate(curves):
        knots, shares = _between(curve, x[:, j])
        parameters[2 * j : 2 * j + 2], factors[2 * j : 2 * j + 2] = knots + firsts[j], shares
        weight, rows = (_by_knot(knots, shares, each, sizes[j]) for each in (weights, np.sign(weights)))
        usual.append((weight + typical) / (rows + 1))
    priors = [own * (curve["rows"][: len(own)] + _RIDGE) for curve, own in zip(curves, usual, strict=True)]
    level_prior = tuning.CURVE_LEVEL_ROWS * mean(weights * factors[-1] ** 2)
    normal = np.diag(np.concatenate([*priors, [level_prior or 1.0, 0.0]]))
    _accumulate(normal, parameters, factors, errors, weights)
    for j, curve in enumerate(curves):
        _accumulate(normal, *_straightness(curve, firsts[j], usual[j]))
    moves = _solve(normal)
    for j, curve in enumerate(curves):
        curve["heights"][: sizes[j]] += moves[firsts[j] : firsts[j + 1]]
    return float(moves[-1])


def average_in(curve: Record, x: Floats, values: Floats, pooled: float) -> None:
    """Make each height the mean of all the values near its knot, and count them. With few, it leans to `pooled`."""
    (knots, shares), size = _between(curve, x), int(curve["size"])
    known, rows = curve["rows"][:size], _by_knot(knots, shares, np.ones(len(x)), size)
    lean = tuning.CURVE_POOLED_ROWS * (known == 0)
    sums = known * curve["heights"][:size] + lean * pooled + _by_knot(knots, shares, values, size)
    curve["heights"][:size] = sums / (known + lean + rows)
    known[:] = np.minimum(known + rows, tuning.CURVE_MEMORY)


def count_rows(curve: Record, x: Floats, weights: Floats) -> None:
    rows = curve["rows"][: curve["size"]]
    rows[:] = np.minimum(rows + _by_knot(*_between(curve, x), weights, len(rows)), tuning.CURVE_MEMORY)


def _spread_over(ordered: Floats, most: int) -> Floats:
    """Half by the rows' quantiles and half evenly, so that neither the bulk nor a tail goes without."""
    bounds = np.concatenate(([True], ordered[1:] != ordered[:-1], [True])).nonzero()[0]
    distinct, counts = ordered[bounds[:-1]], bounds[1:] - bounds[:-1]
    if len(distinct) <= most:
        return distinct
    rank = np.minimum(counts, len(ordered) / most).cumsum()  # many equal values need only one knot
    place = (rank - rank[0]) / (rank[-1] - rank[0]) + (distinct - distinct[0]) / (distinct[-1] - distinct[0])
    return np.array(sorted(set(np.interp(np.linspace(0, 2, most), place, distinct).tolist())))


def _set_knots(curve: Record, knots: Floats) -> None:
    """A new knot starts from the curve as it is, with no rows."""
    size = len(knots)
    if old := int(curve["size"]):
        heights, was = heights_at(curve, knots), curve["knots"][:old]
        rows = np.where(np.isin(knots, was), np.interp(knots, was, curve["rows"][:old]), 0.0)
        curve["heights"][:size], curve["rows"][:size] = heights, rows
    curve["knots"][:size], curve["size"] = knots, size


def _between(curve: Record, x: Floats) -> tuple[Ints, Floats]:
    """The knots below and above each row, and its share in each."""
    knots, shares = np.empty((2, len(x)), np.int64), np.empty((2, len(x)))
    _locate(curve["knots"][: curve["size"]], np.ascontiguousarray(x), knots, shares)
    return knots, shares


@seldom
def _locate(places: Floats, x: Floats, knots: Ints, shares: Floats) -> None:
    for t in range(len(x)):
        below = 0
        for i in range(1, len(places)):
            below += places[i] <= x[t]
        place = float(below)
        if below + 1 < len(places) and x[t] > places[below]:
            place += (x[t] - places[below]) * (1 / (places[below + 1] - places[below]))
        knots[0, t], knots[1, t] = int(place), min(int(place) + 1, len(places) - 1)
        shares[1, t] = place - knots[0, t]
        shares[0, t] = 1 - shares[1, t]


@compiled
def _by_knot(knots: Ints, shares: Floats, values: Floats, size: int) -> Floats:
    sums = np.zeros(size)
    for t in range(len(values)):
        for side in range(2):
            sums[knots[side, t]] += shares[side, t] * values[t]
    return sums


def _straightness(curve: Record, first: int, usual_weights: Floats) -> tuple[Ints, Floats, Floats, Floats]:
    """A weak wish for each knot to lie on the line between its neighbours, which decides where there are no rows."""
    knots, heights = curve["knots"][: curve["size"]], curve["heights"][: curve["size"]]
    share = (knots[1:-1] - knots[:-2]) / (knots[2:] - knots[:-2])
    bends = heights[1:-1] - (1 - share) * heights[:-2] - share * heights[2:]
    parameters = np.arange(first, first + 3)[:, None] + np.arange(len(share))
    factors = np.array([share - 1, np.ones(len(share)), -share])
    return parameters, factors, -bends, tuning.CURVE_STIFFNESS * usual_weights[1:-1]


@compiled
def _accumulate(normal: Floats, parameters: Ints, factors: Floats, targets: Floats, weights: Floats) -> None:
    """Add rows to the normal equations, whose last column is their right side.

    Each row has a few terms. Term a of row t is `factors[a, t]` times the parameter numbered `parameters[a, t]`.
    """
    for t in range(len(targets)):
        for a in range(len(parameters)):
            equation, weighted = normal[parameters[a, t]], weights[t] * factors[a, t]
            equation[-1] += weighted * targets[t]
            for b in range(len(parameters)):
                equation[parameters[b, t]] += weighted * factors[b, t]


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
