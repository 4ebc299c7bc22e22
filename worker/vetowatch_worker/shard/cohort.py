"""A cohort: the series of one partition that share a plan, and the worker's notes on each."""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from vetowatch.lifecycle.modes import Mode, Phase, rows_until_timer
from vetowatch.limits.plan import Plan
from vetowatch.model.admission import is_fresh
from vetowatch.runtime.arrays import STAMP, Bytes, Floats, Ints, Records
from vetowatch.runtime.inputs import positional_names
from vetowatch.runtime.jit import hot
from vetowatch.runtime.marks import by_time, exclusions
from vetowatch.runtime.panel import Outcome, Panel
from vetowatch.summary import summarise
from vetowatch_store.formats import NO_VOTE, VOTE_UNIT, entry_type, packed_epoch, packed_k
from vetowatch_store.limits import NO_SEQ
from vetowatch_worker.shard.grouping import runs, stable_order

REFUSALS_TO_WARN = 10  # records of one series rejected in a row
_NOTES_BYTES = 1_000  # of a series: its notes, and its places in the indexes
_WAITING_ENTRIES = 64  # of a series, in the journal at most

LEDGER = np.dtype(
    [
        ("number", "<i8"),  # the series' identity within its partition; 0 in a free slot
        ("seq", "<i8"),  # the highest so far
        ("seen", "<f8"),
        ("closeness", "<f4"),
        ("refused", "<i4"),  # records rejected in a row
        ("segment", "<i8"),  # first index of the history row being filled; −1 if there is none
        ("snapshot_at", "<i8"),  # the count from which a compaction takes a snapshot
        ("stale_seconds", "<f8"),
        ("expire_seconds", "<f8"),
        ("untrained_seconds", "<f8"),  # of silence, after which it may expire if it has never trained
        ("regressors", "<i8"),  # a hash of their names
        ("bytes", "<i8"),  # that it takes of the memory budget
        ("silent_at", "<i8"),  # its count of observations when it was reported silent, or 0
        ("pauses", "<i8"),  # which of its roster's sets of them it has
    ]
)


class Batch(NamedTuple):
    """Observations for one cohort, each series' own in offset order."""

    slots: Ints
    rows: Floats
    seqs: Ints
    records: Ints  # which Kafka record each came from: its position in a run, and in a shard its offset
    marks: Bytes  # the bits of `admission`

    @classmethod
    def unmarked(cls, slots: Ints, rows: Floats, seqs: Ints, records: Ints) -> "Batch":
        return cls(slots, rows, seqs, records, np.zeros(len(slots), np.uint8))

    def take(self, picked: Ints) -> "Batch":
        return Batch._make(column.take(picked, axis=0) for column in self)


def by_series(batches: list[Batch]) -> Batch:
    """As one, so that each series' state is fetched once for all its rows."""
    if len(batches) == 1:
        return batches[0]
    whole = Batch._make(map(np.concatenate, zip(*batches, strict=True)))
    return whole.take(stable_order(whole.slots))


class Cohort:
    """Its series have as many regressors as each other, under names of their own.

    Attributes:
        series_bytes: the memory that each takes, without its names.
    """

    def __init__(self, index: int, plan: Plan) -> None:
        self.index, self.plan = index, plan
        self.panel = Panel(plan, positional_names(plan.width))
        self.spec = plan.to_json()
        self.digest = hashlib.sha256(self.spec.encode()).hexdigest()[:32]
        self.series_bytes = self.panel.slot_bytes + _WAITING_ENTRIES * entry_type(plan.width).itemsize + _NOTES_BYTES
        self.ledger = np.zeros(0, LEDGER)
        self.names: dict[int, str] = {}  # by slot, as are the regressors
        self.regressors = self.panel.own_regressors

    @property
    def counts(self) -> Ints:
        """Of each slot's observations."""
        return self.panel.lives["index"]

    def add(self) -> int:
        return self.panel.add()

    def enrol(self, slot: int, name: str, regressors: tuple[str, ...], entry: object) -> None:
        """Note the series that has just been put in `slot`."""
        if slot >= len(self.ledger):
            self.ledger = np.concatenate([self.ledger, np.zeros(len(self.counts) - len(self.ledger), LEDGER)])
        self.ledger[slot], self.names[slot], self.regressors[slot] = entry, name, regressors

    def strike(self, slot: int) -> None:
        """Forget a series that has left `slot`."""
        self.ledger[slot] = 0
        del self.names[slot], self.regressors[slot]

    def remove(self, slot: int) -> None:
        self.panel.remove(slot)
        self.strike(slot)

    def release_if_empty(self) -> None:
        if len(self.panel.series) and not len(self.panel):
            self.panel.release()
            self.ledger = self.ledger[:0].copy()

    def phases(self, slots: Ints) -> Records:
        return self.panel.phases(slots)

    def are_warned(self, slots: Ints) -> Records:
        return self.panel.are_warned(slots)

    def are_blind(self, slots: Ints) -> Records:
        return self.panel.are_blind(slots)

    def exclude(self, batch: Batch) -> None:
        """Mark the rows that fail `where`, and those on holidays."""
        if self.plan.config.holidays:
            batch.marks[:] |= by_time(self.plan.config, batch.rows[:, STAMP])
        if where := self.plan.config.where:
            for regressors, at in self.by_regressors(batch.slots, np.ones_like(batch.slots), 1):
                batch.marks[at] |= exclusions(where, regressors, batch.rows[at])

    def are_untrained(self, slots: Ints) -> Records:
        """Whether each is still in its first training."""
        lives = self.panel.lives[slots]
        untrained: Records = (lives["epoch"] == 0) & (lives["mode"] == Mode.TRAINING)
        return untrained

    def are_due(self, slots: Ints, rows: Ints) -> Records:
        """Whether so many more rows would bring each to a fit or a review."""
        left = rows_until_timer(self.panel.lives, slots, self.plan.config.train)
        return (left > 0) & (left <= rows)

    def are_cheap_to_replay(self, slots: Ints) -> Records:
        """A training only fills the ring, which a takeover does anyway, unless rows are left out."""
        series = self.panel.series
        are_regular = series["life"]["count"][slots] >= series["admission"]["irregular_until"][slots]
        cheap: Records = (self.phases(slots) == Phase.TRAINING.value) & are_regular
        return cheap

    def summary(self, slot: int) -> str:
        return msgspec.json.encode(summarise(self.panel, slot)).decode()

    def snapshots(self, slots: Ints) -> tuple[Ints, list[bytes]]:
        """For each: a count of observations, and its state after those."""
        return self.counts[slots], self.panel.dump(slots)

    def stamps(self, slots: Ints | int) -> Floats:
        """The time of each one's latest row."""
        stamps: Floats = self.panel.series["clock"]["stamps"][slots, 0]
        return stamps

    def spacings(self, slots: Ints) -> Floats:
        """The usual seconds between each one's rows; 0 if it has only one."""
        spacings: Floats = self.panel.series["clock"]["spacing"][slots]
        return spacings

    def usual_gaps(self, slots: Ints) -> Floats:
        """Likewise, whatever odd gap there has been."""
        return self.spacings(slots)

    def by_regressors(self, slots: Ints, weights: Ints, least: int) -> Iterator[tuple[tuple[str, ...], Ints | slice]]:
        """Each set of regressors among these slots, with its positions, which keep their order.

        If there are several, those whose `weights` add up to less than `least` are left out.
        """
        hashes = self.ledger["regressors"][slots] if self.plan.width else slots[:1]
        if (hashes == hashes[0]).all():
            yield self.regressors[int(slots[0])], slice(None)
            return
        order = hashes.argsort(kind="stable")
        bounds = runs(hashes[order])[1]
        for group in np.flatnonzero(np.add.reduceat(weights[order], bounds[:-1]) >= least).tolist():
            at = order[bounds[group] : bounds[group + 1]]
            yield self.regressors[int(slots[at[0]])], at

    def out_of_sequence(self, batch: Batch) -> Ints:
        """The slots of series with a seq that is not above the one before it. Each slot's rows must be adjacent."""
        repeated = np.empty_like(batch.slots)
        return repeated[: _find_repeats(self.ledger, batch.slots, batch.seqs, repeated)]

    def note_seqs(self, batch: Batch) -> None:
        np.maximum.at(self.ledger["seq"], batch.slots, batch.seqs)

    def step(self, batch: Batch, now: float) -> tuple[Outcome, Records]:
        """Returns the outcome, and a journal entry for each row."""
        outcome = self._advance(batch)
        if outcome.changed:  # a fit takes as long as a thousand rows, and should not be left to a replay
            self.ledger["snapshot_at"][outcome.changed] = 0
        entries = np.empty(len(batch.slots), entry_type(self.plan.width))
        _record(
            self.ledger,
            *batch[:3],
            batch.marks,
            outcome.steps,
            now,
            *(entries[field] for field in ("number", "seq", "input", "output")),
        )
        return outcome, entries

    def _advance(self, batch: Batch) -> Outcome:
        return self.panel.step(batch.slots, batch.rows, batch.marks)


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
    marks: Bytes,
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
        out.epoch, out.not_k = packed_epoch(step.epoch, _packed(step.drift)), packed_k(step.k, step.left_out, marks[i])
        out.residual, out.cusum, out.boundary, out.departure = step.residual, step.cusum, step.boundary, step.departure
        out.step, out.stuck = _packed(step.step), _packed(step.stuck)
        closeness = abs(step.cusum) / step.boundary if step.k else 0.0
        for watch in range(3):
            for shift in range(2):
                out.votes[watch, shift] = _packed(step.votes[watch, shift])
                closeness = np.fmax(closeness, step.votes[watch, shift])
        closeness = np.fmax(closeness, np.fmax(np.fmax(step.step, step.stuck), step.drift))
        if is_fresh(step.left_out):
            series.seen = now
        if not step.left_out or closeness:
            series.closeness = closeness if closeness < 1 else 1.0


@hot
def _packed(vote: float) -> int:
    return int(min(vote * VOTE_UNIT, NO_VOTE - 1)) if vote >= 0 else NO_VOTE
