"""Let a series whose producer has changed its regressors take the new ones, once it has been reset."""

from vetowatch.lifecycle.adoption import start_over
from vetowatch.lifecycle.modes import Mode
from vetowatch.runtime.series import Series
from vetowatch_store.changes import Reshaped
from vetowatch_worker.shard.cohort import REFUSALS_TO_WARN
from vetowatch_worker.shard.nursery import Nursery
from vetowatch_worker.shard.roster import Place, footprint
from vetowatch_worker.shard.shard import Shard


def may_reshape(shard: Shard, place: Place) -> bool:
    """If its records keep being rejected, and it has no baseline, nor a row toward one, that it could lose."""
    cohort, slot = place
    if isinstance(cohort, Nursery) or cohort.ledger["refused"][slot] < REFUSALS_TO_WARN:
        return False
    life = cohort.panel.lives[slot]
    has_unwritten_alarm = any(raised.number == place.number for raised in shard.pending.alarms)
    return bool(life["mode"] == Mode.TRAINING and life["start"] >= life["count"]) and not has_unwritten_alarm


def reshape(shard: Shard, place: Place, regressors: tuple[str, ...]) -> Place:
    """It keeps its number, and so its history and alarms. None of its rows may be waiting to be applied."""
    roster, (source, slot) = shard.roster, place
    change, name = Reshaped(place.number, place.regressors, regressors), place.name
    entry = source.ledger[slot].copy()
    target = roster.wanted_cohort(name, len(regressors))
    shard.budget.claim(name, max(footprint(target, name, regressors) - int(entry["bytes"]), 0))
    moved = Place(target, target.add())
    start_over(Series(target.panel, moved.slot), Series(source.panel, slot))
    roster.remove(place)
    roster.enrol(moved, name, regressors, change.number, int(entry["seq"]), float(entry["seen"]), 0.0)
    target.ledger["silent_at"][moved.slot] = entry["silent_at"]
    shard.journal.reshape(change)
    shard.pending.reshaped.append(change)
    shard.save(change.number)
    return moved
