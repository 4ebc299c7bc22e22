"""Bring series under new settings while they run.

Filters and pauses apply at once. Any other setting needs a new model, which is fitted from the stored rows. A series
that is following a change waits for its end, since a fit would take the change for the baseline.
"""

import time
from dataclasses import replace

import numpy as np

from vetowatch import ConfigError
from vetowatch.batch.replay import Stored
from vetowatch.config import FILTERS
from vetowatch.lifecycle.modes import Mode, Phase
from vetowatch.model.admission import EXCLUDED, LeftOut
from vetowatch.runtime.arrays import Bytes
from vetowatch_store.policy import Policy
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.stored import read_stored
from vetowatch_worker.shard.cohort import Cohort
from vetowatch_worker.shard.nursery import Nursery
from vetowatch_worker.shard.roster import Place
from vetowatch_worker.shard.shard import Shard

_READ_AT_ONCE = 20  # series


def follow(shard: Shard, policy: Policy) -> None:
    """From now on. `retune` then takes the series that are affected."""
    roster = shard.roster
    if policy is not roster.policy:
        is_affected, roster.policy = policy.differs_from(roster.policy), policy
        for cohort in roster.cohorts:
            slots = [slot for slot, name in cohort.names.items() if is_affected(name)]
            shard.to_review.update(cohort.ledger["number"][slots].tolist())


def is_to_be_retuned(shard: Shard) -> bool:
    return bool(shard.to_review) or any(_is_ready(shard, number) for number in list(shard.to_refit))


def retune(shard: Shard, database: Database, deadline: float) -> bool:
    """Straight after a checkpoint, when the stored rows are all that a series has had. Returns whether more wait."""
    if not (shard.to_review or shard.to_refit):
        return False
    while shard.to_review and time.monotonic() < deadline:
        if place := shard.roster.by_number(shard.to_review.pop()):
            if shard.roster.renew_notes(place):
                shard.save(place.number)
            review(shard, place)
    ready = [] if shard.to_review else [number for number in list(shard.to_refit) if _is_ready(shard, number)]
    while ready and time.monotonic() < deadline:
        some, ready = ready[:_READ_AT_ONCE], ready[_READ_AT_ONCE:]
        for (_, number), stored in read_stored(database, [(shard.claim.id, number) for number in some]).items():
            _refit(shard, number, stored)
        shard.to_refit.difference_update(some)
    for cohort in shard.roster.cohorts:
        cohort.release_if_empty()
    return bool(shard.to_review or ready)


def review(shard: Shard, place: Place, may_refit: bool = True) -> None:
    """Do what needs no stored rows. Unless it `may_refit`, its epoch ends under the model that it began with."""
    wanted = shard.roster.wanted_cohort(place.name, place.cohort.plan.width)
    if wanted is not place.cohort and not isinstance(place.cohort, Nursery):
        place = _with_filters(shard, place, wanted)
    cohort, slot = place
    if wanted.digest == cohort.digest:
        cohort.panel.leaving[slot : slot + 1] = False  # a nursery's panel is empty
    elif cohort.phases(np.array([slot]))[0] == Phase.TRAINING:
        shard.move(place)
    else:
        cohort.panel.leaving[slot] = True
        if cohort.panel.series["admission"]["is_long"][slot]:  # no row counts, so its epoch would never end
            shard.reset(place.number)
        elif may_refit and wanted.plan.config != cohort.plan.config:  # or it only takes a new release's thresholds
            shard.to_refit.add(place.number)


def _with_filters(shard: Shard, place: Place, wanted: Cohort) -> Place:
    plan = place.cohort.plan
    try:
        config = replace(plan.config, **{name: getattr(wanted.plan.config, name) for name in FILTERS})
    except ConfigError:  # the paper's method has none
        return place
    if config == plan.config:
        return place
    target = shard.roster.cohort(plan.under(config))
    shard.note_new_settings(place)
    return shard.roster.refile(place, Place(target, target.panel.take_whole(place.cohort.panel, place.slot)))


def _is_ready(shard: Shard, number: int) -> bool:
    place = shard.roster.by_number(number)
    if not (place and place.cohort.panel.leaving[place.slot]):  # it has gone, or moved, or the override was undone
        shard.to_refit.discard(number)
        return False
    series = place.cohort.panel.series[place.slot]
    return bool(series["life"]["mode"] == Mode.MONITORING and not series["outage"]["run"])


def _refit(shard: Shard, number: int, stored: Stored) -> None:
    """If too few rows serve, the old model watches on until its epoch ends."""
    place = shard.roster.by_number(number)
    if place and stored.path.stop == place.cohort.counts[place.slot]:
        target = shard.roster.wanted_cohort(place.name, place.cohort.plan.width)
        marks = stored.marks_under(shard.roster.policy.for_series(place.name).monitor) | _unusual_rows(stored)
        slot = target.panel.refit(place.cohort.panel, place.slot, stored.path.inputs.copy(), marks)
        if slot is not None:
            shard.note_new_settings(place)
            shard.roster.refile(place, Place(target, slot))


def _unusual_rows(stored: Stored) -> Bytes:
    """Marks for those that were not at today's baseline: in a fault, or before a change that has lasted."""
    unusual, first = np.isin(stored.path.outputs["left_out"], (LeftOut.IDLE, LeftOut.STOPPED)), stored.path.first
    for alarm in stored.alarms:
        start, stop = (alarm.first, int(alarm.last) + 1) if alarm.has_recovered else (first, alarm.first)
        if alarm.has_recovered or alarm.has_settled:
            unusual[max(start - first, 0) : max(stop - first, 0)] = True
    return unusual.astype(np.uint8) * np.uint8(EXCLUDED)
