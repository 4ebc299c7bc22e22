"""What to write at a checkpoint, so that state is durable without being rewritten each time.

The monitor is deterministic, so a series is its last snapshot plus the observations since. A checkpoint
appends those observations to their bucket's journal: one row for up to 256 series. Now and then a bucket
is *folded*: its series get new snapshots, its entries move to their histories, and its journal is emptied.
Whatever a replay would not repeat (a new series, an alarm, a reset, new settings) forces a fold.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np

from vetowatch.arrays import Ints, Records
from worker.shard.cohort import REFUSALS_TO_WARN
from worker.shard.roster import Roster
from worker.store.changes import Checkpoint, Chunk, Segment, Snapshot
from worker.store.formats import BUCKET, PULSE

_FOLD_AT = 32  # entries a series, up to twice this: buckets differ, so that they do not all fold at once
_FEWEST_ENTRIES = 1_024
_MOST_CHUNKS = 256
_SEGMENT_ROWS = 48  # history rows are extended up to this, so that a slow series does not scatter over many


class Journal:
    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._fresh: dict[int, list[Records]] = defaultdict(list)  # by width; not yet in any checkpoint
        self._unfolded: dict[int, list[Records]] = defaultdict(list)  # by bucket
        self._forced: set[int] = set()  # numbers
        self._changed: set[int] = set()  # buckets whose pulse is out of date

    def append(self, width: int, entries: Records) -> None:
        self._fresh[width].append(entries)

    def recall(self, bucket: int, entries: Records) -> None:
        """Entries that are in the database's journal already."""
        self._unfolded[bucket].append(entries)

    def force_snapshot(self, number: int) -> None:
        self._forced.add(number)

    def touch(self, bucket: int) -> None:
        self._changed.add(bucket)

    def touch_all(self) -> None:
        self._changed.update(self._roster.buckets)

    def write(self, checkpoint: Checkpoint, now: float) -> None:
        fresh = [
            (bucket, width, entries)
            for width, parts in self._fresh.items()
            for bucket, entries in _by_bucket(join(parts))
        ]
        for bucket, _, entries in fresh:
            self._unfolded[bucket].append(entries)
        forced: dict[int, list[int]] = defaultdict(list)
        for number in self._forced:
            forced[number // BUCKET].append(number)
        written = {bucket for bucket, _, _ in fresh}
        folded = forced.keys() | {bucket for bucket in written if self._is_due(bucket, checkpoint.claim.id)}

        checkpoint.journal = [Chunk(b, width, now, entries.tobytes()) for b, width, entries in fresh if b not in folded]
        checkpoint.folded = sorted(folded)
        for bucket in checkpoint.folded:
            self._fold(bucket, forced.get(bucket, []), checkpoint)
        checkpoint.pulses = [(bucket, self._pulse(bucket)) for bucket in written | folded | self._changed]
        self._fresh.clear()
        self._forced.clear()
        self._changed.clear()

    def _is_due(self, bucket: int, partition: int) -> bool:
        chunks = self._unfolded[bucket]
        per_series = _FOLD_AT + (bucket * 13 + partition * 7) % _FOLD_AT
        limit = max(per_series * len(self._roster.buckets.get(bucket, ())), _FEWEST_ENTRIES)
        return len(chunks) >= _MOST_CHUNKS or sum(map(len, chunks)) >= limit

    def _fold(self, bucket: int, forced: list[int], checkpoint: Checkpoint) -> None:
        by_type = defaultdict(list)
        for chunk in self._unfolded.pop(bucket, ()):
            by_type[chunk.itemsize].append(chunk)
        pieces = {number: piece for chunks in by_type.values() for number, piece in _by_series(join(chunks))}
        members = self._roster.buckets.get(bucket, {})
        handles = np.array([members[n] for n in members.keys() & {*pieces, *forced}], np.int64)

        for cohort, _, slots in self._roster.split(handles):
            ledger, counts = cohort.ledger[slots], cohort.panel.series["count"][slots].tolist()
            numbers, seqs, seen, closeness = (ledger[f].tolist() for f in ("number", "seq", "seen", "closeness"))
            ring_rows, states = repeat(cohort.panel.plan.ring_rows), cohort.panel.dump(slots)
            checkpoint.snapshots += map(Snapshot, numbers, counts, ring_rows, seqs, seen, closeness, states)
            firsts = ledger["segment"].tolist()
            for i, (number, count) in enumerate(zip(numbers, counts, strict=True)):
                if number in pieces:
                    length, inputs, outputs = pieces[number]
                    extends = firsts[i] >= 0 and count - firsts[i] <= _SEGMENT_ROWS
                    firsts[i] = firsts[i] if extends else count - length
                    segment = Segment(number, firsts[i], count, inputs, outputs)
                    (checkpoint.extensions if extends else checkpoint.segments).append(segment)
            cohort.ledger["segment"][slots] = firsts

    def _pulse(self, bucket: int) -> bytes:
        members = self._roster.buckets.get(bucket, {})
        pulse = np.empty(len(members), PULSE)
        for cohort, at, slots in self._roster.split(np.fromiter(members.values(), np.int64, len(members))):
            ledger, series = cohort.ledger.take(slots), cohort.panel.series
            for field in ("number", "seen", "stale_seconds", "closeness"):
                pulse[field][at] = ledger[field]
            pulse["count"][at], pulse["phase"][at] = series["count"][slots], series["phase"][slots]
            pulse["warned"][at] = (series["doubts"][slots] != 0) | (ledger["refused"] >= REFUSALS_TO_WARN)
        return pulse.tobytes()


def join(parts: list[Records]) -> Records:
    """np.concatenate, which would copy structured arrays a field at a time."""
    return np.frombuffer(b"".join(part.view(np.uint8).data for part in parts), parts[0].dtype)


def _by_bucket(entries: Records) -> Iterator[tuple[int, Records]]:
    buckets = entries["number"] // BUCKET
    order, runs = _runs(buckets)
    for bucket, start, stop in runs:
        yield bucket, entries.take(order[start:stop])


def _by_series(entries: Records) -> Iterator[tuple[int, tuple[int, bytes, bytes]]]:
    """Each series' number of entries, inputs and outputs."""
    order, runs = _runs(entries["number"])
    table = entries.view(np.uint8).reshape(len(entries), -1).take(order, axis=0)
    fields: Any = entries.dtype.fields or {}
    input_at, output_at = fields["input"][1], fields["output"][1]
    inputs, outputs = table[:, input_at:output_at].tobytes(), table[:, output_at:].tobytes()
    wide, narrow = output_at - input_at, entries.itemsize - output_at
    for number, start, stop in runs:
        yield (
            number,
            (stop - start, inputs[start * wide : stop * wide], outputs[start * narrow : stop * narrow]),
        )


def _runs(keys: Ints) -> tuple[Ints, Iterator[tuple[int, int, int]]]:
    """A stable order that groups equal keys, and each key with its start and stop in that order."""
    offsets = keys - keys.min()
    # NumPy sorts 16-bit keys by radix, in linear time.
    order = np.argsort(offsets.astype(np.uint16) if offsets.max() < 2**16 else offsets, kind="stable")
    ordered = keys[order]
    starts = [0, *(np.flatnonzero(ordered[1:] != ordered[:-1]) + 1).tolist()]
    return order, zip(ordered[starts].tolist(), starts, [*starts[1:], len(keys)], strict=True)
