"""A counter's rate: by the second, or by the row where time does not move.

A counter that falls has restarted from zero, or has wrapped round at 16, 32 or 64 bits. Whichever gives the rate
nearer to the usual is believed. One that reads 0 may only have failed to answer, so the next row decides.
"""

import numpy as np

from vetowatch.limits import tuning
from vetowatch.model.robust import limited
from vetowatch.runtime.arrays import LARGEST, Record, record
from vetowatch.runtime.jit import hot, seldom

_WRAPS = (2.0**16, 2.0**32, 2.0**64)

STATE = record(
    ("total", "<f8"),  # the latest that was believed, and its time
    ("stamp", "<f8"),
    ("usual", "<f8"),  # rate
    ("passed", "<i4"),  # rows since then that gave no rate
    ("is_set", "?"),
)


@seldom
def rate(stamp: float, total: float, is_careful: bool, own: Record) -> float:
    """NaN if the row gives none. The first gives 0, and only fills the warm-up. The paper's method is not careful."""
    stamp = own.stamp if np.isnan(stamp) and own.is_set else stamp
    gained, seconds, rows = total - own.total, stamp - own.stamp, own.passed + 1
    if not own.is_set:
        own.total, own.stamp, own.is_set = total, stamp, True
        return 0.0
    if is_careful and total == 0 and gained < 0 and not own.passed:
        own.passed += 1
        return np.nan
    if seconds < 0:  # a late row
        gained, seconds = -gained, -seconds
    elapsed = seconds if seconds > 0 else float(rows)
    if gained < 0:
        gained = _after_fall(own.total, total, own.usual * elapsed) if is_careful else total
    own.total, own.stamp, own.passed = total, stamp, 0
    reading = limited(gained / elapsed, LARGEST)
    if own.usual:
        own.usual += limited(reading - own.usual, own.usual) * tuning.SPACING_GAIN
    else:
        own.usual = max(reading, 0.0)
    return reading


@hot
def _after_fall(before: float, total: float, usual_gain: float) -> float:
    for size in _WRAPS:
        if before < size:
            wrapped = total + (size - before)
            return wrapped if abs(wrapped - usual_gain) < abs(total - usual_gain) else total
    return total
