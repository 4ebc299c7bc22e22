"""A relay's side of Kafka: a batch and its receipt in one transaction, in a shape that the topic takes."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import msgspec
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from vetowatch_store.errors import UnavailableError
from vetowatch_store.messages import RejectMessage
from vetowatch_store.settings import KafkaSettings
from vetowatch_store.sql.outbox import Letter, bucket_kind, unpacked
from vetowatch_worker.kafka import TIMEOUT, Cluster

_BATCH_BYTES = 65_536
_FEWEST_BYTES = 256  # less than any message, so that each then travels alone
_GIVEN_UP_SECONDS = 30.0


class Route(NamedTuple):
    """The way out for one kind of message."""

    kind: str
    topic: str
    identity: str  # the transactional id, and the group that keeps the receipts
    receipts: str  # the topic on which they are offsets
    source: str  # of its problems
    poll_seconds: float  # for rows that other workers wrote
    is_packed: bool = False  # whether a row holds many letters


def routes(kafka: KafkaSettings, rollup_outputs: Sequence[str] = ()) -> list[Route]:
    """Committing an offset takes READ on its topic. With all receipts on one, no other needs that right."""
    relay = f"{kafka.group}.relay"
    every = [
        Route("alarm", kafka.alarm_topic, relay, kafka.alarm_topic, "relay", 0.1),
        Route("reject", kafka.reject_topic, f"{relay}.rejects", kafka.alarm_topic, "rejects", 0.5),
        Route("update", kafka.update_topic, f"{relay}.updates", kafka.alarm_topic, "updates", 0.5),
    ]
    for topic in rollup_outputs:
        every.append(
            Route(bucket_kind(topic), topic, f"{relay}.{topic}", kafka.alarm_topic, f"relay to {topic}", 0.1, True)
        )
    return [route for route in every if route.topic]


class RefusedError(UnavailableError):
    """The topic does not take these records as they are."""

    def __init__(self, topic: str, error: KafkaError) -> None:
        super().__init__(
            f"The topic {topic} refuses what is published ({error.str()}). "
            "Raise its max.message.bytes, or lift its other checks on records."
        )
        self.code = error.code()


class Fit:
    """What a topic takes, learnt from its refusals, since asking for its settings would need another right."""

    def __init__(self) -> None:
        self.most_bytes: int | None = None  # of a batch, and so of a message
        self._needs_keys, self._given_up_at = False, -_GIVEN_UP_SECONDS

    def tighten(self, refusal: int) -> bool:
        """False if there is nothing left to try."""
        if refusal == KafkaError.INVALID_RECORD:  # as a compacted topic says of a record without a key
            is_news, self._needs_keys = not self._needs_keys, True
            return is_news
        if self.most_bytes == _FEWEST_BYTES:  # so that, once the topic is mended, nothing is shortened in vain
            self.most_bytes, self._given_up_at = None, time.monotonic()
        if time.monotonic() - self._given_up_at < _GIVEN_UP_SECONDS:
            return False
        self.most_bytes = self.most_bytes // 2 if self.most_bytes else _BATCH_BYTES
        return True

    def relax(self) -> None:
        """Once all is out. The producer keeps its batch size, and the next long reject is tried whole."""
        self.most_bytes = None

    def shaped(self, kind: str, letter: Letter) -> Letter:
        """Only a reject may be changed to fit."""
        if kind != "reject" or not (self._is_too_long(letter) or (self._needs_keys and letter.key is None)):
            return letter
        reject = msgspec.json.decode(letter.value, type=RejectMessage)
        letter = letter._replace(key=letter.key or reject.id.encode()) if self._needs_keys else letter
        for kept in (1_000, 100):
            if self._is_too_long(letter) and max(len(reject.key or b""), len(reject.value or b"")) > kept:
                reject.key, reject.value = (part and part[:kept] for part in (reject.key, reject.value))
                reject.truncated = True
                letter = Letter(letter.key and letter.key[:kept], msgspec.json.encode(reject))
        return letter

    def _is_too_long(self, letter: Letter) -> bool:
        return self.most_bytes is not None and len(letter.key or b"") + len(letter.value) > self.most_bytes


class Publisher:
    """Good until its first error."""

    def __init__(self, cluster: Cluster, route: Route, fit: Fit) -> None:
        self._cluster, self._route, self._fit = cluster, route, fit
        self._failures: list[KafkaError] = []
        self._producer = cluster.producer(
            transactional_id=route.identity,
            transaction_timeout_ms=30_000,
            linger_ms=0,
            batch_size=fit.most_bytes or _BATCH_BYTES,
            # Going back to the bootstrap address often ends in a hang. A failure makes a new producer anyway.
            metadata_recovery_strategy="none",
        )
        self._receipts = cluster.consumer(route.identity)

    def close(self) -> None:
        self._receipts.close()

    def take_over(self) -> int:
        """Fence every earlier publisher. Returns the number of the last batch that one of them sent."""
        with self._cluster.translated_errors(needs=("READ", self._route.receipts), as_id=self._route.identity):
            self._producer.init_transactions(2 * TIMEOUT)
            [receipt] = self._receipts.committed([TopicPartition(self._route.receipts, 0)], 2 * TIMEOUT)
            if receipt.error:
                raise KafkaException(receipt.error)
            return receipt.offset

    def publish(self, batch: int, letters: list[Letter]) -> None:
        route, producer = self._route, self._producer
        try:
            with self._cluster.translated_errors(needs=("READ", route.receipts), as_id=route.identity):
                producer.begin_transaction()
                receipt = [TopicPartition(route.receipts, 0, batch)]
                producer.send_offsets_to_transaction(receipt, self._receipts.consumer_group_metadata(), 2 * TIMEOUT)
            with self._cluster.translated_errors(needs=("WRITE", route.topic), as_id=route.identity):
                try:
                    self._produce(letters)
                    producer.commit_transaction(2 * TIMEOUT)
                except KafkaException as error:
                    self._failures.append(error.args[0])
                    raise
        except UnavailableError:
            with suppress(KafkaException):
                producer.abort_transaction(TIMEOUT)
            for failure in self._failures:
                if failure.code() in (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.INVALID_RECORD):
                    raise RefusedError(route.topic, failure) from None
            raise

    def _produce(self, letters: list[Letter]) -> None:
        failures = self._failures

        def delivered(error: KafkaError | None, _: object) -> None:
            if error:
                failures.append(error)

        for letter in unpacked(letters) if self._route.is_packed else letters:
            key, value = self._fit.shaped(self._route.kind, letter)
            while True:
                try:
                    self._producer.produce(self._route.topic, value, key, on_delivery=delivered)
                    break
                except BufferError:  # [kafka.client] may make the queue shorter than a batch
                    self._producer.poll(0.1)
