"""One membership of the consumer group: the partitions held, and their way from Kafka to Postgres.

Any doubt ends the session. Its monitors are thrown away, and the next one starts from the database, so
there is one way to recover and every test of a restart exercises it.
"""

import threading
import time
from collections.abc import Callable, Set
from contextlib import suppress

from confluent_kafka import Consumer, KafkaException, TopicPartition

from vetowatch_store.changes import Checkpoint, Incident, Where
from vetowatch_store.diagnosis import listed
from vetowatch_store.errors import UnavailableError
from vetowatch_store.policy import Policy
from vetowatch_store.sql import backfills
from vetowatch_store.sql.database import Clock, Database
from vetowatch_worker.kafka import Cluster, TopicInfo, denied
from vetowatch_worker.memory.budget import Budget
from vetowatch_worker.rollups.feeds import Feeds
from vetowatch_worker.service.assignment import Assignment
from vetowatch_worker.service.commit import Commit
from vetowatch_worker.service.health import Health
from vetowatch_worker.service.loading import Loading
from vetowatch_worker.service.logs import log
from vetowatch_worker.service.pace import Pace
from vetowatch_worker.service.start import Start
from vetowatch_worker.service.takeover import take_over
from vetowatch_worker.shard.backfill import backfill
from vetowatch_worker.shard.expiry import keep_within
from vetowatch_worker.shard.retuning import follow, is_to_be_retuned, retune
from vetowatch_worker.wire.decoders import Decoders

_BATCH = 2_000  # records, if they are small; many more would not stay in the processor's cache
_BATCH_BYTES = 2_000_000
_WAIT_SECONDS = 0.05
_IDLE_SECONDS = 0.25
_VERIFY_SECONDS = 3.0
_LEAVE_SECONDS = 2.0
_RETUNE_SECONDS = 0.25
_GIVE_WAY_SECONDS = 0.15  # to an urgent commit, which is much quicker when it has the interpreter to itself


class Session:
    def __init__(
        self,
        policy: Policy,
        cluster: Cluster,
        database: Database,
        health: Health,
        decoders: Decoders,
        budget: Budget,
        group_id: str,
        nudge: Callable[[], None],
    ) -> None:
        self._policy, settings = policy, policy.settings
        self._settings, self._cluster, self._database, self._health = settings, cluster, database, health
        self.group_id, self._clock, self._budget = group_id, Clock(database), budget
        budget.recount(0)
        self._allowed: list[str] = []
        self._subscribed: list[str] = []
        self.inputs: set[Where] = set()  # every partition of the topics that exist
        self._failure: Exception | None = None
        self._rebalanced = self._closing = self._idle = self._is_behind = self._is_retuning = False
        self._checkpointed_at = self._verified_at = 0.0
        self._commit: Commit | None = None  # that is under way
        self._nudge, self._positions = nudge, list[TopicPartition]()
        self._unproven: set[Where] | None = None  # partitions that have yet to deliver; None until all are loaded
        self._batch, self._pace = 100, Pace(settings.worker.checkpoint_seconds)
        self._started_at = self._polled_at = time.monotonic()
        self._feeds = Feeds(settings, database, decoders, budget, self._clock)
        self._survey_topics()
        self._consumer = cluster.consumer(group_id, auto_offset_reset="error", enable_partition_eof=True)
        self._start = Start(settings.kafka, self._consumer, self._clock, self.inputs)
        self._assignment = Assignment(cluster, self._consumer, self._feeds, self._clock)
        self.shards, self._loading = self._assignment.shards, Loading(database)

    @property
    def partitions(self) -> set[Where]:
        """Those that it holds, or is loading."""
        return self.shards.keys() | self._loading.loads.keys()

    @property
    def age(self) -> float:
        return time.monotonic() - self._started_at

    def is_proven(self, stalled: Set[Where]) -> bool:
        """Whether work gets done: by the last checkpoint each partition had delivered, or it is known to be stalled."""
        return self._unproven is not None and self._unproven <= stalled

    def close(self) -> None:
        """Leave the group. What has not been checkpointed is read again by the next owner."""
        self._closing, commit, self._commit = True, self._commit, None
        if commit:
            with suppress(UnavailableError):
                commit.wait(self._health)
        self._assignment.clear()
        self._loading.close()

        def leave() -> None:
            with suppress(KafkaException):
                self._consumer.close()

        # Without a broker the client keeps trying for half a minute, which it can do on its own.
        leaving = threading.Thread(target=leave, daemon=True)
        leaving.start()
        leaving.join(_LEAVE_SECONDS)

    def consume(self) -> None:
        self._subscribe()
        if self._loading.loads:
            self._load()
        self._loading.tell_if_done()
        self._assignment.wake()
        has_chores = not self._commit.is_alive() if self._commit else self._is_retuning
        has_other_work = self._assignment.catch_up() or self._loading.loads or has_chores
        self._rebalanced = False
        self._health.paused(time.monotonic() - self._polled_at)
        # The client waits for a full batch, so when idle ask for one record: it then wakes us at once.
        batch = min(self._batch, self._assignment.most_rows)
        size, seconds = (1, _IDLE_SECONDS) if self._idle else (batch, _WAIT_SECONDS)
        seconds = _WAIT_SECONDS if self._commit else seconds
        messages = self._consumer.consume(*((batch, 0) if has_other_work else (size, seconds)))
        self._polled_at, self._idle = time.monotonic(), not messages
        if self._failure:
            raise self._failure
        self._assignment.take(messages, self._rebalanced)
        self._is_behind = len(messages) == batch
        self._assignment.apply(self._is_behind)
        if sample := [message for message in messages[:: 1 + len(messages) // 16] if not message.error()]:
            self._batch = min(1 + _BATCH_BYTES * len(sample) // (1 + sum(map(len, sample))), _BATCH)

    def checkpoint_is_due(self) -> bool:
        """Whether to begin one."""
        waited = time.monotonic() - self._checkpointed_at
        return not self._commit and (
            self._is_retuning or self._feeds.is_due() or self._pace.is_due(waited, self._pending, self._is_behind)
        )

    def checkpoint_must_end(self) -> bool:
        """Whether one has been written, or must be waited for since the next is full."""
        return self._commit is not None and (not self._commit.is_alive() or self._pace.is_full(self._pending))

    def begin_checkpoint(self, drop_rejects: bool) -> None:
        """Of every shard. It is committed in the background."""
        self.end_checkpoint()
        if self._assignment.has_advanced or time.monotonic() - self._verified_at > _VERIFY_SECONDS:
            self._verify_topics()
        self._clock.sync()
        self._assignment.measure()
        self._feeds.contribute(self.shards)
        commit = Commit(self.shards.values(), self._database, self._settings.worker.history_rows, self._nudge)
        for checkpoint in commit.done if drop_rejects else ():
            checkpoint.drop_rejects()
        self._positions = self._assignment.positions() if self._assignment.has_advanced else []
        self._unproven = self._assignment.undelivered() if self.shards and not self._loading.loads else None
        self._assignment.has_advanced, self._commit = False, commit
        commit.start()
        if self._is_retuning or (not self._is_behind and any(checkpoint.alarms for checkpoint in commit.done)):
            commit.join(_GIVE_WAY_SECONDS)

    def end_checkpoint(self) -> bool:
        """Wait for the one that has begun, if any. Returns whether it put anything in the outbox."""
        commit, self._commit = self._commit, None
        if commit is None:
            return False
        commit.wait(self._health)
        commit.tell_shards()
        self._loading.keep()
        self._mirror_offsets()
        self._checkpointed_at = time.monotonic()
        self._pace.learn(commit.done, commit.seconds)
        return commit.has_messages

    def checkpoint(self, drop_rejects: bool = False) -> None:
        """Begin and end one, after which the stored rows are all that each series has had."""
        self.begin_checkpoint(drop_rejects)
        self.end_checkpoint()

    def backfill(self, drop_rejects: bool) -> bool:
        """Returns whether there was any to do."""
        shards = {shard.claim.id: shard for shard in self.shards.values()}
        if not (shards and backfills.are_due(self._database, list(shards))):
            return False
        self.checkpoint(drop_rejects)
        for given in backfills.due(self._database, list(shards)):
            backfill(shards[given.partition_id], given)
        return True

    def retune(self, policy: Policy, drop_rejects: bool) -> None:
        """It takes only so long, and leaves the rest until after a checkpoint that then comes at once."""
        self._policy, self._is_retuning = policy, False
        for shard in [*self.shards.values(), *(load.shard for load in self._loading.loads.values())]:
            follow(shard, policy)
        if any(map(is_to_be_retuned, self.shards.values())):
            self.checkpoint(drop_rejects)
            deadline = time.monotonic() + _RETUNE_SECONDS
            self._is_retuning = any(retune(shard, self._database, deadline) for shard in self.shards.values())

    def note(self, kind: Incident, detail: str) -> None:
        """An incident of the worker's own. It is stored with a partition, if there is one."""
        if self.shards:
            next(iter(self.shards.values())).pending.note(kind, detail)
        else:
            self._health.incident(kind, detail)

    def keep_within_budget(self) -> None:
        """Partitions that are still loading count too, since one of them alone may hold too much."""
        budget, loading = self._budget, [load.shard for load in self._loading.loads.values()]
        keep_within(budget, [*self.shards.values(), *loading], self._clock())
        self._health.note_memory(budget.used, budget.room)
        self._health.report("memory", budget.problem())

    @property
    def _pending(self) -> list[Checkpoint]:
        return [shard.pending for shard in self.shards.values()]

    def _verify_topics(self) -> None:
        """Before a commit, so that records of a recreated topic never pass for the old one's next records."""
        topics = self._survey_topics()
        for (name, _), progress in self._assignment.progress.items():
            if name in topics and topics[name].id and topics[name].id != progress.shard.claim.topic_id:
                raise UnavailableError(f"The topic {name} has been recreated, so its partitions are read anew.")

    def _survey_topics(self) -> dict[str, TopicInfo]:
        wanted = self._cluster.inputs()
        topics, forbidden = self._cluster.survey(wanted)
        self._verified_at = time.monotonic()
        self.inputs = {(name, number) for name, topic in topics.items() for number in range(topic.partitions)}
        self._allowed = [name for name in wanted if name not in forbidden]
        troubles = [denied("READ", name) for name in forbidden] + self._cluster.barren_patterns()
        needed = filter(self._settings.needs, self._settings.subscription.named_topics)
        if missing := [name for name in needed if name not in {*topics, *forbidden}]:
            setting = "kafka.topics" if self._settings.kafka.reads(missing[0]) else "topic in [[rollups]]"
            troubles.append(f"There is no topic {', '.join(missing)} yet. Create it, or correct {setting}.")
        self._health.report("topics", " ".join(troubles))
        return topics

    def _subscribe(self) -> None:
        """Only to what is allowed: under KIP-848 one forbidden topic keeps a member out of its group."""
        if self._allowed and self._allowed != self._subscribed:
            self._subscribed = self._allowed
            self._consumer.subscribe(
                self._allowed,
                on_assign=self._guarded(self._on_assign),
                on_revoke=self._guarded(self._on_revoke),
                on_lost=self._guarded(self._on_lost),
            )

    def _mirror_offsets(self) -> None:
        """Only so that Kafka's lag tools work. Nothing here reads these offsets back."""
        if self._positions:
            with suppress(KafkaException):
                self._consumer.commit(offsets=self._positions, asynchronous=True)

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
        self.end_checkpoint()
        started = time.monotonic()
        taken, vanished = take_over(
            self._settings, self._cluster, self._database, self._clock, self._budget, self._consumer, partitions
        )
        for shard in taken + vanished:
            follow(shard, self._policy)
        begun = [shard for shard in taken if self._start.place(shard.claim)]
        self._assignment.assign(taken, vanished)
        self._loading.add(taken + vanished, started)
        if begun:  # they have no series to load, and a crash now would move their start
            self._load()
            self.checkpoint()

    def _load(self) -> None:
        for shard in self._loading.proceed():
            self._assignment.admit(shard)

    def _on_revoke(self, partitions: list[TopicPartition]) -> None:
        self.checkpoint()
        revoked = {(partition.topic, partition.partition) for partition in partitions}
        self._loading.drop(self._assignment.remove(revoked))
        self._health.forget_lags()
        log.info("Handed over %s.", listed(revoked, most=len(revoked)))

    def _on_lost(self, partitions: list[TopicPartition]) -> None:
        lost = listed([(partition.topic, partition.partition) for partition in partitions], most=len(partitions))
        raise UnavailableError(f"The group has given up on this worker and taken {lost} from it.")
