"""How far a regression can be trusted beyond the range that it was fitted on."""

import numpy as np

from vetowatch.limits import tuning
from vetowatch.model.breaks import stretch_above
from vetowatch.runtime.arrays import Floats, Records, X
from vetowatch.runtime.jit import hot


@hot
def excused_error(given: Floats, train: int, columns: Records) -> float:
    """The error that is no evidence of a change. Infinite once a regressor that has never varied does so."""
    slack = 0.0
    for j in range(1, len(given) - X + 1):
        column, x = columns[j], given[X + j - 1]
        distance = max(column.low - x, x - column.high)
        if distance <= 0:
            continue
        if distance <= tuning.TREND_PACE * (column.high - column.low) / train:  # a trend, going on at its own pace
            column.low, column.high = min(column.low, x), max(column.high, x)
        elif column.low == column.high and not column.coefficient:
            slack = np.inf
        else:
            slack += tuning.BEND * abs(column.coefficient) * distance
    return slack


def rows_in_new_range(x: Floats, columns: Records, coefficients: int) -> int:
    """If the regressors `x` have moved to another range, the rows since: one line may not suit both. Else all."""
    outside = (x < columns["low"]) | (x > columns["high"])
    rows = stretch_above(np.minimum(outside.sum(axis=1), 1.0), tuning.OUTSIDE_SHARE)
    was_constant = (outside.any(axis=0) & (columns["low"] == columns["high"])).any()
    is_enough = rows >= max(tuning.OUTSIDE_ROWS, tuning.OUTSIDE_ROWS_A_COLUMN * coefficients)
    return rows if is_enough and not was_constant else len(x)
