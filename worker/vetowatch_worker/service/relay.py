"""The relay: publishes the outbox to Kafka, exactly once.

A batch goes out in one Kafka transaction, which also commits the batch's number as a group offset: a
receipt. A relay that dies before marking the batch sent leaves that receipt, and its successor, having
fenced it with `init_transactions`, reads the receipt instead of sending the batch again.

A call into the Kafka client can hang past its timeout (librdkafka issues 5456 and 5511), and a thread cannot be
killed. So a relay that is stuck is abandoned, and is from then on fenced like the relay of a frozen worker.
"""

import secrets
import threading
import time
from contextlib import closing, suppress

import msgspec
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition

from vetowatch_store.errors import FencedError, UnavailableError
from vetowatch_store.messages import RejectMessage
from vetowatch_store.sql import outbox
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.outbox import Lease, Letter
from vetowatch_worker.kafka import TIMEOUT, Cluster
from vetowatch_worker.service.health import Health

_POLL_SECONDS = 0.1  # for rows that other workers wrote
_RENEW_SECONDS = outbox.LEASE_SECONDS / 4
_STUCK_SECONDS = 6 * TIMEOUT  # longer than all the timeouts between two beats


class Relay(threading.Thread):
    def __init__(self, cluster: Cluster, database: Database, health: Health, worker: str) -> None:
        super().__init__(name="relay", daemon=True)
        self._cluster, self._database, self._health = cluster, database, health
        self._lease = Lease(database, f"{worker}/{secrets.token_hex(3)}")
        self._identity = f"{database.group}.relay"
        self._topics = {"alarm": cluster.settings.alarm_topic, "reject": cluster.settings.reject_topic}
        self._oversized = 0  # a batch that the broker found too large
        self._wake, self._stopping = threading.Event(), threading.Event()
        self._beaten_at, self._abandoned = time.monotonic(), False
        self.crash: BaseException | None = None

    def abandon_if_stuck(self) -> bool:
        """Should its call ever return, it ends without another batch or word."""
        if self.is_alive() and time.monotonic() - self._beaten_at > _STUCK_SECONDS:
            self._report(f"The relay has not moved for {_STUCK_SECONDS:g} s, so a new one takes over.")
            self._abandoned = True
        return self._abandoned

    def nudge(self) -> None:
        self._wake.set()

    def stop(self) -> None:
        """Publish what is left, if that can be done soon. The next relay sends what is not."""
        self._stopping.set()
        self.nudge()
        self.join(TIMEOUT)

    def run(self) -> None:
        try:
            while not self._abandoned:
                last_round = self._stopping.is_set()
                self._attempt()
                if last_round:
                    return
                self._stopping.wait(0.5)
        except BaseException as error:  # the main loop raises it: a worker without a relay must not look well
            self.crash = error

    def _attempt(self) -> None:
        try:
            self._beat()
            if self._lease.acquire():
                self._serve()
            self._report(None)
        except FencedError:
            pass
        except UnavailableError as error:
            self._report(str(error))

    def _serve(self) -> None:
        """Act as the group's relay until stopped."""
        self._cluster.ensure(self._topics.values())
        remedy = f"Check that this client may write to its topics and use the id {self._identity}."
        with (
            self._cluster.translated_errors(remedy),
            closing(self._cluster.consumer(self._identity)) as receipts,
        ):
            self._beat()
            producer = self._cluster.producer(
                transactional_id=self._identity,
                transaction_timeout_ms=30_000,
                linger_ms=0,
                batch_size=65_536,
                # Going back to the bootstrap address often ends in that hang. A failure makes a new producer anyway.
                metadata_recovery_strategy="none",
            )
            producer.init_transactions(2 * TIMEOUT)
            sent = self._last_sent(receipts)
            renewed = 0.0
            while True:
                self._beat()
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
                self._report(None)

    def _beat(self) -> None:
        if self._abandoned:
            raise FencedError("Another relay has taken over.")
        self._beaten_at = time.monotonic()

    def _report(self, problem: str | None) -> None:
        if not self._abandoned:
            # If the loop is held up too, it has already said why.
            self._health.report("relay", problem, quietly=not self._health.ready)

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
