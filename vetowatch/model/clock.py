"""A series' own clock: the time that it has reached, and the spacing of its rows.

The time is the median of the last five stamps, so a stray one moves nothing. A longer run of wrong stamps does, so
after a jump ahead a second clock ticks on from where the first was, a spacing for each row. Rows that agree with that
one have come back to the right time. A backfill of the gap starts behind it, and never catches up.
"""

from vetowatch.limits import tuning
from vetowatch.runtime.arrays import Record, record
from vetowatch.runtime.jit import hot, seldom

_STAMPS = 5

STATE = record(
    ("time", "<f8"),
    ("spacing", "<f8"),  # in seconds; 0 until two stamps have differed
    ("stamps", "<f8", _STAMPS),  # newest first
    ("before_jump", "<f8"),  # the second clock
    ("since_jump", "<i8"),  # rows, or 0 if there has been no jump
    ("behind", "<i4"),  # rows in a row that were far behind
    ("is_set", "?"),
)


@hot
def is_far_ahead(stamp: float, clock: Record) -> bool:
    return bool(clock.spacing > 0 and stamp - clock.time > _far(clock))


@hot
def tick(stamp: float, may_be_late: bool, clock: Record) -> bool:
    """Take a row's time. Returns whether it is far behind, in which case the time stays as it was."""
    if clock.since_jump:
        clock.since_jump += 1
        clock.before_jump += clock.spacing
    if clock.spacing > 0 and clock.time - stamp > _far(clock):
        clock.behind += 1
        if may_be_late and clock.behind < tuning.CLOCK_SET_BACK_ROWS and not _has_come_back(stamp, clock):
            return True
        clock.is_set = False
    clock.behind = 0
    if clock.is_set:
        _advance(stamp, clock)
    else:
        clock.time, clock.since_jump, clock.is_set = stamp, 0, True
        for i in range(_STAMPS):
            clock.stamps[i] = stamp
    return False


@seldom
def _advance(stamp: float, clock: Record) -> None:
    stamps, gap, usual = clock.stamps, stamp - clock.stamps[0], clock.spacing
    for i in range(_STAMPS - 1, 0, -1):
        stamps[i] = stamps[i - 1]
    stamps[0] = stamp
    time = _median_of_five(stamps[0], stamps[1], stamps[2], stamps[3], stamps[4])
    if is_far_ahead(time, clock) and not 0 < clock.since_jump < tuning.CLOCK_SET_BACK_ROWS:
        clock.before_jump, clock.since_jump = clock.time + 3 * usual, 1  # the median lags by three rows
    clock.time = time
    if gap > 0:  # limiting each gap makes this follow their median
        step = min(max(gap, usual / 2), 2 * usual) - usual
        clock.spacing = usual + step * tuning.SPACING_GAIN if usual else gap


@hot
def _far(clock: Record) -> float:
    return float(max(tuning.FAR_ROWS * clock.spacing, tuning.FAR_SECONDS))


@hot
def _has_come_back(stamp: float, clock: Record) -> bool:
    error = _far(clock) + tuning.CLOCK_ERROR * clock.since_jump * clock.spacing
    return bool(clock.since_jump > 0 and abs(stamp - clock.before_jump) <= error)


@hot
def _median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))
