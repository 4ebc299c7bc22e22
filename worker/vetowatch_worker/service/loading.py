"""Load the series of partitions that have just been claimed, while the worker goes on with those that it has.

Threads read the buckets a little ahead, and the worker's own thread rebuilds them between polls. Partitions are
loaded one after another, so that the first is ready soon.
"""

import time
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import NamedTuple

from vetowatch_store.changes import SavedBucket, Where
from vetowatch_store.sql import partitions
from vetowatch_store.sql.database import Database
from vetowatch_worker.service.logs import log
from vetowatch_worker.shard.restore import restore
from vetowatch_worker.shard.shard import Shard

_READERS, _AHEAD = 3, 6  # buckets
_WAIT_SECONDS, _LONGEST_SECONDS = 0.05, 0.5


class _Load(NamedTuple):
    shard: Shard
    silent: dict[int, int]
    waiting: deque[int]  # buckets that no thread has been asked to read yet
    reads: deque[Future[SavedBucket]]


class Loading:
    def __init__(self, database: Database) -> None:
        self._database, self._readers = database, ThreadPoolExecutor(_READERS)
        self.loads: dict[Where, _Load] = {}
        self._since = self._left_at = 0.0
        self._done: dict[Where, int] = {}  # how many series each has

    def add(self, shards: list[Shard], since: float) -> None:
        self._since = self._since if self.loads else since
        for shard in shards:
            waiting = deque(partitions.buckets(self._database, shard.claim.id))
            silent = partitions.silent_series(self._database, shard.claim.id) if waiting else {}
            self.loads[shard.where] = _Load(shard, silent, waiting, deque())

    def drop(self, revoked: Iterable[Where]) -> None:
        for where in revoked:
            self.loads.pop(where, None)

    def close(self) -> None:
        self.loads.clear()
        self._readers.shutdown(wait=False, cancel_futures=True)

    def proceed(self) -> list[Shard]:
        """Rebuild buckets for twice as long as other work has just taken. Returns the shards that are now whole."""
        shard, silent, waiting, reads = next(iter(self.loads.values()))
        deadline = time.monotonic() + min(2 * (time.monotonic() - self._left_at), _LONGEST_SECONDS)
        while waiting or reads:
            while waiting and len(reads) < _AHEAD:
                bucket = waiting.popleft()
                reads.append(self._readers.submit(partitions.read_bucket, self._database, shard.claim.id, bucket))
            if wait([reads[0]], _WAIT_SECONDS).done:
                restore(shard, reads.popleft().result(), silent)
            if time.monotonic() > deadline:
                break
        self._left_at = time.monotonic()
        whole = [load.shard for load in self.loads.values() if not (load.waiting or load.reads)]
        for shard in whole:
            del self.loads[shard.where]
            self._done[shard.where] = len(shard.roster.handles)
        return whole

    def keep(self) -> None:
        """Keep the partitions from passing for orphaned, though they have no checkpoint yet."""
        if self.loads:
            partitions.keep(self._database, [load.shard.claim for load in self.loads.values()])

    def tell_if_done(self) -> None:
        if self._done and not self.loads:
            names = ", ".join(f"{topic}[{partition}]" for topic, partition in self._done)
            seconds = time.monotonic() - self._since
            log.info("Took over %s with %d series in %.2f s.", names, sum(self._done.values()), seconds)
            self._done.clear()
