"""Checkpoints on their way to Postgres, in a thread of their own, so that records are read and applied meanwhile.

A checkpoint shares nothing that changes with its shard. Only one commit is under way at a time. If it fails, the
session ends, and all that has been applied since is thrown away with it.
"""

import threading
import time
from collections.abc import Callable

from vetowatch_store.changes import Checkpoint
from vetowatch_store.sql.checkpoints import Reset


class Commit(threading.Thread):
    """`began` is when the checkpoints' making did, from which `seconds` count."""

    def __init__(self, done: list[Checkpoint], write: Callable[[list[Checkpoint]], list[Reset]], began: float) -> None:
        super().__init__(name="commit", daemon=True)
        self.done, self._write, self._began = done, write, began
        self.seconds = 0.0
        self._outcome: list[Reset] | Exception = []

    def run(self) -> None:
        try:
            self._outcome = self._write(self.done) if self.done else []
        except Exception as error:
            self._outcome = error
        self.seconds = time.monotonic() - self._began

    def result(self) -> list[Reset]:
        """Wait for it. Returns what operators have asked for, or raises what went wrong."""
        self.join()
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome
