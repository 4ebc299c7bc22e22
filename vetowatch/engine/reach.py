"""The regressors' effect on y, and how far it can be trusted beyond the range that it was fitted on."""

import numpy as np

from vetowatch.arrays import Floats, Record, Records
from vetowatch.engine.jit import hot
from vetowatch.engine.layout import X

_BEND = 0.5  # a straight line is trusted, outside its range, to within this share of what it adds there
OUTSIDE = 30  # rows beyond the range that a refit heeds. If the effect is unknown, they bring one about


@hot
def fitted_part(given: Floats, columns: Records) -> float:
    total = 0.0
    for j in range(1, len(given) - X + 1):
        total += columns[j].coefficient * (given[X + j - 1] - columns[j].centre)
    return total


@hot
def baseline_part(given: Floats, columns: Records) -> float:
    total = 0.0
    for j in range(1, len(given) - X + 1):
        total += columns[j].slope * (given[X + j - 1] - columns[j].anchor)
    return total


@hot
def beyond_range(given: Floats, train: int, series: Record, columns: Records) -> float:
    """The error that extrapolating excuses. Infinite once a regressor that has never varied does so."""
    slack = 0.0
    for j in range(1, len(given) - X + 1):
        column, x = columns[j], given[X + j - 1]
        distance = max(column.low - x, x - column.high)
        if 0 < distance <= 3 * (column.high - column.low) / train:  # a trend, going on at its own pace
            column.low, column.high = min(column.low, x), max(column.high, x)
        elif distance > 0:
            unknown = column.low == column.high and not column.coefficient
            slack += np.inf if unknown else _BEND * abs(column.coefficient) * distance
    series.outside += slack > 0
    if slack == np.inf and series.outside >= OUTSIDE and not series.rehearsing:
        series.due = series.overdue = series.since = 0
    return slack
