"""From y to the value that is monitored.

reading = y, or a counter's rate, which is what the ring holds
value   = the reading, in logs above the series' log threshold if it has one, and standardised by its relation
"""

from typing import Any

import numpy as np

from vetowatch.limits import tuning
from vetowatch.model.relation import standardised
from vetowatch.model.robust import limited
from vetowatch.runtime.arrays import LARGEST, STAMP, Floats, Record, Records, X, Y, record
from vetowatch.runtime.jit import hot, seldom

STATE = record(("threshold", "<f8"))  # readings above this are in logs; 0 if none are


@hot
def apply(row: Record, ring: Floats, series: Record, columns: Records) -> None:
    row.stamp, row.reading = ring[row.at, STAMP], ring[row.at, Y]
    row.value, row.unit = value_of(ring[row.at], series, columns)
    row.repeats = row.reading == ring[row.at - 1, Y]
    row.is_off = row.reading == 0 and ring.shape[1] > X


@hot
def value_of(given: Floats, series: Record, columns: Records) -> tuple[float, float]:
    """With what the relation has divided it by."""
    return standardised(to_logs(given[Y], series.transform.threshold), given, series.relation, columns)


@hot
def in_own_units(error: float, row: Record, series: Record) -> float:
    """An error in the row's value, as one in its reading."""
    threshold = series.transform.threshold
    if not threshold:
        return float(error * row.unit)
    logs = to_logs(row.reading, threshold) if series.relation.in_use else row.value
    return float(row.reading - from_logs(logs - error * row.unit, threshold))


@hot
def to_logs(value: float, threshold: float) -> float:
    """log(value / threshold), continued below the threshold as a straight line, so that zero and less have a place."""
    if not threshold:
        return value
    return float(np.log(min(value / threshold, 1e300))) if value > threshold else max(value / threshold - 1, -LARGEST)


@hot
def from_logs(value: float, threshold: float) -> float:
    if not threshold:
        return value
    return limited(threshold * (np.exp(min(value, 700.0)) if value > 0 else value + 1), 4 * LARGEST)


def all_to_logs(values: Any, threshold: float) -> Any:
    return _for_each(values, threshold, True)


def all_from_logs(values: Any, threshold: float) -> Any:
    return _for_each(values, threshold, False)


def _for_each(values: Any, threshold: float, is_forward: bool) -> Any:
    """Of an array or a number."""
    if not threshold:
        return values
    out = np.array(values, float)
    _convert(out.reshape(-1), threshold, is_forward)
    return out[()]


@seldom
def _convert(values: Floats, threshold: float, is_forward: bool) -> None:
    for t in range(len(values)):
        values[t] = to_logs(values[t], threshold) if is_forward else from_logs(values[t], threshold)


def stretch(reading: float, threshold: float) -> float:
    """y's units for each unit of the value, at this reading."""
    return max(reading, threshold) if threshold else 1.0


def log_threshold(readings: Floats, present: float, is_robust: bool) -> float:
    """Far below the readings, or among the smallest where there are zeros. It moves only if they go far."""
    positive = np.sort(readings[readings > 0])
    if not len(positive):
        wanted = present or 1.0
    elif len(positive) == len(readings):
        least = positive[len(positive) // tuning.LOG_QUANTILE] * tuning.LOG_LEAST_SHARE if is_robust else 0.0
        wanted = max(positive[0], least) / tuning.LOG_HEADROOM
    else:
        wanted = positive[len(positive) // tuning.LOG_QUANTILE]
    has_sunk = wanted < present / tuning.LOG_HEADROOM and np.median(readings) < tuning.LOG_SUNK * present
    has_risen = is_robust and wanted / tuning.LOG_RISEN > present
    return max(float(wanted), 1e-300) if has_sunk or has_risen or not present else present
