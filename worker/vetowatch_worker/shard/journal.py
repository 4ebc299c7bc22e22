"""What to write at a checkpoint, so that state is durable without being rewritten each time.

The monitor is deterministic, so a series is its last snapshot plus the observations since. A checkpoint
appends those observations to their block's journal, shared by up to 256 series. Now and then a block
is *compacted*: its entries move to its series' histories, and at every few compactions a series gets a new snapshot.
Whatever a replay would not repeat (a new series, an alarm, a reset, new settings) forces both.
"""

from collections import defaultdict

import numpy as np

from vetowatch.runtime.arrays import Records, int_array
from vetowatch_store.changes import Checkpoint, Chunk, Reshaped
from vetowatch_store.formats import BLIND, BUCKET, PULSE, WARNED, entry_type, with_regressors
from vetowatch_worker.shard.cohort import REFUSALS_TO_WARN
from vetowatch_worker.shard.compaction import compact
from vetowatch_worker.shard.grouping import pieces, runs, stable_order
from vetowatch_worker.shard.roster import Roster

_COMPACT_AT = 32  # entries a series, up to twice this: blocks differ, so that they do not all compact at once
_FEWEST_ENTRIES = 1_024
_MOST_CHUNKS = 256


class _Entries:
    """Some of one block's entries, packed, oldest first."""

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
        self._fresh: dict[int, _Entries] = defaultdict(_Entries)  # by block; not yet in any checkpoint
        self._stored: dict[int, _Entries] = defaultdict(_Entries)  # by block; in the database's journal
        self._forced: dict[int, set[int]] = defaultdict(set)  # numbers, by block
        self._changed: set[int] = set()  # blocks whose pulse is out of date

    def append(self, width: int, entries: Records) -> None:
        if not len(entries):
            return
        blocks, bounds = runs(entries["number"], BUCKET)
        if len(blocks) > len(self._roster.blocks):  # slots are out of step with numbers, as after much churn
            entries = entries.take(stable_order(entries["number"]))
            blocks, bounds = runs(entries["number"], BUCKET)
        for block, piece in zip(blocks.tolist(), pieces(entries, bounds[:-1], bounds[1:]), strict=True):
            self._fresh[block].add(width, piece)

    def recall(self, chunk: Chunk) -> None:
        """Entries that are in the database's journal already."""
        self._stored[chunk.bucket].add(chunk.width, chunk.entries)

    def reshape(self, change: Reshaped) -> None:
        """Give a series' entries its new regressors. Its block must then be compacted, which rewrites them."""
        block, old_width, new_width = change.number // BUCKET, len(change.old), len(change.new)
        for held in (self._stored[block], self._fresh[block]):
            entries = np.frombuffer(b"".join(held.by_width[old_width]), entry_type(old_width))
            own = entries[entries["number"] == change.number]
            moved = np.empty(len(own), entry_type(new_width))
            moved["number"], moved["seq"], moved["output"] = own["number"], own["seq"], own["output"]
            moved["input"] = with_regressors(own["input"], change.old, change.new)
            held.by_width[old_width] = [entries[entries["number"] != change.number].tobytes()]
            held.by_width[new_width].append(moved.tobytes())

    def force_snapshot(self, number: int) -> None:
        self._forced[number // BUCKET].add(number)

    def touch(self, block: int) -> None:
        self._changed.add(block)

    def touch_all(self) -> None:
        self._changed.update(self._roster.blocks)

    def write(self, checkpoint: Checkpoint, now: float) -> None:
        for block in sorted(self._fresh.keys() | self._forced.keys()):
            if block in self._forced or self._is_due(block, checkpoint.claim.id):
                self._compact(block, checkpoint)
            else:
                for width, packed in self._fresh.pop(block).by_width.items():
                    checkpoint.journal.append(Chunk(block, width, now, b"".join(packed)))
                    self.recall(checkpoint.journal[-1])
            self._changed.add(block)
        checkpoint.pulses = [(block, self._pulse(block)) for block in self._changed]
        self._changed.clear()

    def _is_due(self, block: int, partition: int) -> bool:
        stored = self._stored[block]
        per_series = _COMPACT_AT + (block * 13 + partition * 7) % _COMPACT_AT
        limit = max(per_series * len(self._roster.blocks.get(block, ())), _FEWEST_ENTRIES)
        return stored.count + self._fresh[block].count >= limit or stored.additions >= _MOST_CHUNKS

    def _compact(self, block: int, checkpoint: Checkpoint) -> None:
        older, newer = (entries.pop(block, _Entries()).by_width for entries in (self._stored, self._fresh))
        parts = [np.frombuffer(b"".join(older[w] + newer[w]), entry_type(w)) for w in older.keys() | newer.keys()]
        compact(self._roster, block, [part for part in parts if len(part)], self._forced.pop(block, set()), checkpoint)

    def _pulse(self, block: int) -> bytes:
        members = self._roster.blocks.get(block, {})
        pulse = np.empty(len(members), PULSE)
        for cohort, at, slots in self._roster.split(int_array(members.values(), len(members))):
            ledger = cohort.ledger.take(slots)
            for field in ("number", "seen", "stale_seconds", "closeness"):
                pulse[field][at] = ledger[field]
            pulse["count"][at], pulse["phase"][at] = cohort.counts[slots], cohort.phases(slots)
            are_warned = cohort.are_warned(slots) | (ledger["refused"] >= REFUSALS_TO_WARN)
            pulse["warned"][at] = np.where(cohort.are_blind(slots), BLIND, WARNED * are_warned)
        return pulse.tobytes()
