"""Rebuild a bucket of a shard from the store: load the snapshots, replay what came since, apply today's settings."""

import json
from collections import defaultdict
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from vetowatch.errors import StateError
from vetowatch.lifecycle.modes import Mode
from vetowatch.limits.plan import Plan
from vetowatch.runtime.arrays import Floats, Ints, X
from vetowatch.runtime.layout import STATE_FORMAT
from vetowatch_store.changes import SavedBucket, SavedSeries
from vetowatch_store.formats import entry_type
from vetowatch_store.limits import NO_SEQ, shown
from vetowatch_worker.shard.cohort import REFUSALS_TO_WARN, Batch, Cohort
from vetowatch_worker.shard.folding import SNAPSHOT_ROWS
from vetowatch_worker.shard.roster import Place
from vetowatch_worker.shard.shard import Shard

_plan = lru_cache(256)(Plan.from_json)


def restore(shard: Shard, saved: SavedBucket, silent: dict[int, int]) -> None:
    @cache
    def cohort_of(digest: str, regressors: str) -> Cohort:
        plan = replace(_plan(saved.plans[digest]), format=STATE_FORMAT)
        return shard.roster.cohort(plan, tuple(json.loads(regressors)))

    members = defaultdict(list)
    for series in saved.series:
        members[cohort_of(series.plan, series.regressors)].append(series)
    formats = {digest: _plan(spec).format for digest, spec in saved.plans.items()}
    places = [
        Place(cohort, slot) for cohort, own in members.items() for slot in _load(shard, cohort, own, formats, silent)
    ]
    for chunk in saved.journal:
        entries = np.frombuffer(chunk.entries, entry_type(chunk.width))
        for cohort, at, slots in shard.roster.split(shard.roster.handles_in(chunk.bucket, entries["number"])):
            _replay(shard, cohort, slots, entries["input"][at], entries["seq"][at], chunk.seen)
        shard.journal.recall(chunk)
    shard.journal.touch(saved.bucket)
    for place in places:
        _apply_settings(shard, place)


def _load(
    shard: Shard, cohort: Cohort, members: list[SavedSeries], formats: dict[str, int], silent: dict[int, int]
) -> list[int]:
    """Bring these series up to their last fold. Returns their slots."""
    slots: list[int] = []
    unsaved: list[Floats] = []
    for saved in members:
        recent = np.frombuffer(saved.recent or b"", "<f8").reshape(-1, X + cohort.panel.plan.width)
        if len(recent) < saved.unsaved:
            raise StateError(f"The stored history of {shown(saved.name)} has a gap. Restore it from a backup.")
        slots.append(slot := cohort.panel.load(saved.state, recent[: len(recent) - saved.unsaved], formats[saved.plan]))
        unsaved.append(recent[len(recent) - saved.unsaved :])
        shard.roster.enrol(Place(cohort, slot), saved.name, saved.number, saved.seq, saved.seen, saved.closeness)
        if formats[saved.plan] < STATE_FORMAT:  # its plan says which format its snapshot has, so both are rewritten
            shard.save(saved.number)
        if saved.number in silent:
            cohort.ledger["silent_at"][slot] = silent[saved.number]
        if saved.trouble:
            shard.troubles[saved.number] = saved.trouble
            cohort.ledger["refused"][slot] = REFUSALS_TO_WARN
    cohort.ledger["snapshot_at"][slots] = cohort.panel.lives["count"][slots] + SNAPSHOT_ROWS
    if len(repeated := np.repeat(slots, list(map(len, unsaved)))):
        _replay(shard, cohort, repeated, np.concatenate(unsaved), np.full_like(repeated, NO_SEQ), 0.0)
        cohort.ledger["seen"][slots] = [saved.seen for saved in members]
    return slots


def _replay(shard: Shard, cohort: Cohort, slots: Ints, rows: Floats, seqs: Ints, seen: float) -> None:
    batch = Batch(slots, rows, seqs, np.full_like(slots, (shard.claim.next_offset or 1) - 1))
    cohort.note_seqs(batch)
    outcome, _ = cohort.step(batch, seen)
    # An alarm forces a snapshot, so a replay raises none, unless the arithmetic has changed since.
    # Its updates were committed with these very rows.
    shard.raise_alarms(cohort, batch, outcome.hits)


def _apply_settings(shard: Shard, place: Place) -> None:
    """An epoch that is being monitored keeps its settings. A series in training takes the new ones now."""
    cohort, slot = place
    if shard.roster.wanted_cohort(place.name, cohort.panel.regressors) is cohort:
        return
    if cohort.panel.lives["mode"][slot] == Mode.TRAINING:
        shard.move(place)
    else:
        cohort.panel.leaving[slot] = True
