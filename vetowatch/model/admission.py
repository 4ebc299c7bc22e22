"""Which rows count. One that does not keeps its index, and neither votes nor teaches."""

from enum import IntEnum

import numpy as np

from vetowatch.limits import tuning
from vetowatch.model import clock, counters
from vetowatch.runtime.arrays import STAMP, Floats, Record, X, Y, record
from vetowatch.runtime.jit import hot, seldom

# What a caller may know of a row, as bits.
EXCLUDED = 1  # by `where`
BORROWED_TIME = 2  # its stamp is when it arrived, and not its own
PAUSED = 4
HOLIDAY = 8


class LeftOut(IntEnum):
    """Why a row does not count. These numbers are stored."""

    NO = 0
    MISSING = 1  # it lacks a value, or is a counter's sample that gives no rate
    WHERE = 2
    REPEAT = 3
    LATE = 4
    IDLE = 5  # nothing was expected, and nothing came
    STOPPED = 6  # output was expected, and none came. It counts for the outage voter alone
    PAUSED = 7  # or on a holiday


STATE = record(
    ("left_out", "<i8", len(LeftOut)),  # rows, by reason
    ("run", "<i8"),  # rows left out since the last that counted
    ("irregular_until", "<i8"),  # until this count, the ring is not simply the latest rows given
    ("shared_until", "<i8"),  # until this count, times do not tell rows apart
    ("reason", "i1"),  # the latest row's
    ("is_long", "?"),  # the run
)


@hot
def admit(given: Floats, marks: int, row: Record, ring: Floats, series: Record, rule: Record) -> int:
    """Returns a `LeftOut`, and sets the row's reading."""
    for j in range(Y, len(given)):
        if np.isnan(given[j]):
            return LeftOut.MISSING.value
    stamp = given[STAMP]
    is_judged = rule.calibrated and not (marks & BORROWED_TIME or np.isnan(stamp))  # by its time
    row.is_ahead = False
    if not np.isnan(stamp):
        may_repeat = is_judged and series.clock.is_set and stamp <= series.clock.stamps[0]
        if may_repeat and _is_repeat(given, ring, series, rule):
            return LeftOut.REPEAT.value
        if clock.tick(stamp, is_judged, series.clock):
            return LeftOut.LATE.value
        row.is_ahead = is_judged and clock.is_far_ahead(stamp, series.clock)
    row.reading = given[Y]
    if rule.rate:
        reason: int = _take_rate(given, is_judged, row, len(ring), series, rule)
        if reason:
            return reason
    if marks & PAUSED:
        return LeftOut.PAUSED.value
    return LeftOut.WHERE.value if marks & EXCLUDED else LeftOut.NO.value


@hot
def is_fresh(reason: int) -> bool:
    """Whether such a row shows that its producer is alive."""
    return reason != LeftOut.LATE.value and reason != LeftOut.REPEAT.value


@hot
def note(reason: int, ring_rows: int, series: Record) -> None:
    """What became of a row."""
    own = series.admission
    if reason != LeftOut.PAUSED.value:  # which was asked for, however long it lasts
        own.reason, own.run = reason, own.run + 1 if reason else 0
    if reason:
        own.left_out[reason] += 1
        own.irregular_until = series.life.count + ring_rows


@hot
def has_news(series: Record) -> bool:
    """Whether a run of rows that were left out has just become long, or has ended. A stop has its own alarm."""
    own, spacing = series.admission, series.clock.spacing
    is_a_night = own.reason == LeftOut.IDLE.value and 0 < own.run * spacing < tuning.LONG_IDLE_SECONDS
    is_long = own.run >= tuning.LONG_LEFT_OUT and not (is_a_night or own.reason == LeftOut.STOPPED.value)
    was_long, own.is_long = own.is_long, is_long or (own.is_long and own.run > 0)
    return bool(own.is_long != was_long)


@seldom
def _is_repeat(given: Floats, ring: Floats, series: Record, rule: Record) -> bool:
    """Where rows that differ share a time, as under dates alone, equal ones are no repeats either."""
    own, count = series.admission, series.life.count
    if rule.rate:
        return bool(given[STAMP] == series.counter.stamp and given[Y] == series.counter.total)
    if count < own.shared_until:
        own.shared_until += given[STAMP] == series.clock.stamps[0] and own.shared_until < count + tuning.REPEAT_ROWS
        return False
    for back in range(1, min(tuning.REPEAT_ROWS, count - series.life.forgotten, len(ring)) + 1):
        earlier = ring[(count - back) % len(ring)]
        if earlier[STAMP] == given[STAMP]:
            is_same = earlier[Y] == given[Y]
            for j in range(X, len(given)):
                is_same &= earlier[j] == given[j]
            if not is_same:
                own.shared_until = count + tuning.REPEAT_ROWS
            return bool(is_same)
    return False


@seldom
def _take_rate(given: Floats, is_judged: bool, row: Record, ring_rows: int, series: Record, rule: Record) -> int:
    """A later sample already holds what an earlier one gained, and a time far ahead would spoil two rates."""
    counter = series.counter
    if is_judged and counter.is_set and given[STAMP] < counter.stamp:
        if clock.is_far_ahead(counter.stamp, series.clock):  # the clock has been set back since
            counter.total, counter.stamp = given[Y], given[STAMP]
        return LeftOut.LATE.value
    if row.is_ahead:
        return LeftOut.MISSING.value
    if given[Y] < counter.total:
        series.admission.irregular_until = series.life.count + 1 + ring_rows
    row.reading = counters.rate(given[STAMP], given[Y], rule.calibrated, counter)
    return LeftOut.MISSING.value if np.isnan(row.reading) else LeftOut.NO.value
