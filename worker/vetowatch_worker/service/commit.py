"""Checkpoints on their way to Postgres, in a thread of their own, so that records are read and applied meanwhile.

A checkpoint shares nothing that changes with its shard. Only one commit is under way at a time. If it fails, the
session ends, and all that has been applied since is thrown away with it.
"""

import threading
import time
from collections.abc import Callable, Collection

from vetowatch_store.changes import Incident
from vetowatch_store.limits import shown
from vetowatch_store.sql import checkpoints, upkeep
from vetowatch_store.sql.database import Database
from vetowatch_worker.service.health import Health
from vetowatch_worker.shard.shard import Shard


class Commit(threading.Thread):
    """Of what has happened to these shards until now. `nudge` tells other threads of new messages in the outbox."""

    def __init__(
        self, shards: Collection[Shard], database: Database, history_rows: int, nudge: Callable[[], None]
    ) -> None:
        super().__init__(name="commit", daemon=True)
        self._database, self._history_rows, self._nudge = database, history_rows, nudge
        self._began, self.seconds = time.monotonic(), 0.0
        self._shards = {shard.claim.id: shard for shard in shards}
        self.done = [shard.checkpoint() for shard in shards]
        self._resets: list[checkpoints.Reset] = []
        self._failure: Exception | None = None

    @property
    def has_messages(self) -> bool:
        return any(checkpoint.events or checkpoint.rejects for checkpoint in self.done)

    def run(self) -> None:
        try:
            self._resets = checkpoints.commit(self._database, self.done, self._history_rows) if self.done else []
        except Exception as error:
            self._failure = error
            return
        self.seconds = time.monotonic() - self._began
        if self.has_messages:
            self._nudge()

    def wait(self, health: Health) -> None:
        """Count what it wrote, or raise what went wrong."""
        self.join()
        if self._failure:
            self._shards.clear()  # or the traceback would keep their monitors while the next session loads them
            raise self._failure
        health.committed(self.done, self.seconds)

    def tell_shards(self) -> None:
        """What the store has said: the resets that operators ask for, and which new series are elsewhere too."""
        for shard in self._shards.values():
            shard.apply_queued()  # no row may be on its way to a series that is then moved or retired
        for reset in self._resets:
            self._shards[reset.partition_id].obey(reset)
        for checkpoint in self.done:
            if checkpoint.new_numbers:
                self._note_split_series(self._shards[checkpoint.claim.id], checkpoint.new_numbers)

    def _note_split_series(self, shard: Shard, new: range) -> None:
        """After the commit, so that of two workers that meet a key at once, at least one sees the other."""
        for name, other in upkeep.namesakes(self._database, shard.claim.id, new):
            shard.pending.note(
                Incident.SERIES_SPLIT,
                f"{shown(name)} is on partition {other} too, and each has its own monitor. If the number of "
                "partitions has changed, the old one will go stale. "
                "Otherwise each sees only part of the series: send all its records under one key "
                "(in Telegraf, set routing_tag), and give all producers one partitioner (murmur2).",
            )
