"""Checks of Kafka.

No record is written, since even an aborted one would reach subscribers that read uncommitted. No group is joined and no
relay's id is taken, which would disturb the workers. For those the broker is asked what it would allow.
"""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AclOperation, ConfigResource  # type: ignore[attr-defined]

from vetowatch import VetowatchError
from vetowatch_cli.checks.result import WATCH_SECONDS, Result, attempt
from vetowatch_store.diagnosis import OPEN_TRANSACTION, listed
from vetowatch_store.errors import UnavailableError
from vetowatch_store.settings import Settings
from vetowatch_worker.kafka import TIMEOUT, Cluster, Topics, denied
from vetowatch_worker.service.publisher import Route, routes

_LONGEST_USUAL_MESSAGE = 1_024  # bytes


def check_kafka(settings: Settings) -> Iterator[Result]:
    kafka, relays = settings.subscription, routes(settings.kafka, settings.rollup_outputs)
    rights = {route.topic: ["WRITE"] for route in relays}
    for topic in {*(route.receipts for route in relays), *settings.rollup_outputs}:
        rights[topic].append("READ")
    try:
        cluster = Cluster(kafka)
        rights = {topic: ["READ"] for topic in cluster.inputs()} | rights
        topics = cluster.survey(rights)
    except VetowatchError as error:
        yield Result("FAIL", "Kafka", str(error))
        return
    yield Result("ok", "Kafka", f"{kafka.bootstrap} answers.")
    for problem in cluster.barren_patterns():
        yield Result("FAIL", "topics", problem)
    for name, needed in rights.items():
        if needed == ["READ"] and not (settings.needs(name) or name in (*topics.found, *topics.forbidden)):
            continue
        try:
            with cluster.translated_errors(needs=(" and ".join(needed), name)):
                yield _topic(cluster, name, needed, topics)
        except VetowatchError as error:
            yield Result("FAIL", f"topic {name}", str(error))
    yield attempt("groups", lambda: _try_groups(cluster, relays), "This client may use them.")
    yield attempt("transactions", lambda: _try_transactions(cluster), "The broker grants them.")


def _topic(cluster: Cluster, name: str, needed: list[str], topics: Topics) -> Result:
    subject, is_input = f"topic {name}", cluster.settings.reads(name)
    if name in topics.forbidden:
        return Result("FAIL", subject, denied(" and ".join(needed), name))
    if name not in topics.found:
        if "WRITE" not in needed:
            return Result("FAIL", subject, "It does not exist. Create it, or correct kafka.topics or [[rollups]].")
        cluster.ensure([name], only_try=True)
        if "READ" in needed:
            _try_receipt_on_missing(cluster, name)
        return Result("ok", subject, "It does not exist yet, and the worker may create it. WRITE can be checked then.")
    ask = cluster.admin.describe_topics
    topic = ask(TopicCollection([name]), include_authorized_operations=True, request_timeout=TIMEOUT)[name].result()
    if lacking := [right for right in needed if not _allows(topic, right)]:
        return Result("FAIL", subject, denied(" and ".join(lacking), name))
    if leaderless := [(name, part.id) for part in topic.partitions if part.leader is None or part.leader.id < 0]:
        return Result("FAIL", subject, f"There is no leader for {listed(leaderless)}. Bring its brokers back.")
    if is_input and (held := _held_back(cluster, name, len(topic.partitions))):
        return Result("FAIL", subject, f"{listed(held)} stood still for {WATCH_SECONDS:g} s. {OPEN_TRANSACTION}")
    return _settings(cluster, subject, topic, "WRITE" in needed)


def _settings(cluster: Cluster, subject: str, topic: Any, is_written: bool) -> Result:
    summary, kafka = f"Partitions: {len(topic.partitions)}.", cluster.settings
    try:
        [answer] = cluster.admin.describe_configs(
            [ConfigResource("topic", topic.name)], request_timeout=TIMEOUT
        ).values()
        config = {key: entry.value for key, entry in answer.result().items() if entry.value}
    except KafkaException:
        return Result("ok", subject, f"{summary} Its settings cannot be checked without DESCRIBE_CONFIGS.")
    if is_written:
        if int(config.get("max.message.bytes", _LONGEST_USUAL_MESSAGE)) < _LONGEST_USUAL_MESSAGE:
            return Result("FAIL", subject, "Its max.message.bytes may be too small for one message. Raise it.")
        in_sync, copies = (min(len(getattr(part, of)) for part in topic.partitions) for of in ("isr", "replicas"))
        if in_sync < min(int(config.get("min.insync.replicas", 1)), copies):
            return Result("FAIL", subject, "It has fewer replicas in sync than min.insync.replicas. Bring them back.")
    if "compact" in config.get("cleanup.policy", "") and topic.name != kafka.reject_topic:
        loss = "It is compacted, so Kafka may delete all but each series' last record before they are read."
        return Result("WARN", subject, f"{loss} Set cleanup.policy=delete.")
    return Result("ok", subject, summary)


def _held_back(cluster: Cluster, name: str, count: int) -> list[tuple[str, int]]:
    """The partitions on which one transaction stays open for as long as we watch."""

    def ends(stable: bool) -> set[tuple[int, int]]:
        return {(n, answer.result().offset) for n, answer in cluster.ask_for_ends(name, range(count), stable).items()}

    last, deadline = dict(ends(stable=False)), time.monotonic() + WATCH_SECONDS
    held = {(number, offset) for number, offset in ends(stable=True) if offset < last[number]}
    while held and time.monotonic() < deadline:
        time.sleep(0.5)
        held &= ends(stable=True)
    return sorted((name, number) for number, _ in held)


def _try_receipt_on_missing(cluster: Cluster, name: str) -> None:
    """Kafka looks at the right before it finds that there is no such topic."""
    with closing(cluster.consumer(f"{cluster.settings.group}.check")) as consumer:
        try:
            consumer.commit(offsets=[TopicPartition(name, 0, 0)], asynchronous=False)
        except KafkaException as error:
            if error.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise UnavailableError(denied("READ", name)) from None


def _try_groups(cluster: Cluster, relays: list[Route]) -> None:
    for name in (cluster.settings.group_id, *(route.identity for route in relays)):
        ask = cluster.admin.describe_consumer_groups
        with cluster.translated_errors(as_id=name):
            group = ask([name], include_authorized_operations=True, request_timeout=3 * TIMEOUT)[name].result()
        if not _allows(group, "READ"):
            raise UnavailableError(denied("READ", name, "group"))


def _try_transactions(cluster: Cluster) -> None:
    identity = f"{cluster.settings.group}.check"
    with cluster.translated_errors(
        "On fewer than three brokers, lower transaction.state.log.replication.factor and "
        "transaction.state.log.min.isr.",
        as_id=f"{identity}, or any other that starts with {cluster.settings.group}",
    ):
        cluster.producer(transactional_id=identity).init_transactions(15)


def _allows(resource: Any, right: str) -> bool:
    """A broker that does not say is given the benefit of the doubt."""
    return resource.authorized_operations is None or AclOperation[right] in resource.authorized_operations
