"""Publish observations."""

from collections.abc import Callable
from typing import Any

import msgspec
from confluent_kafka import KafkaError, KafkaException

from vetowatch.present.clock import to_iso
from vetowatch_cli.files.reader import Table
from vetowatch_store.errors import UnavailableError
from vetowatch_worker.kafka import Cluster, denied


class Sender:
    """A producer that waits when its queue is full, and reports what was not delivered."""

    def __init__(self, cluster: Cluster, topic: str) -> None:
        cluster.ensure([topic])
        self._cluster, self._topic = cluster, topic
        self._producer = cluster.producer(message_timeout_ms=30_000, linger_ms=20)
        self._failure: KafkaError | None = None
        self.delivered = 0

    def send(self, series: str, value: Any) -> None:
        encoded = msgspec.json.encode(value)
        while not self._failure:
            try:
                self._producer.produce(self._topic, encoded, series.encode(), on_delivery=self._report)
            except BufferError:
                self._producer.poll(0.1)
            except KafkaException as error:
                self._failure = error.args[0]
            else:
                return
        self.flush()

    def flush(self) -> None:
        self._producer.flush()
        if self._failure and self._failure.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED and not self.delivered:
            raise UnavailableError(denied("WRITE", self._topic))
        if self._failure:
            raise UnavailableError(
                f"Kafka took {self.delivered:,} records and then failed ({self._failure.str()}). "
                "Run `vetowatch check`. Sending the same rows again would count them twice."
            )

    def _report(self, error: KafkaError | None, _: object) -> None:
        self._failure = self._failure or error
        self.delivered += error is None


def send_table(table: Table, sender: Sender, progress: Callable[[int], None]) -> None:
    for series, rows in table:
        for number, (stamp, y, *x) in zip(series.tolist(), rows.tolist(), strict=True):
            observation: dict[str, Any] = {"y": y}
            if x:
                observation["x"] = dict(zip(table.regressors, x, strict=True))
            if table.has_times:
                observation["ts"] = to_iso(stamp)
            sender.send(table.names[number], observation)
        progress(len(rows))
    sender.flush()
