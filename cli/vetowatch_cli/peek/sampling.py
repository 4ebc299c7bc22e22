"""Read the latest records of each partition, outside any consumer group."""

import time
from contextlib import closing
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from vetowatch import ConfigError
from vetowatch_store.errors import NotFoundError, UnavailableError
from vetowatch_store.limits import shown
from vetowatch_store.notation import is_pattern
from vetowatch_worker.kafka import TIMEOUT, Cluster
from vetowatch_worker.shard.intake import Record

Sample = dict[int, list[Record]]  # by partition

_MOST_BYTES = 8_000_000  # once every partition has given its share of these, a sample is large enough
_PATIENCE = 20.0


def sample(cluster: Cluster, topic: str, count: int) -> Sample:
    if is_pattern(topic):
        raise ConfigError(f"{shown(topic)} is not a topic's name. Name one topic.")
    if not (found := cluster.describe([topic], "READ").get(topic)):
        raise NotFoundError(f"Kafka at {cluster.settings.bootstrap} has no topic {topic}. Check its name.")
    group = f"{cluster.settings.group}.peek"  # never joined, but the client needs a name
    with (
        cluster.translated_errors(needs=("READ", topic), as_id=group),
        closing(cluster.consumer(group, enable_partition_eof=True, auto_offset_reset="earliest")) as consumer,
    ):
        spans = {n: consumer.get_watermark_offsets(TopicPartition(topic, n), TIMEOUT) for n in range(found.partitions)}
        spans = {number: (first, end) for number, (first, end) in spans.items() if first < end}
        share = max(-(-count // max(len(spans), 1)), 2)  # the last offset may be a transaction's marker
        consumer.assign([TopicPartition(topic, n, max(first, end - share)) for n, (first, end) in spans.items()])
        return _collect(consumer, {number: end for number, (_, end) in spans.items()})


def _collect(consumer: Any, ends: dict[int, int]) -> Sample:
    records: Sample = {number: [] for number in ends}
    room, heard_at = dict.fromkeys(ends, _MOST_BYTES // max(len(ends), 1)), time.monotonic()
    while room:
        if time.monotonic() - heard_at > _PATIENCE:
            raise UnavailableError(f"Kafka delivers nothing from partition {min(room)}. Run `vetowatch check`.")
        if (message := consumer.poll(0.2)) is None:
            continue
        if (error := message.error()) and error.code() != KafkaError._PARTITION_EOF:
            raise KafkaException(error)
        if (number := message.partition()) not in room:
            continue
        if not error:
            records[number].append(message)
            room[number] -= len(message)
        if error or message.offset() + 1 >= ends[number] or room[number] <= 0:
            consumer.pause([TopicPartition(message.topic(), number)])
            del room[number]
        heard_at = time.monotonic()
    return {number: own for number, own in records.items() if own}
