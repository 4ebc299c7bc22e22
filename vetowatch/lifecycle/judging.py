"""What is done when the loop reports a crossing, a review or an outage, and when someone steps in."""

from typing import NamedTuple

from msgspec import Struct, field

from vetowatch.alarm import Alarm, Update
from vetowatch.lifecycle import epochs, modes
from vetowatch.lifecycle.baseline import Baseline
from vetowatch.lifecycle.explain import Crossing, explain
from vetowatch.lifecycle.following import Following, Review, dismiss_drift, dismiss_return
from vetowatch.lifecycle.former import Former
from vetowatch.lifecycle.outages import end_outage, outage_alarm
from vetowatch.limits import tuning
from vetowatch.runtime.arrays import Record
from vetowatch.runtime.series import Series
from vetowatch.voters import drift
from vetowatch.voters.interface import LEVEL


class Changes(Struct):
    """What a panel keeps for the few series that have changed, by slot."""

    following: dict[int, Following] = field(default_factory=dict)
    former: dict[int, Former] = field(default_factory=dict)


class Verdict(NamedTuple):
    alarm: Alarm | None
    updates: list[Update]
    has_settled: bool = False  # the series is ready for a fit on its new level


def judge(series: Series, changes: Changes, crossed: Record | None) -> Verdict:
    """`crossed` is the output of the row on which a voter fired, or None for a review."""
    crossing = None if crossed is None else explain(series, crossed)
    if series.plan.is_calibrated:
        verdict = _come_back(series, changes, crossing) or _follow(series, changes, crossing)
    else:
        verdict = Verdict(crossing.alarm if crossing else None, [])
    if series.config.on_alarm == "follow":
        return verdict
    if verdict.alarm:
        _hold_or_retrain(series, changes)
    return verdict._replace(updates=[])


def judge_outage(series: Series, changes: Changes, step: Record) -> Verdict:
    if series.record["outage"]["told"]:
        return Verdict(None, end_outage(series, "recovered"))
    alarm = outage_alarm(series, step)
    if alarm and series.config.on_alarm != "follow":
        end_outage(series, "settled")
        _hold_or_retrain(series, changes)
    return Verdict(alarm, [])


def reset(series: Series, changes: Changes, everything: bool) -> list[Update]:
    """Start a new epoch that trains on the rows to come. Ongoing alarms have then settled."""
    updates = end_outage(series, "settled")
    if following := _stop_following(series, changes):
        review = Review(series, following)
        review.settle()
        updates += review.updates
    changes.former.pop(series.slot, None)
    (epochs.forget_everything if everything else epochs.forget_past)(series)
    _end_epoch(series, 0)
    return updates


def accept(series: Series, changes: Changes, alarm_index: int) -> bool:
    """End a change by making its level the baseline. The series is watched on, and refitted once it has the rows."""
    following = changes.following.get(series.slot)
    if not (following and following.told and following.told[-1].index == alarm_index):
        return False
    following.baseline.give_way(series, set(following.latest) == {LEVEL})
    del changes.following[series.slot]
    changes.former.pop(series.slot, None)
    _begin_new_level(series, tuning.DRIFT_PROBATION)
    return True


def _come_back(series: Series, changes: Changes, crossing: Crossing | None) -> Verdict | None:
    """To the baseline from before a change that has settled."""
    former = changes.former.get(series.slot)
    rows = series.count - (crossing.onset if crossing else int(series.life["since"]))
    if not former or former.has_expired(series) or not (former.is_back(series, rows)):
        return None
    updates = []
    if following := _stop_following(series, changes):
        review = Review(series, following)
        review.end_all("recovered")
        updates = review.updates
    del changes.former[series.slot]
    return Verdict(None, updates + former.take_back(series, rows))


def _follow(series: Series, changes: Changes, crossing: Crossing | None) -> Verdict:
    slot = series.slot
    if crossing and slot not in changes.following:
        if dismiss_return(series, crossing) or dismiss_drift(series, crossing):
            return Verdict(None, [])
        if crossing.alarm.voter == "drift":
            drift.note_alarm(series.record)
        baseline = Baseline.set_aside(series, series.count - crossing.onset, crossing.level)
        changes.following[slot] = Following(baseline, crossing.kind)
    following = changes.following[slot]
    review = Review(series, following)
    if crossing:
        review.crossed(crossing)
    else:
        review.review()
    if review.ending == "settled":
        _settle(series, changes, [update.alarm_index for update in review.updates if update.kind == "settled"])
    elif review.ending:
        _stop_following(series, changes)
    return Verdict(review.raised.alarm if review.raised else None, review.updates, review.ending == "settled")


def _settle(series: Series, changes: Changes, alarms: list[int]) -> None:
    following = changes.following[series.slot]
    if former := Former.after(series, following, alarms, changes.former.get(series.slot)):
        changes.former[series.slot] = former
    # Changes that were too small to tell may add up to one that is not.
    ways = {crossing.alarm.direction for crossing in following.latest.values()}
    was_too_small = series.config.min_change and series.config.direction in ("both", *ways) and not alarms
    _stop_following(series, changes)
    _end_epoch(series, series.config.train, keeps_reference=bool(was_too_small))


def _hold_or_retrain(series: Series, changes: Changes) -> None:
    _stop_following(series, changes)
    changes.former.pop(series.slot, None)
    if series.config.on_alarm == "hold":
        modes.hold(series.life)
    else:
        _end_epoch(series, 0)


def _stop_following(series: Series, changes: Changes) -> Following | None:
    if series.slot in changes.following:
        series.expected["provisional"], series.expected["profile"] = False, series.expected["usual_profile"]
    return changes.following.pop(series.slot, None)


def _end_epoch(series: Series, reused_rows: int, keeps_reference: bool = False) -> None:
    _begin_new_level(series, None if keeps_reference else tuning.DRIFT_PROBATION if reused_rows else 0)
    modes.end_epoch(series.alone, reused_rows, series.state.leaving[series.slot])


def _begin_new_level(series: Series, probation: int | None) -> None:
    """Without a `probation`, the drift voter keeps its reference."""
    if probation is not None:
        drift.begin_anew(series.alone, probation)
    series.relation["is_stale"] = series.columns["curve"]["size"][-1] > 0
