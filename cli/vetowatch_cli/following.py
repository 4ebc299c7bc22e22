"""Follow the alarm topic, outside any consumer group."""

import time
from collections.abc import Iterator
from contextlib import closing

from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, KafkaError, KafkaException, Message, TopicPartition

from vetowatch_worker.kafka import Cluster

_RECHECK_SECONDS = 5.0


def follow(cluster: Cluster, topic: str, only_new: bool, forever: bool) -> Iterator[bytes | None]:
    """Committed values, and None now and then while there are none."""
    return (None if record is None else record.value() for record in follow_records(cluster, topic, only_new, forever))


def follow_records(cluster: Cluster, topic: str, only_new: bool, forever: bool) -> Iterator[Message | None]:
    group = f"{cluster.settings.group}.alarms"  # never joined, but the client needs a name
    with (
        cluster.translated_errors(needs=("READ", topic), as_id=group),
        closing(cluster.consumer(group, enable_partition_eof=True)) as consumer,
    ):
        known, checked = 0, -_RECHECK_SECONDS
        unfinished: set[int | None] = set()
        start = OFFSET_END if only_new else OFFSET_BEGINNING
        while True:
            if time.monotonic() - checked > (_RECHECK_SECONDS if known else 0.5):
                found, checked = cluster.describe([topic], "READ").get(topic), time.monotonic()
                if new := range(known, found.partitions if found else 0):
                    consumer.incremental_assign([TopicPartition(topic, number, start) for number in new])
                    unfinished.update(new)
                    known = new.stop
                start = OFFSET_BEGINNING  # a partition that appears later holds only news
            if not forever and not unfinished:
                return
            message = consumer.poll(0.1)
            error = message.error() if message is not None else None
            if message is None or not error:
                yield message
            elif error.code() == KafkaError._PARTITION_EOF:
                unfinished.discard(message.partition())
            else:
                raise KafkaException(error)
