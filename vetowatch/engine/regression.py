"""Least squares by a square-root-free QR factor, which can take one more row at a time (Gentleman 1973).

`factor` holds X'X = U'DU with y as the last column: D on the diagonal and the unit triangle U above it.
A zero in D marks a dropped column.
"""

import numpy as np

from vetowatch.arrays import Floats, Ints, Records
from vetowatch.engine.jit import compiled, hot
from vetowatch.engine.layout import X, Y
from vetowatch.engine.sums import dot, subtract

EPSILON = float(np.finfo(np.float64).eps)
_COLLINEAR = 1e-7  # a column is dropped if the earlier ones explain all but this fraction of it


@hot
def add_row(out: Floats, weight: float, ring: Floats, at: int, lags: Ints, columns: Records) -> None:
    """Add `weight` times the centred regression row at ring position `at` to `out`.

    Positions before 0 wrap round, as negative indexes do.
    """
    p = ring.shape[1] - X
    for j in range(p):
        out[1 + j] += weight * (ring[at, X + j] - columns[1 + j].centre)
    for j in range(len(lags)):
        out[1 + p + j] += weight * (ring[at - lags[j], Y] - columns[1 + p + j].centre)
    out[-1] += weight * (ring[at, Y] - columns[-1].centre)


@compiled
def training_table(ring: Floats, count: int, m: int, lags: Ints, columns: Records) -> Floats:
    """The last m rows as a (column, row) table, centred so that large offsets cost no precision."""
    p = ring.shape[1] - X
    table = np.ones((len(columns), m))
    for j in range(1, len(columns)):
        source = X + j - 1 if j <= p else Y
        lag = lags[j - 1 - p] if p < j < len(columns) - 1 else 0
        oldest = (count - m - lag) % len(ring)
        values, before_wrap = table[j], ring[oldest : oldest + m, source]
        for t in range(len(before_wrap)):
            values[t] = before_wrap[t]
        for t in range(m - len(before_wrap)):
            values[len(before_wrap) + t] = ring[t, source]
        first = values[0]
        subtract(values, first, table[0])
        mean = dot(values, table[0]) / m
        subtract(values, mean, table[0])
        columns[j].centre = first + mean
        columns[j].spread = np.sqrt(dot(values, values) / m)
    return table


@compiled
def orthogonalise(table: Floats, columns: Records, factor: Floats) -> int:
    """Modified Gram-Schmidt in place: fills `factor`, leaves the residuals in y's place.

    Returns the number of columns kept.
    """
    width, n = table.shape
    factor[:] = 0.0
    kept = 0
    for i in range(width - 1):
        length = dot(table[i], table[i])
        floor = max(_COLLINEAR * columns[i].spread, 8 * EPSILON * abs(columns[i].centre), 1e-150)
        if i > 0 and (columns[i].spread == 0 or length <= n * floor**2 or kept >= n - 3):
            columns[i].spread = 0.0
            continue
        kept += 1
        factor[i, i] = length
        for j in range(i + 1, width):
            factor[i, j] = dot(table[i], table[j]) / length
            subtract(table[j], factor[i, j], table[i])
    return kept


@compiled
def absorb(basis: Floats, values: Floats, residuals: Floats, factor: Floats) -> None:
    """Move the fit by the regression of `values` on the orthogonal `basis`, and `residuals` with it."""
    for i in range(len(basis) - 1):
        if factor[i, i] > 0:
            change = dot(basis[i], values) / factor[i, i]
            factor[i, -1] += change
            subtract(residuals, change, basis[i])


@compiled
def back_substitute(factor: Floats, columns: Records) -> None:
    for i in range(len(columns) - 2, -1, -1):
        coefficient = factor[i, -1]
        for j in range(i + 1, len(columns) - 1):
            coefficient -= factor[i, j] * columns[j].coefficient
        columns[i].coefficient = coefficient


@hot
def predict(row: Floats, factor: Floats) -> tuple[float, float]:
    """A new row's prediction error and leverage. Overwrites `row`."""
    leverage = 0.0
    for i in range(len(row) - 1):
        if factor[i, i] > 0:
            leverage += row[i] * row[i] / factor[i, i]
            for j in range(i + 1, len(row)):
                row[j] -= row[i] * factor[i, j]
    return row[-1], leverage


@hot
def include(row: Floats, factor: Floats) -> None:
    """Add a row to the fit by Givens rotations. Overwrites `row`."""
    weight = 1.0
    for i in range(len(row) - 1):
        if factor[i, i] > 0:
            length = factor[i, i] + weight * row[i] * row[i]
            gain = weight * row[i] / length
            weight *= factor[i, i] / length
            factor[i, i] = length
            for j in range(i + 1, len(row)):
                row[j] -= row[i] * factor[i, j]
                factor[i, j] += gain * row[j]


@hot
def rounding(row: Floats, columns: Records) -> float:
    """The largest residual that floating-point error alone could leave on this centred row."""
    size = abs(row[-1]) + abs(columns[-1].centre) + columns[-1].spread
    for j in range(1, len(row) - 1):
        size += abs(columns[j].coefficient) * (abs(row[j]) + abs(columns[j].centre) + columns[j].spread)
    return float(64 * EPSILON * size + 1e-150)
