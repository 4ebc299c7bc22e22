"""How far each partition has been read, in records and in time, and what state it is in.

The consumer cannot tell. Behind an open transaction it reports the end of the partition, and cut off from a leader
it reports nothing. So the brokers are asked where each partition really ends. Once the consumer has passed that
offset, it has read all that was there when they were asked.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

from vetowatch_store.changes import PartitionState, Where
from vetowatch_worker.kafka import TIMEOUT, Cluster
from vetowatch_worker.shard.shard import Shard

_ASK_SECONDS = 1.0
_PROMPT_SECONDS = 0.1


class Mark(NamedTuple):
    at: float  # on the database's clock
    end: int


class Progress:
    """Of one assigned partition."""

    def __init__(self, shard: Shard) -> None:
        self.shard = shard
        self.obstacle: str | None = None  # what is known to stop this partition alone
        self.has_delivered = False  # records, or word of its end
        self._stable_end: int | None = None  # if the consumer's last word was that it had reached it
        self._latest: Mark | None = None
        self._aim: Mark | None = None  # the oldest that has not been passed

    def delivered(self, stable_end: int | None = None) -> None:
        self.has_delivered, self._stable_end, self.obstacle = True, stable_end, None

    def mark(self, mark: Mark) -> None:
        self._latest, self._aim = mark, self._aim or mark

    def update(self, fetched_end: int) -> None:
        """Fill in the next checkpoint. `fetched_end` is where the partition ended at the consumer's last fetch."""
        position, pending = max(self.shard.claim.next_offset or 0, self._stable_end or 0), self.shard.pending
        for mark in (self._aim, self._latest):
            if mark and position >= mark.end:
                self.shard.read_to, self._aim = mark.at, None
        end = max(fetched_end, self._latest.end if self._latest else 0)
        pending.lag = max(end - position, 0)
        if self.obstacle:
            pending.state, pending.cause = PartitionState.BLOCKED, self.obstacle
        elif self._stable_end is not None and fetched_end > position:
            pending.state = PartitionState.HELD_BACK


class Ends:
    """Asks where the partitions end, and waits at most a moment for the answer."""

    def __init__(self, cluster: Cluster, clock: Callable[[], float]) -> None:
        self._cluster, self._clock = cluster, clock
        self._questions: dict[str, tuple[float, dict[int, Future[Any]]]] = {}  # by topic

    def mark(self, progress: dict[Where, Progress], is_urgent: bool = False) -> None:
        """If it `is_urgent`, it asks anew, and takes a prompt answer now rather than at the next call."""
        by_topic, new = defaultdict(list), list[Future[Any]]()
        for topic, partition in progress:
            by_topic[topic].append(partition)
        self._collect(progress)
        interval = _PROMPT_SECONDS if is_urgent else _ASK_SECONDS
        for topic, partitions in by_topic.items():
            asked_at, answers = self._questions.get(topic, (-math.inf, {}))
            # An admin client that has been replaced leaves its questions open for ever.
            if abs(self._clock() - asked_at) >= (2 * TIMEOUT if answers else interval):
                self._questions[topic] = (self._clock(), answers := self._cluster.ask_for_ends(topic, partitions))
                new += answers.values()
        if is_urgent and new:
            wait(new, _PROMPT_SECONDS)
            self._collect(progress)

    def _collect(self, progress: dict[Where, Progress]) -> None:
        for topic, (asked_at, answers) in self._questions.items():
            for partition in [partition for partition, answer in answers.items() if answer.done()]:
                if not (answer := answers.pop(partition)).exception() and (topic, partition) in progress:
                    progress[topic, partition].mark(Mark(asked_at, answer.result().offset))
