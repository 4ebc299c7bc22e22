"""Rebuild a block of a shard from the store: load the snapshots, replay what came since, apply today's settings."""

import json
from collections import defaultdict
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from vetowatch.errors import StateError
from vetowatch.limits.plan import Plan
from vetowatch.runtime.arrays import Bytes, Floats, Ints, X
from vetowatch.runtime.layout import STATE_FORMAT
from vetowatch_store.changes import SavedBucket, SavedSeries
from vetowatch_store.formats import OUTPUT, entry_type, marks_of
from vetowatch_store.limits import NO_SEQ, shown
from vetowatch_store.sql.stored import plan_of
from vetowatch_worker.shard.cohort import REFUSALS_TO_WARN, Batch, Cohort
from vetowatch_worker.shard.compaction import SNAPSHOT_ROWS
from vetowatch_worker.shard.retuning import review
from vetowatch_worker.shard.roster import Place
from vetowatch_worker.shard.shard import Shard


class _Loaded(NamedTuple):
    slot: int
    unsaved: Floats  # rows to replay
    outputs: bytes  # which hold their marks
    seen: float


def restore(shard: Shard, saved: SavedBucket, silent: dict[int, int]) -> None:
    members = defaultdict(list)
    for series in saved.series:
        members[series.plan].append(series)
    for digest, own in members.items():
        _load(shard, plan_of(saved.plans[digest]), own, silent)
    for chunk in saved.journal:
        entries = np.frombuffer(chunk.entries, entry_type(chunk.width))
        for cohort, at, slots in shard.roster.split(shard.roster.handles_in(chunk.bucket, entries["number"])):
            marks = marks_of(entries["output"][at])
            _replay(shard, cohort, slots, entries["input"][at], marks, entries["seq"][at], chunk.seen)
        shard.journal.recall(chunk)
    shard.journal.touch(saved.bucket)
    shard.deferred.recall(saved.bucket, saved.deferred, shard.clock())
    shard.histograms |= saved.histograms
    for series in saved.series:
        if place := shard.roster.by_number(series.number):
            shard.budget.count(series.name, int(place.cohort.ledger["bytes"][place.slot]))
            review(shard, place, may_refit=plan_of(saved.plans[series.plan]).format == STATE_FORMAT)


def _load(shard: Shard, plan: Plan, members: list[SavedSeries], silent: dict[int, int]) -> None:
    """Bring these series up to their last compaction."""
    grown = shard.roster.cohort(replace(plan, format=STATE_FORMAT))
    nursery, is_first_training = shard.roster.nursery(grown), cache(partial(_is_first_training, grown, plan.format))
    loaded: dict[Cohort, list[_Loaded]] = defaultdict(list)
    for saved in members:
        recent = np.frombuffer(saved.recent or b"", "<f8").reshape(-1, X + plan.width)
        if (known := len(recent) - saved.unsaved) < 0:
            raise StateError(f"The stored history of {shown(saved.name)} has a gap. Restore it from a backup.")
        cohort: Cohort
        if len(recent) <= nursery.capacity and is_first_training(saved.state, known):
            cohort, slot, known = nursery, nursery.add(), 0
        else:
            cohort, slot = grown, grown.panel.load(saved.state, recent[:known], plan.format)
        unsaved, outputs = recent[known:], saved.outputs or b""
        outputs = outputs[len(outputs) - len(unsaved) * OUTPUT.itemsize :]
        loaded[cohort].append(_Loaded(slot, unsaved, outputs, saved.seen))
        notes = (saved.number, saved.seq, saved.seen, saved.closeness)
        shard.roster.enrol(Place(cohort, slot), saved.name, _regressors(saved.regressors), *notes)
        if plan.format < STATE_FORMAT:  # its plan says which format its snapshot has, so both are rewritten
            shard.save(saved.number)
        if saved.number in silent:
            cohort.ledger["silent_at"][slot] = silent[saved.number]
        if saved.trouble:
            shard.troubles[saved.number] = saved.trouble
            cohort.ledger["refused"][slot] = REFUSALS_TO_WARN
    for cohort, own in loaded.items():
        slots, rows, own_outputs, seen = map(list, zip(*own, strict=True))
        cohort.ledger["snapshot_at"][slots] = cohort.counts[slots] + SNAPSHOT_ROWS
        if len(repeated := np.repeat(slots, list(map(len, rows)))):
            marks, seqs = marks_of(np.frombuffer(b"".join(own_outputs), OUTPUT)), np.full_like(repeated, NO_SEQ)
            _replay(shard, cohort, repeated, np.concatenate(rows), marks, seqs, 0.0)
            cohort.ledger["seen"][slots] = seen


@lru_cache(256)
def _regressors(text: str) -> tuple[str, ...]:
    return tuple(json.loads(text))


def _is_first_training(cohort: Cohort, state_format: int, state: bytes, rows: int) -> bool:
    """Whether a replay of its first rows gives this state, which a reset or other settings would prevent."""
    slot = cohort.panel.load(state, np.zeros((rows, X + cohort.plan.width)), state_format)
    life = cohort.panel.lives[slot]
    found = (life["epoch"], life["index"], life["start"]) == (0, rows, cohort.plan.config.warmup)
    cohort.panel.remove(slot)
    return bool(found)


def _replay(shard: Shard, cohort: Cohort, slots: Ints, rows: Floats, marks: Bytes, seqs: Ints, seen: float) -> None:
    whole = Batch(slots, rows, seqs, np.full_like(slots, (shard.claim.next_offset or 1) - 1), marks)
    cohort.note_seqs(whole)
    for holder, batch in shard.roster.settle_in(cohort, whole):
        outcome, _ = holder.step(batch, seen)
        # An alarm forces a snapshot, so a replay raises none, unless the arithmetic has changed since.
        # Its updates were committed with these very rows.
        shard.raise_alarms(holder, batch, outcome.hits)
