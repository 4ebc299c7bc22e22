"""The partitions assigned to a session, and the way of the consumer's messages into their shards."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from itertools import groupby
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from vetowatch_store.changes import Where
from vetowatch_store.errors import UnavailableError
from vetowatch_worker.kafka import Cluster, denied
from vetowatch_worker.rollups.feeds import Feeds
from vetowatch_worker.service.pace import most_rows
from vetowatch_worker.service.progress import Ends, Progress
from vetowatch_worker.shard.shard import Shard

_PAUSE_SECONDS = 1.0  # before a partition that lacked a schema is tried again
_CATCH_UP_SECONDS = 0.04  # between two polls

# The client mends these by itself, or the session reports them.
_PASSING = {KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_PARTITION, KafkaError._UNKNOWN_TOPIC}


class Assignment:
    def __init__(self, cluster: Cluster, consumer: Consumer, feeds: Feeds, clock: Callable[[], float]) -> None:
        self._consumer, self._feeds, self._clock, self._ends = consumer, feeds, clock, Ends(cluster, clock)
        self.shards: dict[Where, Shard] = {}
        self.progress: dict[Where, Progress] = {}
        self._vanished: set[Where] = set()  # partitions that have series, and exist no more
        self._paused: dict[Where, float] = {}  # until when
        self._topics: set[str] = set()  # of every partition that was ever assigned
        self._latest: Where | None = None  # that got records
        self.has_advanced = False
        self.most_rows = most_rows(0, 0)

    def assign(self, assigned: list[Shard], vanished: list[Shard]) -> None:
        """Nothing is read for a shard until it is admitted."""
        self._topics |= {shard.claim.topic for shard in assigned}
        self._vanished |= {shard.where for shard in vanished}
        self._vanished -= {shard.where for shard in assigned}
        self._paused |= {shard.where: math.inf for shard in assigned}
        self._consumer.incremental_assign(list(map(_position, assigned)))
        self._consumer.pause(list(map(_position, assigned)))

    def admit(self, shard: Shard) -> None:
        self._feeds.attach(shard)
        self.shards[shard.where] = shard
        if shard.where not in self._vanished:
            self.progress[shard.where], self._paused[shard.where] = Progress(shard), 0.0

    def remove(self, revoked: set[Where]) -> set[Where]:
        """Vanished partitions go with their topic's first. Returns all that have gone."""
        for where in revoked & self._paused.keys():
            self._resume(where)  # or it would still be paused if it came back
        revoked = revoked | {where for where in self._vanished if (where[0], 0) in revoked}
        self._vanished -= revoked
        for where in revoked:
            self.shards.pop(where, None)
            self.progress.pop(where, None)
        return revoked

    def clear(self) -> None:
        self.shards.clear()
        self.progress.clear()

    def wake(self) -> None:
        """Read on in the partitions whose pause is over."""
        for where in [where for where, until in self._paused.items() if until < time.monotonic()]:
            try:
                self._consumer.seek(_position(self.shards[where]))
                self._resume(where)
            except KafkaException as error:
                if error.args[0].code() != KafkaError._STATE:  # the client has not begun on the partition yet
                    raise

    def take(self, messages: list[Message], rebalanced: bool) -> None:
        """What comes from a paused partition is passed over, since it will come again."""
        events = list(filter(Message.error, messages))
        records = [message for message in messages if not message.error()] if events else messages
        for where, run in self._by_partition(records).items():
            if (progress := self.progress.get(where)) and where not in self._paused:
                self._apply(progress, run, may_repeat=rebalanced or bool(progress.obstacle))
        for event in events:
            self._on_event(event, rebalanced)

    def apply(self, is_behind: bool) -> None:
        """Step the monitors. In a backlog, the partition that is being read may gather more rows first."""
        rows = events = 0
        for shard in self.shards.values():
            may_gather = is_behind and shard.where == self._latest and shard.gains_by_waiting
            if shard.queued and not (may_gather and shard.queued < self.most_rows):
                rows += shard.queued
                events += shard.apply_queued()
        if rows:
            self.most_rows = most_rows(rows, events)

    def catch_up(self) -> bool:
        """Apply deferred rows for a moment. Returns whether there were any."""
        deadline = time.monotonic() + _CATCH_UP_SECONDS
        behind = [shard for shard in self.shards.values() if shard.deferred.rows]
        for shard in behind:
            while shard.deferred.rows and time.monotonic() < deadline:
                shard.catch_up()
        return bool(behind)

    def measure(self) -> None:
        """Bring each shard's state and lag, and the time to which it has been read, up to date."""
        self._ends.mark(self.progress, is_urgent=self._feeds.has_rollups)  # an idle partition's buckets wait for it
        for where, shard in self.shards.items():
            if progress := self.progress.get(where):
                progress.update(self._consumer.get_watermark_offsets(_position(shard), cached=True)[1])
            else:
                shard.read_to = self._clock()

    def undelivered(self) -> set[Where]:
        return {where for where, progress in self.progress.items() if not progress.has_delivered}

    def positions(self) -> list[TopicPartition]:
        return [_position(progress.shard) for progress in self.progress.values()]

    def _apply(self, progress: Progress, run: list[Message], may_repeat: bool) -> None:
        shard, before = progress.shard, progress.shard.claim.next_offset or 0
        self._latest = shard.where
        if run := _not_yet_applied(run, before) if may_repeat else run:
            try:
                self._feeds.take(shard, run)
                progress.delivered()
            except UnavailableError as error:  # the registry, which other partitions may not need
                progress.obstacle, self._paused[shard.where] = str(error), time.monotonic() + _PAUSE_SECONDS
                self._consumer.pause([_position(shard)])
            self.has_advanced |= shard.claim.next_offset != before

    def _resume(self, where: Where) -> None:
        del self._paused[where]
        self._consumer.resume([TopicPartition(*where)])

    def _by_partition(self, records: list[Message]) -> dict[Where, list[Message]]:
        runs: dict[Any, list[Message]] = defaultdict(list)
        topics = list(self._topics)
        for topic, same in groupby(records, Message.topic) if len(topics) != 1 else [(topics[0], iter(records))]:
            for partition, run in groupby(same, Message.partition):
                runs[topic, partition] += run
        return runs

    def _on_event(self, event: Message, rebalanced: bool) -> None:
        error: Any = event.error()
        where: Any = (event.topic(), event.partition())
        progress = None if where in self._paused else self.progress.get(where)
        if error.code() == KafkaError._PARTITION_EOF:
            # The end lies past the last record if a transaction's marker or aborted records follow it.
            if progress:
                claim, end = progress.shard.claim, event.offset() or 0
                progress.delivered(end)
                if not rebalanced and end > (claim.next_offset or 0):
                    claim.next_offset, self.has_advanced = end, True
        elif error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:  # the client keeps trying
            if progress:
                progress.obstacle = denied("READ", where[0])
        elif error.code() not in _PASSING:
            raise KafkaException(error)


def _not_yet_applied(run: list[Message], next_offset: int) -> list[Message]:
    """A batch that spans a rebalance may hold records from before it, or hold them twice."""
    fresh = []
    for record in run:
        if (offset := record.offset() or 0) >= next_offset:
            fresh.append(record)
            next_offset = offset + 1
    return fresh


def _position(shard: Shard) -> TopicPartition:
    return TopicPartition(*shard.where, shard.claim.next_offset or 0)
