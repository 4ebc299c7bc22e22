"""From y to the value that is monitored.

reading = y, or a counter's rate
value   = the reading, in logs above the series' log threshold if it has one
"""

from typing import Any

import numpy as np

from vetowatch.limits import tuning
from vetowatch.model.robust import limited
from vetowatch.runtime.arrays import LARGEST, STAMP, Floats, Record, X, Y, record
from vetowatch.runtime.jit import hot

STATE = record(("threshold", "<f8"))  # readings above this are in logs; 0 if none are


@hot
def apply(row: Record, ring: Floats, series: Record, rule: Record) -> None:
    row.reading = reading(ring, row.at, rule.rate)
    row.value = to_logs(row.reading, series.transform.threshold)
    row.repeats = row.reading == reading(ring, row.at - 1, rule.rate)
    row.is_off = row.reading == 0 and ring.shape[1] > X


@hot
def in_own_units(error: float, row: Record, series: Record) -> float:
    """An error in the row's value, as one in its reading."""
    threshold = series.transform.threshold
    return float(row.reading - from_logs(row.value - error, threshold)) if threshold else error


@hot
def reading(ring: Floats, at: int, rate: bool) -> float:
    """A rate is by the second, or by the row where time does not move. Negative positions wrap round."""
    if not rate:
        return float(ring[at, Y])
    gained, seconds = ring[at, Y] - ring[at - 1, Y], ring[at, STAMP] - ring[at - 1, STAMP]
    if seconds < 0:  # a late row
        gained, seconds = -gained, -seconds
    if gained < 0:  # the counter restarted from zero
        gained = ring[at, Y]
    return limited(gained / seconds if seconds > 0 else gained, LARGEST)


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


def all_to_logs(values: Any, knee: float) -> Any:
    if not knee:
        return values
    with np.errstate(over="ignore"):
        ratio = np.clip(values / knee, -LARGEST, 1e300)
    return np.where(ratio > 1, np.log(np.maximum(ratio, 1.0)), ratio - 1)


def all_from_logs(values: Any, knee: float) -> Any:
    if not knee:
        return values
    with np.errstate(over="ignore"):
        plain = knee * np.where(values > 0, np.exp(np.minimum(values, 700.0)), values + 1)
    return np.clip(plain, -4 * LARGEST, 4 * LARGEST)


def stretch(reading: float, threshold: float) -> float:
    """y's units for each unit of the value, at this reading."""
    return max(reading, threshold) if threshold else 1.0


def log_threshold(readings: Floats, present: float) -> float:
    """Far below every reading, or among the smallest where there are zeros. It moves only if they sink to it."""
    positive = np.sort(readings[readings > 0])
    if not len(positive):
        wanted = present or 1.0
    elif len(positive) == len(readings):
        wanted = positive[0] / tuning.LOG_HEADROOM
    else:
        wanted = positive[len(positive) // tuning.LOG_QUANTILE]
    has_sunk = wanted < present / tuning.LOG_HEADROOM and np.median(readings) < tuning.LOG_SUNK * present
    return max(float(wanted), 1e-300) if has_sunk or not present else present
