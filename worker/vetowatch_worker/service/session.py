"""One membership of the consumer group: the partitions held, and their way from Kafka to Postgres.

Any doubt ends the session. Its monitors are thrown away, and the next one starts from the database, so
there is one way to recover and every test of a restart exercises it.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import groupby
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from vetowatch_store.changes import Incident
from vetowatch_store.errors import UnavailableError
from vetowatch_store.limits import shown
from vetowatch_store.settings import Settings
from vetowatch_store.sql import checkpoints, upkeep
from vetowatch_store.sql.database import Database
from vetowatch_worker.kafka import Cluster
from vetowatch_worker.service.health import Health
from vetowatch_worker.service.logs import log
from vetowatch_worker.service.pace import Pace
from vetowatch_worker.service.takeover import take_over
from vetowatch_worker.shard.intake import Intake
from vetowatch_worker.shard.shard import Shard
from vetowatch_worker.wire.observations import RecordDecoder

_BATCH = 2_000  # records, if they are small; many more would not stay in the processor's cache
_BATCH_BYTES = 2_000_000
_WAIT_SECONDS = 0.05
_IDLE_SECONDS = 0.25
_VERIFY_SECONDS = 3.0
_LEAVE_SECONDS = 2.0

# The client mends these by itself, or `verify_topics` reports them.
_PASSING = {KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_PARTITION, KafkaError._UNKNOWN_TOPIC}

Where = tuple[Any, Any]  # topic, partition


class Session:
    def __init__(
        self,
        settings: Settings,
        cluster: Cluster,
        database: Database,
        health: Health,
        decoders: dict[str, RecordDecoder],
    ) -> None:
        self._settings, self._cluster, self._database = settings, cluster, database
        self._health, self._decoders = health, decoders
        self.shards: dict[Where, Shard] = {}
        self.inputs: set[Where] = set()  # every partition of the topics that exist
        self._failure: Exception | None = None
        self._rebalanced = self._closing = self._progressed = self._idle = False
        self._checkpointed_at = self._verified_at = 0.0
        self._batch, self._pace = 100, Pace(settings.worker.checkpoint_seconds)
        self._started_at = self._polled_at = time.monotonic()
        self.verify_topics()
        self._consumer = cluster.consumer(settings.kafka.group_id, auto_offset_reset="error", enable_partition_eof=True)
        self._consumer.subscribe(
            list(settings.kafka.topics),
            on_assign=self._guarded(self._on_assign),
            on_revoke=self._guarded(self._on_revoke),
            on_lost=self._guarded(self._on_lost),
        )

    @property
    def age(self) -> float:
        return time.monotonic() - self._started_at

    def close(self) -> None:
        """Leave the group. What has not been checkpointed is read again by the next owner."""
        self._closing = True
        self.shards.clear()

        def leave() -> None:
            with suppress(KafkaException):
                self._consumer.close()

        # Without a broker the client keeps trying for half a minute, which it can do on its own.
        leaving = threading.Thread(target=leave, daemon=True)
        leaving.start()
        leaving.join(_LEAVE_SECONDS)

    def consume(self) -> None:
        self._rebalanced = False
        self._health.paused(time.monotonic() - self._polled_at)
        # The client waits for a full batch, so when idle ask for one record: it then wakes us at once.
        messages = self._consumer.consume(*((1, _IDLE_SECONDS) if self._idle else (self._batch, _WAIT_SECONDS)))
        self._polled_at, self._idle = time.monotonic(), not messages
        if self._failure:
            raise self._failure
        events = list(filter(Message.error, messages))
        records = [message for message in messages if not message.error()] if events else messages
        for where, run in self._by_partition(records).items():
            shard = self.shards.get(where)
            unread = _not_yet_applied(run, shard.claim.next_offset or 0) if shard and self._rebalanced else run
            if shard and unread:
                Intake(shard, self._decoders[where[0]], unread).run()
                shard.caught_up, self._progressed = False, True
        for event in events:
            self._on_event(event)
        if sample := records[:: 1 + len(records) // 16]:
            self._batch = min(1 + _BATCH_BYTES * len(sample) // (1 + sum(map(len, sample))), _BATCH)

    def checkpoint_is_due(self) -> bool:
        waited = time.monotonic() - self._checkpointed_at
        return self._pace.is_due(waited, [shard.pending for shard in self.shards.values()])

    def checkpoint(self) -> bool:
        """Commit every shard. Returns whether that put anything in the outbox."""
        started, now = time.monotonic(), time.time()
        if self._progressed or started - self._verified_at > _VERIFY_SECONDS:
            self.verify_topics()
        shards = {shard.claim.id: shard for shard in self.shards.values()}
        done = [shard.checkpoint(now) for shard in shards.values()]
        for checkpoint in done:
            checkpoint.lag = 0 if checkpoint.caught_up else self._lag(shards[checkpoint.claim.id])
        if done:
            for reset in checkpoints.commit(self._database, done, self._settings.worker.history_rows):
                shards[reset.partition_id].reset(reset.number)
                shards[reset.partition_id].pending.resets.append(reset.id)
        if self._progressed:
            self._mirror_offsets(shards.values())
        self._note_split_series(shards.values())
        self._progressed, self._checkpointed_at = False, time.monotonic()
        self._pace.learn(done, self._checkpointed_at - started)
        self._health.committed(done, self._checkpointed_at - started)
        return any(checkpoint.alarms or checkpoint.rejects for checkpoint in done)

    def verify_topics(self) -> None:
        """Before a commit, so that records of a recreated topic never pass for the old one's next records."""
        topics = self._cluster.describe(self._settings.kafka.topics)
        self._verified_at = time.monotonic()
        self.inputs = {(name, number) for name, topic in topics.items() for number in range(topic.partitions)}
        for (name, _), shard in self.shards.items():
            if name in topics and topics[name].id and topics[name].id != shard.claim.topic_id:
                raise UnavailableError(f"The topic {name} has been recreated, so its partitions are read anew.")
        missing = [name for name in self._settings.kafka.topics if name not in topics]
        problem = f"There is no topic {', '.join(missing)} yet. Create it, or correct kafka.topics."
        self._health.report("topics", problem if missing else None)

    def _by_partition(self, records: list[Message]) -> dict[Where, list[Message]]:
        runs: dict[Where, list[Message]] = defaultdict(list)
        topics = self._settings.kafka.topics
        for topic, same in groupby(records, Message.topic) if len(topics) > 1 else [(topics[0], iter(records))]:
            for partition, run in groupby(same, Message.partition):
                runs[topic, partition] += run
        return runs

    def _on_event(self, event: Message) -> None:
        error: Any = event.error()
        if error.code() == KafkaError._PARTITION_EOF:
            # The end lies past the last record if a transaction's marker or aborted records follow it.
            shard, end = self.shards.get((event.topic(), event.partition())), event.offset() or 0
            if shard and not self._rebalanced and end > (shard.claim.next_offset or 0):
                shard.claim.next_offset, self._progressed = end, True
            if shard:
                shard.caught_up = True
        elif error.code() not in _PASSING:
            raise KafkaException(error)

    def _lag(self, shard: Shard) -> int:
        _, end = self._consumer.get_watermark_offsets(_position(shard), cached=True)
        return max(end - (shard.claim.next_offset or 0), 0)

    def _mirror_offsets(self, shards: Iterable[Shard]) -> None:
        """Only so that Kafka's lag tools work. Nothing here reads these offsets back."""
        if offsets := [_position(shard) for shard in shards]:
            with suppress(KafkaException):
                self._consumer.commit(offsets=offsets, asynchronous=True)

    def _note_split_series(self, shards: Iterable[Shard]) -> None:
        """After the commit, so that of two workers that meet a key at once, at least one sees the other."""
        for shard in shards:
            if new := shard.take_new_numbers():
                for name, other in upkeep.namesakes(self._database, shard.claim.id, new):
                    shard.pending.note(
                        Incident.SERIES_SPLIT,
                        f"{shown(name)} is on partition {other} too, and each has its own monitor. If partitions were "
                        "added, the old one will go stale. Otherwise give all producers one partitioner (murmur2).",
                    )

    def _guarded(
        self, handler: Callable[[list[TopicPartition]], None]
    ) -> Callable[[Consumer, list[TopicPartition]], None]:
        """An exception cannot cross the client's C code safely, so `consume` raises it afterwards."""

        def callback(_: Consumer, partitions: list[TopicPartition]) -> None:
            self._rebalanced = True
            try:
                if not (self._closing or self._failure):
                    handler(partitions)
            except Exception as error:
                self._failure = error

        return callback

    def _on_assign(self, partitions: list[TopicPartition]) -> None:
        started = time.monotonic()
        taken = take_over(self._settings, self._cluster, self._database, self._consumer, partitions)
        self.shards |= {(shard.claim.topic, shard.claim.partition): shard for shard in taken}
        self._consumer.incremental_assign([_position(shard) for shard in taken])
        if taken:
            series = sum(len(shard.roster.handles) for shard in taken)
            log.info(
                "Took over %s with %d series in %.2f s.",
                _listed(partitions),
                series,
                time.monotonic() - started,
            )

    def _on_revoke(self, partitions: list[TopicPartition]) -> None:
        self.checkpoint()
        for revoked in partitions:
            self.shards.pop((revoked.topic, revoked.partition), None)
        self._health.forget_lags()
        log.info("Handed over %s.", _listed(partitions))

    def _on_lost(self, partitions: list[TopicPartition]) -> None:
        raise UnavailableError(f"The group has given up on this worker and taken {_listed(partitions)} from it.")


def _not_yet_applied(run: list[Message], next_offset: int) -> list[Message]:
    """A batch that spans a rebalance may hold records from before it, or hold them twice."""
    unread = []
    for record in run:
        if (offset := record.offset() or 0) >= next_offset:
            unread.append(record)
            next_offset = offset + 1
    return unread


def _position(shard: Shard) -> TopicPartition:
    return TopicPartition(shard.claim.topic, shard.claim.partition, shard.claim.next_offset or 0)


def _listed(partitions: list[TopicPartition]) -> str:
    return ", ".join(f"{p.topic}[{p.partition}]" for p in partitions)
