"""Compact a block: sort its journal entries into each series' history, and take the snapshots that are due."""

import numpy as np

from vetowatch.runtime.arrays import Floats, Ints, Records
from vetowatch.runtime.jit import hot
from vetowatch_store.changes import Checkpoint, Segments, Snapshots
from vetowatch_store.formats import OUTPUT
from vetowatch_worker.shard.cohort import Cohort
from vetowatch_worker.shard.grouping import pieces, runs, stable_order
from vetowatch_worker.shard.roster import Roster

_SEGMENT_ROWS = 48  # history rows are extended up to this, so that a slow series does not scatter over many
SNAPSHOT_ROWS = 160  # between snapshots, since one is as large as that many inputs


def compact(roster: Roster, block: int, journal: list[Records], forced: set[int], checkpoint: Checkpoint) -> None:
    """`journal` has an array for each width. The `forced` series get a snapshot even if they have no entries."""
    wanted = np.fromiter(forced, np.int64)
    changed = [wanted, *(_to_history(roster, block, part, checkpoint) for part in journal)]
    for cohort, _, slots in roster.split(roster.handles_in(block, np.unique(np.concatenate(changed)))):
        ledger = cohort.ledger.take(slots)
        is_due = (cohort.counts[slots] >= ledger["snapshot_at"]) & ~cohort.are_cheap_to_replay(slots)
        if len(due := slots[is_due | np.isin(ledger["number"], wanted)] if forced else slots[is_due]):
            checkpoint.snapshots.append(_snapshots(cohort, due))
            cohort.ledger["snapshot_at"][due] = cohort.counts[due] + SNAPSHOT_ROWS
    checkpoint.folded.append(block)


def _by_series(entries: Records) -> tuple[Ints, Ints, Floats, Records]:
    """The series' numbers, the bounds of each one's stretch, and the inputs and outputs in that order."""
    order = stable_order(entries["number"])
    numbers, inputs, outputs = np.empty_like(order), np.empty(entries["input"].shape), np.empty(len(order), OUTPUT)
    _gather(order, entries["number"], entries["input"], entries["output"], numbers, inputs, outputs)
    return *runs(numbers), inputs, outputs


def _to_history(roster: Roster, block: int, entries: Records, checkpoint: Checkpoint) -> Ints:
    """Returns the numbers of the series that had entries."""
    numbers, bounds, inputs, outputs = _by_series(entries)
    for cohort, at, slots in roster.split(roster.handles_in(block, numbers)):
        starts, ends = bounds[at], bounds[at + 1]
        firsts, stops = cohort.ledger["segment"][slots], cohort.counts[slots]
        extends = (firsts >= 0) & (stops - firsts <= _SEGMENT_ROWS)
        firsts = cohort.ledger["segment"][slots] = np.where(extends, firsts, stops - (ends - starts))
        for parts, picked in ((checkpoint.extensions, extends), (checkpoint.segments, ~extends)):
            if picked.any():
                data = (pieces(part, starts[picked], ends[picked]) for part in (inputs, outputs))
                latest = (cohort.ledger[field][slots[picked]] for field in ("seq", "seen"))
                parts.append(Segments(numbers[at[picked]], firsts[picked], stops[picked], *latest, *data))
    return numbers


def _snapshots(cohort: Cohort, slots: Ints) -> Snapshots:
    ledger, (observations, states) = cohort.ledger.take(slots), cohort.snapshots(slots)
    return Snapshots(
        number=ledger["number"],
        observations=observations,
        ring_rows=np.full(len(slots), cohort.plan.ring_rows),
        seq=ledger["seq"],
        seen=ledger["seen"],
        closeness=ledger["closeness"],
        state=states,
    )


@hot
def _gather(
    order: Ints,
    numbers: Ints,
    inputs: Floats,
    outputs: Records,
    to_numbers: Ints,
    to_inputs: Floats,
    to_outputs: Records,
) -> None:
    for i, at in enumerate(order):
        to_numbers[i], to_outputs[i] = numbers[at], outputs[at]
        for j in range(inputs.shape[1]):
            to_inputs[i, j] = inputs[at, j]
