"""What to write at a checkpoint, so that state is durable without being rewritten each time.

The monitor is deterministic, so a series is its last snapshot plus the observations since. A checkpoint
appends those observations to their bucket's journal: one row for up to 256 series. Now and then a bucket
is *folded*: its series get new snapshots, its entries move to their histories, and its journal is emptied.
Whatever a replay would not repeat (a new series, an alarm, a reset, new settings) forces a fold.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise, repeat
from typing import TypeVar

import numpy as np

from vetowatch.arrays import Ints, Records, int_array
from worker.shard.cohort import REFUSALS_TO_WARN, Cohort
from worker.shard.grouping import runs, stable_order
from worker.shard.roster import Roster
from worker.store.changes import Checkpoint, Chunk, Segment, Snapshot
from worker.store.formats import BUCKET, PULSE, entry_type

_FOLD_AT = 32  # entries a series, up to twice this: buckets differ, so that they do not all fold at once
_FEWEST_ENTRIES = 1_024
_MOST_CHUNKS = 256
_SEGMENT_ROWS = 48  # history rows are extended up to this, so that a slow series does not scatter over many

Packed = TypeVar("Packed", bytes, memoryview)
_Stretch = tuple[int, bytes, bytes]  # of one series: how many observations, their inputs and their outputs


class _Entries:
    """Some of one bucket's entries, packed, oldest first."""

    def __init__(self) -> None:
        self.pieces: dict[int, list[bytes | memoryview]] = defaultdict(list)  # by width
        self.count = self.additions = 0

    def add(self, width: int, piece: bytes | memoryview) -> None:
        self.pieces[width].append(piece)
        self.count += len(piece) // entry_type(width).itemsize
        self.additions += 1


class Journal:
    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._fresh: dict[int, _Entries] = defaultdict(_Entries)  # by bucket; not yet in any checkpoint
        self._unfolded: dict[int, _Entries] = defaultdict(_Entries)  # by bucket; in the database's journal
        self._forced: dict[int, set[int]] = defaultdict(set)  # numbers, by bucket
        self._changed: set[int] = set()  # buckets whose pulse is out of date

    def append(self, width: int, entries: Records) -> None:
        if not len(entries):
            return
        buckets = entries["number"] // BUCKET
        if (buckets[1:] < buckets[:-1]).any():
            order = stable_order(buckets)
            buckets, entries = buckets[order], entries.take(order)
        buckets, bounds = runs(buckets)
        for bucket, piece in zip(buckets.tolist(), _pieces(entries.view(np.uint8).data, bounds), strict=True):
            self._fresh[bucket].add(width, piece)

    def recall(self, chunk: Chunk) -> None:
        """Entries that are in the database's journal already."""
        self._unfolded[chunk.bucket].add(chunk.width, chunk.entries)

    def force_snapshot(self, number: int) -> None:
        self._forced[number // BUCKET].add(number)

    def touch(self, bucket: int) -> None:
        self._changed.add(bucket)

    def touch_all(self) -> None:
        self._changed.update(self._roster.buckets)

    def write(self, checkpoint: Checkpoint, now: float) -> None:
        for bucket in sorted(self._fresh.keys() | self._forced.keys()):
            if bucket in self._forced or self._is_due(bucket, checkpoint.claim.id):
                self._fold(bucket, checkpoint)
            else:
                for width, pieces in self._fresh.pop(bucket).pieces.items():
                    checkpoint.journal.append(Chunk(bucket, width, now, b"".join(pieces)))
                    self.recall(checkpoint.journal[-1])
            self._changed.add(bucket)
        checkpoint.pulses = [(bucket, self._pulse(bucket)) for bucket in self._changed]
        self._changed.clear()

    def _is_due(self, bucket: int, partition: int) -> bool:
        unfolded = self._unfolded[bucket]
        per_series = _FOLD_AT + (bucket * 13 + partition * 7) % _FOLD_AT
        limit = max(per_series * len(self._roster.buckets.get(bucket, ())), _FEWEST_ENTRIES)
        return unfolded.count + self._fresh[bucket].count >= limit or unfolded.additions >= _MOST_CHUNKS

    def _fold(self, bucket: int, checkpoint: Checkpoint) -> None:
        older, newer = (entries.pop(bucket, _Entries()).pieces for entries in (self._unfolded, self._fresh))
        stretches: dict[int, _Stretch] = {}
        for width in older.keys() | newer.keys():
            stretches.update(_by_series(b"".join(older[width] + newer[width]), width))
        members = self._roster.buckets.get(bucket, {})
        numbers = members.keys() & {*stretches, *self._forced.pop(bucket, ())}
        for cohort, _, slots in self._roster.split(int_array(map(members.__getitem__, numbers), len(numbers))):
            snapshots = _snapshots(cohort, slots)
            checkpoint.snapshots += snapshots
            firsts = cohort.ledger["segment"][slots].tolist()
            for i, snapshot in enumerate(snapshots):
                number, count = snapshot[:2]
                if number in stretches:
                    length, inputs, outputs = stretches[number]
                    extends = firsts[i] >= 0 and count - firsts[i] <= _SEGMENT_ROWS
                    firsts[i] = firsts[i] if extends else count - length
                    segment = Segment(number, firsts[i], count, inputs, outputs)
                    (checkpoint.extensions if extends else checkpoint.segments).append(segment)
            cohort.ledger["segment"][slots] = firsts
        checkpoint.folded.append(bucket)

    def _pulse(self, bucket: int) -> bytes:
        members = self._roster.buckets.get(bucket, {})
        pulse = np.empty(len(members), PULSE)
        for cohort, at, slots in self._roster.split(int_array(members.values(), len(members))):
            ledger, series = cohort.ledger.take(slots), cohort.panel.series
            for field in ("number", "seen", "stale_seconds", "closeness"):
                pulse[field][at] = ledger[field]
            pulse["count"][at], pulse["phase"][at] = series["count"][slots], series["phase"][slots]
            pulse["warned"][at] = (series["doubts"][slots] != 0) | (ledger["refused"] >= REFUSALS_TO_WARN)
        return pulse.tobytes()


def _snapshots(cohort: Cohort, slots: Ints) -> list[Snapshot]:
    ledger, panel = cohort.ledger.take(slots), cohort.panel
    numbers, seqs, seen, closeness = (ledger[field].tolist() for field in ("number", "seq", "seen", "closeness"))
    counts = panel.series["count"][slots].tolist()
    return list(map(Snapshot, numbers, counts, repeat(panel.plan.ring_rows), seqs, seen, closeness, panel.dump(slots)))


def _by_series(data: bytes, width: int) -> Iterator[tuple[int, _Stretch]]:
    entries = np.frombuffer(data, entry_type(width, opaque=True))
    order = stable_order(entries["number"])
    numbers, bounds = runs(entries["number"][order])
    inputs, outputs = (_pieces(entries[part][order].tobytes(), bounds) for part in ("input", "output"))
    return zip(numbers.tolist(), zip(np.diff(bounds).tolist(), inputs, outputs, strict=True), strict=True)


def _pieces(data: Packed, bounds: Ints) -> list[Packed]:
    """Cut packed records at these bounds, of which the last is their number."""
    return [data[start:stop] for start, stop in pairwise((bounds * (len(data) // bounds[-1])).tolist())]
