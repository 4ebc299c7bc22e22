"""The modes of a series, and the only code that changes them or sets a timer.

    TRAINING → MONITORING → TRAINING, at once and on the same rows      a renewal
               MONITORING → WAITING ⇄ FOLLOWING → MONITORING            a change, until it recovers or settles
               MONITORING → HELD or TRAINING                            an alarm, under `hold` or `retrain`

Timers are counts of rows. A stage that wants a refit returns its reason, and `ask_for_refit` sets the timers.
"""

from enum import IntEnum

import numpy as np

from vetowatch.limits import tuning
from vetowatch.runtime.arrays import Ints, Record, Records, record
from vetowatch.runtime.jit import hot, seldom


class Mode(IntEnum):
    TRAINING = 0  # collecting rows for a fit
    MONITORING = 1
    HELD = 2  # after an alarm, until a reset
    WAITING = 3  # for enough rows of a change to give its level
    FOLLOWING = 4  # the voters watch that level, and the baseline is set aside
    REPLAYING = 5  # stored rows, so that the limits and seasons learn from them. No voter fires
    PARKED = 6  # between epochs, until it is taken over under other settings. Its rows are passed over


class Phase(IntEnum):
    """What users see of the mode."""

    TRAINING = 0
    MONITORING = 1
    ALARMED = 2


class Refit(IntEnum):
    """Why a stage wants a new fit before the epoch is over."""

    NONE = 0
    SEASON = 1  # another profile now predicts best
    UNKNOWN_EFFECT = 2  # a regressor that had never varied does so


class Event(IntEnum):
    """Why the loop hands control back."""

    DONE = 0
    FIT = 1
    ALARM = 2
    PARKED = 3
    REVIEW = 4  # of a change that is being followed
    OUTAGE = 5  # one has begun or ended
    NOTICE = 6  # rows have been left out for long, or no longer are


STATE = record(
    ("count", "<i8"),  # rows that have counted. Timers and lengths are in these
    ("epoch", "<i4"),
    ("mode", "i1"),
    ("refit", "i1"),  # that has been asked for
    ("renewed", "?"),  # the training rows were monitored in the epoch before
    ("fired", "u1"),  # a bit for each voter that fired on the latest row
    ("index", "<i8"),  # rows given, which is what users count
    ("forgotten", "<i8"),  # the count up to which the ring holds nothing
    ("start", "<i8"),  # rows before this epoch's first training row
    ("since", "<i8"),  # rows before the first at the present level
    ("resume", "<i8"),  # timer: the last row of a wait, or of those that only fill a replay's lags
    ("due", "<i8"),  # timer: the renewal, or the review of a change
    ("overdue", "<i8"),  # timer: until then, that waits for evidence that is building up
    ("replayed", "<i8"),  # the row that a replay has reached
    ("apart", "<f8"),  # how far the change being followed has moved the level
    ("gained", "<f8"),  # the sum of the readings less the baseline, while it is followed,
    ("expected", "<f8"),  # and the baseline's sum
    ("returning", "<i8"),  # by how many the latest rows nearer the baseline outnumber the others
)


@hot
def number(row: Record, ring_rows: int, life: Record, rule: Record) -> None:
    """Of the next row that counts."""
    if life.mode == Mode.REPLAYING.value:
        life.replayed += 1
        row.number = life.replayed
    else:
        life.count += 1
        row.number = life.count
    row.at = (row.number - 1) % ring_rows
    row.k = row.number - life.start - rule.train


@hot
def has_model(life: Record) -> bool:
    return bool(life.mode != Mode.TRAINING.value and life.mode != Mode.HELD.value)


@hot
def is_voting(row: Record, life: Record) -> bool:
    return bool(has_model(life) and row.number > life.resume)


@hot
def add_to_totals(reading: float, departure: float, life: Record) -> None:
    if (life.mode == Mode.WAITING.value or life.mode == Mode.FOLLOWING.value) and abs(departure) < np.inf:
        life.gained += departure
        life.expected += reading - departure


@hot
def ask_for_refit(life: Record, reason: int) -> None:
    if reason == Refit.NONE.value or life.mode == Mode.REPLAYING.value:
        return
    if reason == Refit.UNKNOWN_EFFECT.value:
        life.since = 0  # it cannot wait for a whole training sample at the present level
    elif life.mode != Mode.MONITORING.value:
        return
    life.refit, life.due, life.overdue = reason, 0, 0


@hot
def decide(row: Record, fired: int, is_building_up: bool, is_leaving: bool, series: Record, rule: Record) -> int:
    """What a row leads to: an `Event`."""
    life = series.life
    if life.mode == Mode.TRAINING.value and row.k == 0:
        return Event.FIT.value
    if life.mode == Mode.WAITING.value and row.number == life.resume:
        return Event.REVIEW.value
    if life.mode != Mode.MONITORING.value and life.mode != Mode.FOLLOWING.value:
        return Event.DONE.value
    life.fired = fired
    if fired:
        return Event.ALARM.value
    is_due = row.number >= life.due and (row.number >= life.overdue or not is_building_up)
    if life.mode == Mode.FOLLOWING.value:
        return Event.REVIEW.value if _is_returning(row.departure, life) or is_due else Event.DONE.value
    if is_due and row.number - life.since >= rule.train + rule.warmup:
        _end_epoch(series, rule.train, is_leaving)
        return Event.PARKED.value if is_leaving else Event.FIT.value
    return Event.DONE.value


@hot
def _is_returning(departure: float, life: Record) -> bool:
    is_nearer = abs(departure) < abs(departure - life.apart) / 2
    life.returning = life.returning + 1 if is_nearer else max(life.returning - 1, 0)
    return bool(life.returning >= tuning.RETURNING_ROWS)


@hot
def _end_epoch(series: Record, reused_rows: int, is_leaving: bool) -> None:
    life = series.life
    life.epoch += 1
    life.start = max(life.count - reused_rows, life.start)  # the first rows of a series only fill its lags
    life.mode = Mode.PARKED.value if is_leaving else Mode.TRAINING.value
    life.renewed, life.resume = reused_rows > 0, 0
    series.diagnostics.flags = 0


@seldom
def end_epoch(states: Records, reused_rows: int, is_leaving: bool) -> None:
    """Go back to training, with so many of the latest rows already collected."""
    _end_epoch(states[0], reused_rows, is_leaving)
    if not reused_rows:
        states[0].life.since = 0


@hot
def begin_epoch(life: Record, rule: Record) -> None:
    """From the latest row. A change that is being followed still is."""
    is_following = life.mode == Mode.WAITING.value or life.mode == Mode.FOLLOWING.value
    life.mode = Mode.FOLLOWING.value if is_following else Mode.MONITORING.value
    life.start, life.resume, life.refit = life.count - rule.train, 0, Refit.NONE.value
    life.due = life.count + rule.horizon
    life.overdue = life.due + (tuning.PATIENCE if rule.calibrated else 0)


def rows_until_timer(lives: Records, slots: Ints, train: int) -> Ints:
    """For each slot, until a fit or a review is due. Not above 0 if that has been put off, or none is to come."""
    modes = lives["mode"][slots]
    due = np.where(modes == Mode.TRAINING.value, lives["start"][slots] + train, lives["due"][slots])
    rows: Ints = np.where(modes == Mode.WAITING.value, lives["resume"][slots], due) - lives["count"][slots]
    return rows


def begin_training(life: Record, after: int) -> None:
    """On the rows after so many."""
    life["mode"], life["start"] = Mode.TRAINING.value, after


def count_epoch(life: Record, is_renewed: bool = False) -> None:
    """One that begins without a fit."""
    life["epoch"] += 1
    life["renewed"] = is_renewed


def begin_replay(life: Record, after: int, lead: int, train: int) -> None:
    """Of the rows after so many. The first `lead` only fill the lags and the filter."""
    life["mode"], life["replayed"] = Mode.REPLAYING.value, after
    life["start"], life["resume"] = after - train, after + lead


def wait(life: Record, onset: int, until: int) -> None:
    """A change has begun."""
    life["mode"], life["refit"] = Mode.WAITING.value, Refit.NONE.value
    life["since"], life["resume"] = onset, until


def schedule_review(life: Record, at: int, may_be_late: bool) -> None:
    life["due"], life["returning"] = at, 0
    life["overdue"] = at + (tuning.PATIENCE if may_be_late else 0)


def begin_totals(life: Record) -> None:
    life["gained"] = life["expected"] = 0.0


def move_apart(life: Record, level: float) -> None:
    life["apart"] = level


def recover(life: Record, rows: int) -> None:
    """The last so many rows are at the baseline again."""
    life["mode"], life["since"] = Mode.MONITORING.value, life["count"] - rows


def hold(life: Record) -> None:
    life["mode"] = Mode.HELD.value


def park(life: Record) -> None:
    life["mode"] = Mode.PARKED.value
