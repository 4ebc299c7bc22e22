"""Put history in front of a series that is still training: start it anew from the history, and replay its own rows."""

import sys

import numpy as np

from vetowatch.runtime.arrays import STAMP, Floats, X, Y
from vetowatch_store.changes import Backfill, Incident
from vetowatch_store.limits import NO_SEQ, RejectedError, shown
from vetowatch_worker.shard.cohort import Batch
from vetowatch_worker.shard.roster import Place, footprint
from vetowatch_worker.shard.shard import Shard


def backfill(shard: Shard, given: Backfill) -> None:
    """Call this straight after a checkpoint, when the stored rows are all that the series has had."""
    if given.number in shard.deferred or not (place := shard.roster.by_number(given.number)):
        return
    shard.pending.backfills.append(given.id)
    older = given.history[given.history[:, STAMP] < given.own[:, STAMP].min(initial=np.inf)]
    if objection := _objection(shard, place, given, older):
        shard.pending.note(Incident.BACKFILL_UNUSED, f"The history of {shown(place.name)} was not used. {objection}")
        return
    columns = [STAMP, Y, *(X + given.regressors.index(name) for name in place.regressors)]
    number = _start_anew(shard, place, len(older))
    backlog_end, shard.claim.backlog_end = shard.claim.backlog_end, sys.maxsize  # so that its alarms are not raised
    _apply(shard, number, older.take(columns, axis=1))
    shard.claim.backlog_end = backlog_end
    _apply(shard, number, given.own.copy())


def _objection(shard: Shard, place: Place, given: Backfill, older: Floats) -> str | None:
    if {*given.regressors} != {*place.regressors}:
        return (
            f"Its regressors are {shown(list(given.regressors))}, and the series has {shown(list(place.regressors))}."
        )
    if not place.cohort.are_untrained(np.array([place.slot]))[0]:
        return "The series has trained already."
    if not len(older):
        return "None of it is older than the series' own first row."
    try:
        cohort = shard.roster.wanted_cohort(place.name, len(place.regressors))
        shard.budget.claim(place.name, footprint(cohort, place.name, place.regressors))
    except RejectedError as error:
        return error.detail
    return None


def _start_anew(shard: Shard, old: Place, rows: int) -> int:
    """Under a new number, since a stored history can only be added to."""
    name, regressors, number = old.name, old.regressors, shard.claim.next_number
    seq, seen = (old.cohort.ledger[field][old.slot].item() for field in ("seq", "seen"))
    if histogram := shard.histograms.get(old.number):
        shard.histograms[number] = shard.pending.histograms[number] = histogram
    shard.retire(old, None)
    shard.pending.note(Incident.BACKFILLED, f"{shown(name)} has been given {rows:,} earlier rows.")
    cohort = shard.roster.wanted_cohort(name, len(regressors))
    shard.roster.enrol(Place(cohort, cohort.add()), name, regressors, number, seq, seen, 0.0)
    shard.claim.next_number += 1
    shard.save(number)
    return number


def _apply(shard: Shard, number: int, rows: Floats) -> None:
    if len(rows) and (place := shard.roster.by_number(number)):
        slots, latest = np.full(len(rows), place.slot), (shard.claim.next_offset or 1) - 1
        shard.accept(
            place.cohort, Batch.unmarked(slots, rows, np.full_like(slots, NO_SEQ), np.full_like(slots, latest))
        )
        shard.apply()
