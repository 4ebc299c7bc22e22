"""The relay: publishes the outbox to Kafka, exactly once.

A batch goes out in one Kafka transaction, which also commits the batch's number as a group offset: a
receipt. A relay that dies before marking the batch sent leaves that receipt, and its successor, having
fenced it with `init_transactions`, reads the receipt instead of sending the batch again.
"""

import threading
import time
from contextlib import closing, suppress

import msgspec
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition

from worker.errors import FencedError, UnavailableError
from worker.kafka import TIMEOUT, Cluster
from worker.service.health import Health
from worker.store import outbox
from worker.store.database import Database
from worker.store.outbox import Lease, Letter
from worker.wire.messages import RejectMessage

_POLL_SECONDS = 0.1  # for rows that other workers wrote
_RENEW_SECONDS = outbox.LEASE_SECONDS / 4


class Relay(threading.Thread):
    def __init__(self, cluster: Cluster, database: Database, health: Health, worker: str) -> None:
        super().__init__(name="relay", daemon=True)
        self._cluster, self._database, self._health = cluster, database, health
        self._lease = Lease(database, worker)
        self._identity = f"{database.group}.relay"
        self._topics = {"alarm": cluster.settings.alarm_topic, "reject": cluster.settings.reject_topic}
        self._oversized = 0  # a batch that the broker found too large
        self._wake, self._stopping = threading.Event(), threading.Event()
        self.crash: BaseException | None = None

    def nudge(self) -> None:
        self._wake.set()

    def stop(self) -> None:
        """Publish what is left, if that can be done soon. The next relay sends what is not."""
        self._stopping.set()
        self.nudge()
        self.join(TIMEOUT)

    def run(self) -> None:
        try:
            while True:
                last_round = self._stopping.is_set()
                self._attempt()
                if last_round:
                    return
                self._stopping.wait(0.5)
        except BaseException as error:  # the main loop raises it: a worker without a relay must not look well
            self.crash = error

    def _attempt(self) -> None:
        try:
            if self._lease.acquire():
                self._serve()
            self._health.report("relay", None)
        except FencedError:
            pass
        except UnavailableError as error:
            # If the loop is held up too, it has already said why.
            self._health.report("relay", str(error), quietly=not self._health.ready)

    def _serve(self) -> None:
        """Act as the group's relay until stopped."""
        self._cluster.ensure(self._topics.values())
        remedy = f"Check that this client may write to its topics and use the id {self._identity}."
        with (
            self._cluster.translated_errors(remedy),
            closing(self._cluster.consumer(self._identity)) as receipts,
        ):
            producer = self._cluster.producer(
                transactional_id=self._identity, transaction_timeout_ms=30_000, linger_ms=0, batch_size=65_536
            )
            producer.init_transactions(2 * TIMEOUT)
            sent = self._last_sent(receipts)
            renewed = 0.0
            while True:
                self._wake.clear()
                stopping = self._stopping.is_set()
                if not outbox.is_empty(self._database):
                    batch, letters = self._lease.open_batch()
                    if batch != sent:
                        self._publish(producer, receipts, batch, letters)
                    self._lease.mark_sent(batch)
                elif stopping:
                    self._lease.release()
                    return
                else:
                    if time.monotonic() - renewed > _RENEW_SECONDS:
                        if not self._lease.acquire():
                            return
                        renewed = time.monotonic()
                    self._wake.wait(_POLL_SECONDS)
                self._health.report("relay", None)

    def _last_sent(self, receipts: Consumer) -> int:
        [receipt] = receipts.committed([TopicPartition(self._topics["alarm"], 0)], 2 * TIMEOUT)
        if receipt.error:
            raise KafkaException(receipt.error)
        return receipt.offset

    def _publish(self, producer: Producer, receipts: Consumer, batch: int, letters: list[Letter]) -> None:
        failures: list[KafkaError] = []
        producer.begin_transaction()
        try:
            self._produce(producer, list(map(_shortened, letters)) if batch == self._oversized else letters, failures)
            receipt = [TopicPartition(self._topics["alarm"], 0, batch)]
            producer.send_offsets_to_transaction(receipt, receipts.consumer_group_metadata(), 2 * TIMEOUT)
            producer.commit_transaction(2 * TIMEOUT)
        except KafkaException as error:
            with suppress(KafkaException):
                producer.abort_transaction(TIMEOUT)
            if any(cause.code() == KafkaError.MSG_SIZE_TOO_LARGE for cause in (error.args[0], *failures)):
                self._oversized = batch
            raise

    def _produce(self, producer: Producer, letters: list[Letter], failures: list[KafkaError]) -> None:
        def delivered(error: KafkaError | None, _: object) -> None:
            if error:
                failures.append(error)

        for kind, key, value in letters:
            producer.produce(self._topics[kind], value, key, on_delivery=delivered)


def _shortened(letter: Letter) -> Letter:
    """A reject that the topic will not take whole must not hold up the alarms behind it."""
    if letter.kind != "reject":
        return letter
    reject = msgspec.json.decode(letter.value, type=RejectMessage)
    if reject.value and len(reject.value) > 1_000:
        reject.value, reject.truncated = reject.value[:1_000], True
    return letter._replace(value=msgspec.json.encode(reject))
