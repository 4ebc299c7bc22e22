"""Take over partitions: claim each, and find where to read from. `loading` then rebuilds their monitors."""

from contextlib import closing

from confluent_kafka import Consumer, TopicPartition

from vetowatch_store.changes import Incident
from vetowatch_store.settings import Settings
from vetowatch_store.sql import partitions
from vetowatch_store.sql.database import Clock, Database
from vetowatch_worker.kafka import TIMEOUT, Cluster
from vetowatch_worker.memory.budget import Budget
from vetowatch_worker.shard.shard import Shard


def take_over(
    settings: Settings,
    cluster: Cluster,
    database: Database,
    clock: Clock,
    budget: Budget,
    consumer: Consumer,
    assigned: list[TopicPartition],
) -> tuple[list[Shard], list[Shard]]:
    """The empty shards of `assigned`, and those of vanished partitions.

    A topic that is recreated with fewer partitions leaves series that Kafka assigns to nobody. They go with its
    partition 0, so that they turn stale and expire like any other series that has fallen silent.
    """

    def claim(topic: str, partition: int) -> Shard:
        return Shard(partitions.claim(database, topic, partition), settings, clock, budget)

    shards = [claim(partition.topic, partition.partition) for partition in assigned]
    # The ids first: if a topic is recreated in between, the next checkpoint sees that it has changed.
    topics, vanished = cluster.survey({partition.topic for partition in assigned}).found, []
    for shard, partition in zip(shards, assigned, strict=True):
        topic = topics.get(partition.topic)
        earliest, end = consumer.get_watermark_offsets(partition, timeout=TIMEOUT)
        if end < (shard.claim.next_offset or 0):
            end = _fetched_end(cluster, TopicPartition(partition.topic, partition.partition, end))
        reconcile(shard, topic.id if topic else None, earliest, end)
        if topic and partition.partition == 0:
            vanished += [claim(partition.topic, n) for n in partitions.vanished(database, partition.topic, *topic)]
    return shards, vanished


def _fetched_end(cluster: Cluster, listed: TopicPartition) -> int:
    """Where a fetch says that the partition ends. Going back applies records twice, so one answer is not enough.

    Asked for the latest offset, Tansu, the demo's broker, gives the one after the first record of the last batch.
    """
    with closing(cluster.consumer(cluster.settings.group_id, enable_partition_eof=True)) as probe:
        probe.assign([listed])
        probe.poll(TIMEOUT)
        return max(int(probe.get_watermark_offsets(listed, cached=True)[1]), listed.offset)


def reconcile(shard: Shard, topic_id: str | None, earliest: int, end: int) -> None:
    """Square the stored offset with what Kafka holds now. The monitors always keep their state."""
    claim, stored = shard.claim, shard.claim.next_offset
    if stored is None:
        pass  # `Start` places it
    elif topic_id and claim.topic_id and topic_id != claim.topic_id:
        claim.next_offset, claim.backlog_end = earliest, 0
        shard.pending.note(
            Incident.TOPIC_RECREATED,
            "The topic was deleted and created again. It is read from its start, and its series carry on. "
            "If it repeats old observations without seq, reset them.",
        )
    elif stored < earliest:
        claim.next_offset = earliest
        shard.pending.note(
            Incident.RECORDS_LOST,
            f"Offsets {stored:,} to {earliest - 1:,} were deleted before they were read. The series carry on "
            "without them. Raise the topic's retention, or add workers.",
            earliest - stored,
        )
    elif stored > end:
        claim.next_offset, claim.backlog_end = end, min(claim.backlog_end, end)
        shard.pending.note(
            Incident.LOG_TRUNCATED,
            f"The partition ends at offset {end:,}, though it had been read to {stored:,}: Kafka has lost records. "
            "Reading goes on from its end. Check the brokers' replication.",
        )
    claim.topic_id = topic_id or claim.topic_id
