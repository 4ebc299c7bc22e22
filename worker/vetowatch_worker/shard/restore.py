"""Rebuild a shard from the store: load the snapshots, replay the journal, then apply today's settings."""

import json
from collections.abc import Iterable
from functools import cache

import numpy as np

from vetowatch.engine.layout import Phase, X
from vetowatch.plan import Plan
from vetowatch_store.changes import Chunk, SavedSeries
from vetowatch_store.formats import entry_type
from vetowatch_worker.shard.cohort import REFUSALS_TO_WARN, Batch, Cohort
from vetowatch_worker.shard.roster import Place
from vetowatch_worker.shard.shard import Shard


def restore(
    shard: Shard, plans: dict[str, str], series: Iterable[SavedSeries], journal: Iterable[Chunk], silent: dict[int, int]
) -> None:
    @cache
    def cohort_of(digest: str, regressors: str) -> Cohort:
        return shard.roster.cohort(Plan.from_json(plans[digest]), tuple(json.loads(regressors)))

    for saved in series:
        cohort = cohort_of(saved.plan, saved.regressors)
        recent = np.frombuffer(saved.recent or b"", "<f8").reshape(-1, X + cohort.panel.plan.width)
        place = Place(cohort, cohort.panel.load(saved.state, recent))
        shard.roster.enrol(place, saved.name, saved.number, saved.seq, saved.seen, saved.closeness)
        if saved.number in silent:
            cohort.ledger["silent_at"][place.slot] = silent[saved.number]
        if saved.trouble:
            shard.troubles[saved.number] = saved.trouble
            cohort.ledger["refused"][place.slot] = REFUSALS_TO_WARN
    for chunk in journal:
        _replay(shard, chunk)
    shard.journal.touch_all()
    _apply_settings(shard)


def _replay(shard: Shard, chunk: Chunk) -> None:
    entries = np.frombuffer(chunk.entries, entry_type(chunk.width))
    for cohort, at, slots in shard.roster.split(shard.roster.handles_in(chunk.bucket, entries["number"])):
        batch = Batch(slots, entries["input"][at], entries["seq"][at], at)
        outcome, _ = cohort.step(batch, chunk.seen)
        # An alarm folds its bucket, so a replay raises none, unless the arithmetic has changed since.
        # Its updates were committed with these very entries.
        shard.raise_alarms(cohort, batch, outcome.hits, lambda _: (shard.claim.next_offset or 1) - 1)
    shard.journal.recall(chunk)


def _apply_settings(shard: Shard) -> None:
    """An epoch that is being monitored keeps its settings. A series in training takes the new ones now."""
    for cohort in list(shard.roster.cohorts):
        for slot, name in list(cohort.names.items()):
            if shard.roster.wanted_cohort(name, cohort.panel.regressors) is cohort:
                continue
            if cohort.panel.series["phase"][slot] == Phase.TRAINING:
                shard.move(Place(cohort, slot))
            else:
                cohort.panel.leaving[slot] = True
