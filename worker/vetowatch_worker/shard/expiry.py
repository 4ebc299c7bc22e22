"""Which series are deleted without being asked: the long silent, a flood that never trained, and what does not fit."""

from collections.abc import Collection

import numpy as np

from vetowatch.present.clock import duration
from vetowatch.runtime.arrays import Ints
from vetowatch_store.changes import Incident
from vetowatch_worker.memory.budget import NEARLY_FULL, Budget
from vetowatch_worker.memory.patterns import SAMPLE, Flood
from vetowatch_worker.shard.cohort import Cohort
from vetowatch_worker.shard.nursery import Nursery
from vetowatch_worker.shard.roster import Place
from vetowatch_worker.shard.shard import Shard

_SPARED = 100  # the oldest of a flood
_MISSED_ROWS = 10  # after which a series that never trained counts as abandoned
_MOST_AT_ONCE = 10_000  # of a cohort's flood, so that Kafka is polled again soon


def expire(shard: Shard) -> None:
    """Retire series that have been silent too long."""
    for cohort in shard.roster.cohorts:
        ledger, silence = cohort.ledger, shard.read_to - cohort.ledger["seen"]
        for slot in np.flatnonzero((ledger["number"] > 0) & (silence > ledger["expire_seconds"])).tolist():
            shard.retire(Place(cohort, slot), Incident.SERIES_EXPIRED, f"sent nothing for {duration(silence[slot])}")
        _expire_flood(shard, cohort)


def _expire_flood(shard: Shard, cohort: Cohort) -> None:
    """Retire series that never trained, if there are many with like names.

    One row does not show a series' pace, so a monthly series looks like a request's id at first. Therefore a few
    are left alone, and so are the oldest of many. If those turn out to be slow, their kind is spared from then on.
    """
    ledger = cohort.ledger
    silence = shard.read_to - ledger["seen"]
    least_silence = ledger["stale_seconds" if shard.budget.is_pressed else "untrained_seconds"]
    slots = np.flatnonzero((ledger["number"] > 0) & (silence > least_silence))
    if len(slots := slots[cohort.are_untrained(slots)]) <= _SPARED:
        return
    slots = slots[np.argsort(ledger["number"][slots])]
    # A series may also come in bursts, each of which spans the time since the last.
    patience = cohort.spacings(slots) * np.maximum(_MISSED_ROWS, 2 * cohort.counts[slots])
    slow, abandoned = slots[silence[slots] <= patience], slots[silence[slots] > patience][:_MOST_AT_ONCE]
    if len(abandoned) <= _SPARED:
        return
    flood = Flood([cohort.names[slot] for slot in abandoned[-SAMPLE:].tolist()])
    if sum(cohort.names[slot] in flood for slot in slow[:_MOST_AT_ONCE].tolist()) > _SPARED // 2:
        return
    why = f"is one of many like {flood} that never trained, and sent nothing for"
    for slot in [slot for slot in abandoned.tolist() if cohort.names[slot] in flood][_SPARED:]:
        shard.retire(Place(cohort, slot), Incident.SERIES_EXPIRED, f"{why} {duration(silence[slot])}")


def keep_within(budget: Budget, shards: Collection[Shard], now: float) -> None:
    """Count what all the worker's shards hold. If that is too much, as after a takeover, retire the least valuable."""
    budget.recount(sum(shard.roster.bytes for shard in shards))
    if budget.used <= budget.room:
        return
    for shard in shards:
        shard.apply()  # no row may be on its way to a series that goes
    found = [(shard, cohort, _dispensable(cohort, now)) for shard in shards for cohort in shard.roster.cohorts]
    holders = np.repeat(np.arange(len(found)), [len(slots) for _, _, slots in found])
    slots = np.concatenate([slots for _, _, slots in found])
    seen = np.concatenate([cohort.ledger["seen"][slots] for _, cohort, slots in found])
    sizes = np.concatenate([cohort.ledger["bytes"][slots] for _, cohort, slots in found])
    surplus = budget.used - NEARLY_FULL * budget.room
    order = np.argsort(seen)
    for at in order[np.cumsum(sizes[order]) - sizes[order] < surplus].tolist():
        shard, cohort, _ = found[holders[at]]
        why = "never trained, and had to make room in the worker's memory"
        shard.retire(Place(cohort, int(slots[at])), Incident.SERIES_EXPIRED, why)
    budget.recount(sum(shard.roster.bytes for shard in shards))


def _dispensable(cohort: Cohort, now: float) -> Ints:
    """Series with only a few rows, and those that fell silent before they had trained."""
    ledger = cohort.ledger
    is_idle = isinstance(cohort, Nursery) | (now - ledger["seen"] > ledger["stale_seconds"])
    slots = np.flatnonzero((ledger["number"] > 0) & is_idle)
    return slots[cohort.are_untrained(slots)]
