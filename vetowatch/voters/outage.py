"""The voter for a machine that gives nothing when output is expected.

Such rows are left out of the model, so it never learns from a stop, and this voter alone sees them. It counts up for
each, and down for each row with output. Idle rows count for neither. It fires at a few rows, unless longer stops have
been truly frequent.

On a holiday it is the only voter of any series, and takes the rows that are far off either way.
"""

import numpy as np

from vetowatch.limits import tuning
from vetowatch.limits.limit import limit
from vetowatch.runtime.arrays import Record, record
from vetowatch.runtime.jit import hot, seldom

STATE = record(
    ("run", "<i2"),  # that count
    ("is_long", "<i2"),  # enough to alarm, were it not routine
    ("rows", "<i4"),  # of the stop under way
    ("expected", "<f8"),  # the sum over those, and what they gave
    ("given", "<f8"),
    ("onset_index", "<i8"),
    ("onset_ts", "<f8"),
    ("told", "<i8"),  # one more than the index of its ongoing alarm, or 0
    ("lengths", "<i4", tuning.ROUTINE_STOPS),  # of the latest long stops, newest first,
    ("ended", "<i8", tuning.ROUTINE_STOPS),  # and the index at which each ended
)


@seldom
def vote(stamp: float, reading: float, expected: float, series: Record, rule: Record, out: Record) -> bool:
    """Take a row of a stop. Returns whether it fires."""
    own = series.outage
    if not own.run:
        own.rows, own.expected, own.given = 0, 0.0, 0.0
        own.onset_index, own.onset_ts = series.life.index - 1, stamp
    own.rows += 1
    own.expected += expected
    own.given += reading
    has_lasted = stamp - own.onset_ts >= tuning.OUTAGE_SECONDS
    fewest = tuning.OUTAGE_FEWEST_ROWS if has_lasted else tuning.OUTAGE_ROWS
    own.is_long, out.stuck = own.rows >= fewest, own.rows / _limit(fewest, series, rule)
    own.run = min(own.run + 1, tuning.OUTAGE_ENDING_ROWS)
    return bool(out.stuck >= 1 and not own.told)


@hot
def _limit(rows: int, series: Record, rule: Record) -> float:
    """The routine length is the mean of the latest few, without the longest."""
    own, total, longest = series.outage, 0, 0
    for i in range(tuning.ROUTINE_STOPS):
        total, longest = total + own.lengths[i], max(longest, own.lengths[i])
    is_frequent = own.lengths[-1] and series.life.index - own.ended[-1] < tuning.ROUTINE_ROWS
    routine = (total - longest) / (tuning.ROUTINE_STOPS - 1) if is_frequent else 0.0
    return limit(rows * rule.caution, routine, tuning.OUTAGE_MARGIN, np.inf, rule)


@hot
def note_output(series: Record) -> None:
    """Take a row that is neither idle nor stopped."""
    own = series.outage
    if own.run == 1 and own.is_long:
        for i in range(tuning.ROUTINE_STOPS - 1, 0, -1):
            own.lengths[i], own.ended[i] = own.lengths[i - 1], own.ended[i - 1]
        own.lengths[0], own.ended[0] = own.rows, series.life.index
    own.run = max(own.run - 1, 0)


@hot
def has_ended(series: Record) -> bool:
    return bool(series.outage.told and not series.outage.run)
