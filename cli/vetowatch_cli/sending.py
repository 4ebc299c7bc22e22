"""Publish observations, or hand them to the workers as history."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from typing import Any

import msgspec
import numpy as np
from confluent_kafka import KafkaError, KafkaException

from vetowatch.present.clock import to_iso
from vetowatch.rollups.history import Gathered
from vetowatch.runtime.arrays import X
from vetowatch_cli.files.reader import Table
from vetowatch_store.errors import FileError, UnavailableError
from vetowatch_store.settings import InputSettings, Settings
from vetowatch_store.sql import backfills
from vetowatch_store.sql.database import Database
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


def takes_observations(settings: Settings, topic: str) -> bool:
    """Whether the topic has the standard format, and is no rollup's."""
    is_rolled_up = topic in settings.rollup_outputs or any(settings.feeds(own, topic) for own in settings.rollups)
    return not is_rolled_up and (source := settings.for_topic(topic)) == InputSettings(source.topic)


def backfill_history(table: Table | Gathered, settings: Settings) -> str:
    """Through Postgres, since only a worker knows a series' partition, and the topic is its producer's."""
    if not table.has_times:
        raise FileError("History needs times, to go before a series' own rows. Name their column with --time.")
    parts = defaultdict(list)
    for series, rows in table:
        order = np.argsort(series, kind="stable")
        numbers, starts = np.unique(series[order], return_index=True)
        for number, own in zip(numbers.tolist(), np.split(rows[order], starts[1:]), strict=True):
            parts[number].append(own[:, : X + len(table.regressors_of(number))])
    histories = {
        table.names[number]: (table.regressors_of(number), np.concatenate(own)[-backfills.MOST_ROWS :])
        for number, own in parts.items()
    }
    with closing(Database(settings)) as database:
        database.require_schema()
        known = backfills.store(database, histories)
    kept = sum(len(rows) for _, rows in histories.values())
    cut = f", the latest {backfills.MOST_ROWS:,} of each" if kept < table.rows else ""
    return (
        f"Stored {kept:,} observations as the history of {len(histories):,} series{cut}. {known:,} of those exist "
        "already; the others take theirs when they appear. `vetowatch status` shows what is still waiting."
    )
