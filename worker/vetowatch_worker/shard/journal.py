"""What to write at a checkpoint, so that state is durable without being rewritten each time.

The monitor is deterministic, so a series is its last snapshot plus the observations since. A checkpoint
appends those observations to their bucket's journal, shared by up to 256 series. Now and then a bucket
is *folded*: its entries move to its series' histories, and at every few folds a series gets a new snapshot.
Whatever a replay would not repeat (a new series, an alarm, a reset, new settings) forces both.
"""

from collections import defaultdict

import numpy as np

from vetowatch.runtime.arrays import Records, int_array
from vetowatch_store.changes import Checkpoint, Chunk
from vetowatch_store.formats import BUCKET, PULSE, entry_type
from vetowatch_worker.shard.cohort import REFUSALS_TO_WARN
from vetowatch_worker.shard.folding import fold
from vetowatch_worker.shard.grouping import pieces, runs, stable_order
from vetowatch_worker.shard.roster import Roster

_FOLD_AT = 32  # entries a series, up to twice this: buckets differ, so that they do not all fold at once
_FEWEST_ENTRIES = 1_024
_MOST_CHUNKS = 256


class _Entries:
    """Some of one bucket's entries, packed, oldest first."""

    def __init__(self) -> None:
        self.by_width: dict[int, list[bytes | memoryview]] = defaultdict(list)
        self.count = self.additions = 0

    def add(self, width: int, piece: bytes | memoryview) -> None:
        self.by_width[width].append(piece)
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
        buckets, bounds = runs(entries["number"], BUCKET)
        if len(buckets) > len(self._roster.buckets):  # slots are out of step with numbers, as after much churn
            entries = entries.take(stable_order(entries["number"]))
            buckets, bounds = runs(entries["number"], BUCKET)
        for bucket, piece in zip(buckets.tolist(), pieces(entries, bounds[:-1], bounds[1:]), strict=True):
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
                for width, packed in self._fresh.pop(bucket).by_width.items():
                    checkpoint.journal.append(Chunk(bucket, width, now, b"".join(packed)))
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
        older, newer = (entries.pop(bucket, _Entries()).by_width for entries in (self._unfolded, self._fresh))
        parts = [np.frombuffer(b"".join(older[w] + newer[w]), entry_type(w)) for w in older.keys() | newer.keys()]
        fold(self._roster, bucket, parts, self._forced.pop(bucket, set()), checkpoint)

    def _pulse(self, bucket: int) -> bytes:
        members = self._roster.buckets.get(bucket, {})
        pulse = np.empty(len(members), PULSE)
        for cohort, at, slots in self._roster.split(int_array(members.values(), len(members))):
            ledger, panel = cohort.ledger.take(slots), cohort.panel
            for field in ("number", "seen", "stale_seconds", "closeness"):
                pulse[field][at] = ledger[field]
            pulse["count"][at], pulse["phase"][at] = panel.lives["count"][slots], panel.phases(slots)
            pulse["warned"][at] = panel.are_warned(slots) | (ledger["refused"] >= REFUSALS_TO_WARN)
        return pulse.tobytes()
