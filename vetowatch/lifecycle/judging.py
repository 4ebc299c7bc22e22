"""What is done when the loop reports a crossing or a review, and when someone resets a series."""

from typing import NamedTuple

from vetowatch.alarm import Alarm, Update
from vetowatch.lifecycle import epochs, modes
from vetowatch.lifecycle.baseline import Baseline
from vetowatch.lifecycle.explain import explain
from vetowatch.lifecycle.following import Following, Review, dismiss_return
from vetowatch.runtime.arrays import Record
from vetowatch.runtime.series import Series

Followed = dict[int, Following]  # by slot


class Verdict(NamedTuple):
    alarm: Alarm | None
    updates: list[Update]
    has_settled: bool = False  # the series is ready for a fit on its new level


def judge(series: Series, followed: Followed, crossed: Record | None) -> Verdict:
    """`crossed` is the output of the row on which a voter fired, or None for a review."""
    crossing = None if crossed is None else explain(series, crossed)
    raised, updates, ending = crossing, [], ""
    if series.plan.is_calibrated:
        if crossing and series.slot not in followed:
            if dismiss_return(series, crossing):
                return Verdict(None, [])
            length = series.count - crossing.onset
            followed[series.slot] = Following(Baseline.set_aside(series, length, crossing.before_rows), crossing.kind)
        review = Review(series, followed[series.slot])
        if crossing:
            review.crossed(crossing)
        else:
            review.review()
        raised, ending = review.raised, review.ending
        updates = review.updates if series.config.on_alarm == "follow" else []

    then = series.config.on_alarm if raised else "follow"
    if ending or then != "follow":
        _stop_following(series, followed)
    if then == "hold":
        modes.hold(series.life)
    elif then == "retrain":
        _end_epoch(series, 0)
    elif ending == "settled":
        _end_epoch(series, series.config.train)
    return Verdict(raised.alarm if raised else None, updates, ending == "settled")


def reset(series: Series, followed: Followed) -> list[Update]:
    """Start a new epoch that trains on the rows to come. Ongoing alarms have then settled."""
    updates = []
    if following := _stop_following(series, followed):
        review = Review(series, following)
        review.settle()
        updates = review.updates
    epochs.forget_past(series)
    _end_epoch(series, 0)
    return updates


def _stop_following(series: Series, followed: Followed) -> Following | None:
    if series.slot in followed:
        series.expected["provisional"], series.expected["profile"] = False, series.expected["usual_profile"]
    return followed.pop(series.slot, None)


def _end_epoch(series: Series, reused_rows: int) -> None:
    modes.end_epoch(series.alone, reused_rows, series.state.leaving[series.slot])
