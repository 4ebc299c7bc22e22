"""How far each partition has been read, in records and in time, and why one stands still.

The consumer cannot tell. Behind an open transaction it reports the end of the partition, and cut off from a leader
it reports nothing. So the brokers are asked where each partition really ends. Once the consumer has passed that
offset, it has read all that was there when they were asked.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any, NamedTuple

from vetowatch_store.sql.pipeline import listed
from vetowatch_worker.kafka import TIMEOUT, Cluster
from vetowatch_worker.shard.shard import Shard

PATIENCE = 30.0  # seconds
_ASK_SECONDS = 1.0
_LONGEST_STEP = 5.0  # a longer time between two looks was spent on other work, not on waiting

OPEN_TRANSACTION = (
    "Records wait behind a producer's open transaction. End it or that producer; "
    "`kafka-transactions.sh describe-producers` names it."
)
_NO_DELIVERY = (
    "Kafka delivers nothing. Check that there is a leader, and that this worker can reach it. "
    "If the worker is far behind on its other partitions, add workers."
)

Where = tuple[Any, Any]  # topic, partition


class Mark(NamedTuple):
    at: float  # on the database's clock
    end: int


class Progress:
    """Of one assigned partition."""

    def __init__(self, shard: Shard) -> None:
        self.shard = shard
        self.obstacle: str | None = None  # what is known to stop this partition alone
        self._heard = False
        self._stable_end: int | None = None  # if the consumer's last word was that it had reached it
        self._latest: Mark | None = None
        self._aim: Mark | None = None
        self._position, self._stood, self._looked_at = -1, 0.0, time.monotonic()
        self._stall: str | None = None

    @property
    def problem(self) -> str | None:
        return self.obstacle or self._stall

    @property
    def is_accounted_for(self) -> bool:
        """Whether a checkpoint now has something to show for this partition."""
        return self._heard or self.problem is not None

    def delivered(self, stable_end: int | None = None) -> None:
        self._heard, self._stable_end, self.obstacle = True, stable_end, None

    def mark(self, mark: Mark) -> None:
        self._latest, self._aim = mark, self._aim or mark

    def update(self, fetched_end: int) -> None:
        """`fetched_end` is where the partition ended at the consumer's last fetch."""
        before, now = (self._position, self.shard.read_to), time.monotonic()
        self._position = max(self.shard.claim.next_offset or 0, self._stable_end or 0)
        for mark in (self._aim, self._latest):
            if mark and self._position >= mark.end:
                self.shard.read_to, self._aim = mark.at, None
        end = max(fetched_end, self._latest.end if self._latest else 0)
        self.shard.pending.lag = max(end - self._position, 0)
        moved = before != (self._position, self.shard.read_to)
        self._stood, self._looked_at = 0 if moved else self._stood + min(now - self._looked_at, _LONGEST_STEP), now
        is_held_back = self._stable_end is not None and fetched_end > self._position
        self._stall = None if self._stood <= PATIENCE else OPEN_TRANSACTION if is_held_back else _NO_DELIVERY


class Ends:
    """Asks where the partitions end, and never waits for the answer."""

    def __init__(self, cluster: Cluster, clock: Callable[[], float]) -> None:
        self._cluster, self._clock = cluster, clock
        self._questions: dict[str, tuple[float, dict[int, Future[Any]]]] = {}  # by topic

    def mark(self, progress: dict[Where, Progress]) -> None:
        by_topic = defaultdict(list)
        for topic, partition in progress:
            by_topic[topic].append(partition)
        for topic, partitions in by_topic.items():
            asked_at, answers = self._questions.get(topic, (-math.inf, {}))
            for partition in [partition for partition, answer in answers.items() if answer.done()]:
                if not (answer := answers.pop(partition)).exception() and (topic, partition) in progress:
                    progress[topic, partition].mark(Mark(asked_at, answer.result().offset))
            # An admin client that has been replaced leaves its questions open for ever.
            if abs(self._clock() - asked_at) >= (2 * TIMEOUT if answers else _ASK_SECONDS):
                self._questions[topic] = (self._clock(), self._cluster.ask_for_ends(topic, partitions))


def problems(progress: Iterable[tuple[Where, Progress]]) -> list[str]:
    """A sentence for each cause."""
    stopped = defaultdict(list)
    for where, own in progress:
        if own.problem:
            stopped[own.problem].append(where)
    return [f"Stopped at {listed(sorted(partitions))}: {problem}" for problem, partitions in stopped.items()]
