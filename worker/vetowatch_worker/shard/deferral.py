"""Rows that wait for their series' fit, so that other series need not.

A fit takes as long as a thousand plain rows, and series that began together come to theirs together. Only a few of
those are stepped at once. The rows of the others are set aside, with all that follows them, and are applied between
polls. Checkpoints store them, so offsets and other series' alarms move on, and a takeover loses nothing.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from vetowatch.runtime.arrays import int_array
from vetowatch_store.changes import Checkpoint
from vetowatch_store.formats import BUCKET, deferred_type
from vetowatch_worker.shard.cohort import Batch, Cohort
from vetowatch_worker.shard.grouping import pieces, runs, stable_order
from vetowatch_worker.shard.roster import Roster

FITS_AT_ONCE = 16
MOST_ROWS = 100_000  # with more than so many waiting, no further series joins them


class Deferred:
    def __init__(self, roster: Roster) -> None:
        self._roster, self.rows = roster, 0
        self._blocks: dict[int, dict[int, bytes]] = {}  # packed rows, by block and number, in the order of their turns
        self._fresh: dict[int, dict[int, bytes]] = {}  # likewise, those that came since the last checkpoint
        self._shrunk: set[int] = set()  # blocks that have lost rows since then, and are written anew

    def __contains__(self, number: int) -> bool:
        return number in self._blocks.get(number // BUCKET, ())

    def sift(self, cohort: Cohort, batch: Batch, now: float) -> Batch:
        """Set aside the rows that must wait, and return the others."""
        counts = np.bincount(batch.slots)
        slots = counts.nonzero()[0]
        waits = np.zeros(len(counts), bool)  # by slot
        if self.rows:
            waits[slots] = list(map(self.__contains__, cohort.ledger["number"][slots].tolist()))
        if len(slots) > FITS_AT_ONCE and self.rows < MOST_ROWS:
            due = slots[cohort.are_due(slots, counts[slots]) & ~waits[slots]]
            waits[due[FITS_AT_ONCE:]] = True
        if not waits.any():
            return batch
        cohort.ledger["seen"][waits.nonzero()[0]] = now
        held = np.flatnonzero(waits[batch.slots])
        self._keep(cohort, batch.take(held[stable_order(batch.slots[held])]))
        return batch.take(np.flatnonzero(~waits[batch.slots]))

    def take_turn(self) -> list[tuple[Cohort, Batch]]:
        """The rows of the next few series, which no longer wait."""
        numbers = list(islice(next(iter(self._blocks.values())), FITS_AT_ONCE))
        return list(self._batches({number: self.drop(number) for number in numbers}))

    def drop(self, number: int) -> bytes:
        """A series' rows, if it has any here. It must still be in the roster."""
        if not (number in self and (place := self._roster.by_number(number))):
            return b""
        packed = self._blocks[block := number // BUCKET].pop(number)
        if not self._blocks[block]:
            del self._blocks[block]
        self._shrunk.add(block)
        self.rows -= len(packed) // deferred_type(place.cohort.plan.width).itemsize
        return packed

    def write(self, checkpoint: Checkpoint) -> None:
        checkpoint.released = list(self._shrunk)
        checkpoint.deferred = self._fresh | {block: dict(self._blocks.get(block, {})) for block in self._shrunk}
        checkpoint.lag += self.rows
        self._fresh, self._shrunk = {}, set()

    def recall(self, block: int, stored: dict[int, bytes], now: float) -> None:
        """What an earlier owner left."""
        if stored:
            self._blocks[block] = stored
        for cohort, batch in self._batches(stored):
            cohort.note_seqs(batch)
            cohort.ledger["seen"][batch.slots] = now
            self.rows += len(batch.slots)

    def _keep(self, cohort: Cohort, batch: Batch) -> None:
        """Each series' rows must be adjacent."""
        rows = np.empty(len(batch.slots), deferred_type(cohort.plan.width))
        rows["input"], rows["seq"], rows["offset"], rows["marks"] = batch[1:]
        numbers, bounds = runs(cohort.ledger["number"][batch.slots])
        for number, piece in zip(numbers.tolist(), pieces(rows, bounds[:-1], bounds[1:]), strict=True):
            for blocks in (self._blocks, self._fresh):
                block = blocks.setdefault(number // BUCKET, {})
                block[number] = block.get(number, b"") + piece
        self.rows += len(rows)

    def _batches(self, packed: dict[int, bytes]) -> Iterator[tuple[Cohort, Batch]]:
        handles, parts = int_array(map(self._roster.handle_of, packed), len(packed)), list(packed.values())
        for cohort, at, slots in self._roster.split(handles):
            own, layout = [parts[i] for i in at.tolist()], deferred_type(cohort.plan.width)
            rows, lengths = np.frombuffer(b"".join(own), layout), [len(part) // layout.itemsize for part in own]
            yield cohort, Batch(slots.repeat(lengths), *(rows[f].copy() for f in ("input", "seq", "offset", "marks")))
