"""Least squares by a square-root-free QR factor, which can take one more row at a time (Gentleman 1973).

`factor` holds X'X = U'DU with y as the last column: D on the diagonal and the unit triangle U above it.
A zero in D marks a dropped column.
"""

import numpy as np

from vetowatch.runtime.arrays import Floats, Ints, Records, X
from vetowatch.runtime.jit import compiled, hot
from vetowatch.runtime.sums import dot, subtract

EPSILON = float(np.finfo(np.float64).eps)
_COLLINEAR = 1e-7  # a column is dropped if the earlier ones explain all but this fraction of it

COLUMN = (
    ("centre", "<f8"),  # training mean
    ("spread", "<f8"),  # training standard deviation; 0 if the column was dropped
    ("coefficient", "<f8"),  # on the centred column
    ("low", "<f8"),  # a regressor's range in training
    ("high", "<f8"),
    ("anchor", "<f8"),  # the baseline's centre and coefficient, which outlast a provisional model
    ("slope", "<f8"),
    ("plain", "<f8"),  # the coefficient without whitening, which is reported. y's is its mean
    ("given", "<f8"),  # the newest row's value,
    ("latest", "<f8"),  # and that centred and whitened
)


@compiled
def training_table(ring: Floats, count: int, values: Floats, m: int, lags: Ints, columns: Records) -> Floats:
    """The last m rows as a (column, row) table, centred so that large offsets cost no precision.

    `values` stand for y. They end at the newest row, and reach back as far as the lags.
    """
    p = ring.shape[1] - X
    table = np.ones((len(columns), m))
    for j in range(1, len(columns)):
        column = table[j]
        if j <= p:
            at = (count - m) % len(ring)
            low = high = ring[at, X + j - 1]
            for t in range(m):
                column[t] = ring[at, X + j - 1]
                low, high, at = min(low, column[t]), max(high, column[t]), at + 1 if at + 1 < len(ring) else 0
            columns[j].low, columns[j].high = low, high
        else:
            oldest = len(values) - m - (lags[j - 1 - p] if j < len(columns) - 1 else 0)
            for t in range(m):
                column[t] = values[oldest + t]
        first = column[0]
        subtract(column, first, table[0])
        mean = dot(column, table[0]) / m
        subtract(column, mean, table[0])
        columns[j].centre = first + mean
        columns[j].spread = np.sqrt(dot(column, column) / m)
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
