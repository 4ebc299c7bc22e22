"""A cohort: the series of one partition that share a plan and regressors, and the worker's notes on each."""

import hashlib
import json
from typing import NamedTuple

import numpy as np

from vetowatch.limits.plan import Plan
from vetowatch.runtime.arrays import Floats, Ints, Records
from vetowatch.runtime.jit import hot
from vetowatch.runtime.panel import Outcome, Panel
from vetowatch_store.formats import NO_VOTE, VOTE_UNIT, entry_type
from vetowatch_store.limits import NO_SEQ
from vetowatch_worker.shard.grouping import stable_order

REFUSALS_TO_WARN = 10  # records of one series rejected in a row

LEDGER = np.dtype(
    [
        ("number", "<i8"),  # the series' identity within its partition; 0 in a free slot
        ("seq", "<i8"),  # the highest so far
        ("seen", "<f8"),
        ("closeness", "<f4"),
        ("refused", "<i4"),  # records rejected in a row
        ("segment", "<i8"),  # first index of the history row being filled; −1 if there is none
        ("snapshot_at", "<i8"),  # the count from which a fold takes a snapshot
        ("stale_seconds", "<f8"),
        ("expire_seconds", "<f8"),
        ("silent_at", "<i8"),  # its count of observations when it was reported silent, or 0
    ]
)


class Batch(NamedTuple):
    """Observations for one cohort, each series' own in offset order."""

    slots: Ints
    rows: Floats
    seqs: Ints
    records: Ints  # which Kafka record each came from: its position in a run, and in a shard its offset

    def take(self, picked: Ints) -> "Batch":
        return Batch._make(column.take(picked, axis=0) for column in self)


def by_series(batches: list[Batch]) -> Batch:
    """As one, so that each series' state is fetched once for all its rows."""
    if len(batches) == 1:
        return batches[0]
    whole = Batch._make(map(np.concatenate, zip(*batches, strict=True)))
    return whole.take(stable_order(whole.slots))


class Cohort:
    def __init__(self, index: int, plan: Plan, regressors: tuple[str, ...]) -> None:
        self.index = index
        self.panel = Panel(plan, regressors)
        self.regressors_json = json.dumps(regressors)
        self.spec = plan.to_json()
        self.digest = hashlib.sha256(self.spec.encode()).hexdigest()[:32]
        self.ledger = np.zeros(0, LEDGER)
        self.names: dict[int, str] = {}

    def enrol(self, slot: int, name: str, entry: object) -> None:
        """Note the series that the panel has just put in `slot`."""
        if slot >= len(self.ledger):
            self.ledger = np.concatenate([self.ledger, np.zeros(len(self.panel.series) - len(self.ledger), LEDGER)])
        self.ledger[slot], self.names[slot] = entry, name

    def strike(self, slot: int) -> None:
        self.ledger[slot] = 0
        del self.names[slot]

    def out_of_sequence(self, batch: Batch) -> Ints:
        """The slots of series with a seq that is not above the one before it. Each slot's rows must be adjacent."""
        repeated = np.empty_like(batch.slots)
        return repeated[: _find_repeats(self.ledger, batch.slots, batch.seqs, repeated)]

    def note_seqs(self, batch: Batch) -> None:
        np.maximum.at(self.ledger["seq"], batch.slots, batch.seqs)

    def step(self, batch: Batch, now: float) -> tuple[Outcome, Records]:
        """Returns the outcome, and a journal entry for each row."""
        outcome = self.panel.step(batch.slots, batch.rows)
        if outcome.changed:  # a fit takes as long as a thousand rows, and should not be left to a replay
            self.ledger["snapshot_at"][outcome.changed] = 0
        entries = np.empty(len(batch.slots), entry_type(self.panel.plan.width))
        _record(
            self.ledger,
            *batch[:3],
            outcome.steps,
            now,
            *(entries[field] for field in ("number", "seq", "input", "output")),
        )
        return outcome, entries


@hot
def _find_repeats(ledger: Records, slots: Ints, seqs: Ints, repeated: Ints) -> int:
    count, highest = 0, NO_SEQ
    for i in range(len(slots)):
        if i == 0 or slots[i] != slots[i - 1]:
            highest = ledger[slots[i]].seq
        if NO_SEQ < seqs[i] <= highest:
            repeated[count] = slots[i]
            count += 1
        highest = max(highest, seqs[i])
    return count


@hot
def _record(
    ledger: Records,
    slots: Ints,
    rows: Floats,
    seqs: Ints,
    steps: Records,
    now: float,
    numbers: Ints,
    entry_seqs: Ints,
    inputs: Floats,
    outputs: Records,
) -> None:
    for i in range(len(slots)):
        series, step, out = ledger[slots[i]], steps[i], outputs[i]
        numbers[i], entry_seqs[i] = series.number, seqs[i]
        for j in range(rows.shape[1]):
            inputs[i, j] = rows[i, j]
        out.epoch, out.not_k = step.epoch, ~step.k
        out.residual, out.cusum, out.boundary, out.departure = step.residual, step.cusum, step.boundary, step.departure
        out.step, out.stuck = _packed(step.step), _packed(step.stuck)
        closeness = abs(step.cusum) / step.boundary if step.k else 0.0
        for watch in range(3):
            for shift in range(2):
                out.votes[watch, shift] = _packed(step.votes[watch, shift])
                closeness = np.fmax(closeness, step.votes[watch, shift])
        closeness = np.fmax(closeness, np.fmax(step.step, step.stuck))
        series.seen = now
        series.closeness = closeness if closeness < 1 else 1.0


@hot
def _packed(vote: float) -> int:
    return int(min(vote * VOTE_UNIT, NO_VOTE - 1)) if vote >= 0 else NO_VOTE
