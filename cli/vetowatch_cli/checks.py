"""Is everything that a worker needs in place? Nothing here changes anything."""

from collections.abc import Iterator
from typing import NamedTuple

from vetowatch import VetowatchError
from vetowatch_store.settings import Settings
from vetowatch_store.sql import outbox
from vetowatch_store.sql.database import REVISION, Database
from vetowatch_worker.kafka import Cluster, TopicInfo


class Result(NamedTuple):
    subject: str
    passed: bool
    text: str


def run_checks(settings: Settings) -> Iterator[Result]:
    yield from _kafka(settings)
    yield from _postgres(settings)
    if settings.registry.url:
        yield _registry(settings)


def _kafka(settings: Settings) -> Iterator[Result]:
    kafka = settings.kafka
    try:
        cluster = Cluster(kafka)
        topics = cluster.describe([*kafka.topics, kafka.alarm_topic, kafka.reject_topic])
    except VetowatchError as error:
        yield Result("Kafka", False, str(error))
        return
    yield Result("Kafka", True, f"{kafka.bootstrap} answers.")
    for name in (*kafka.topics, kafka.alarm_topic, kafka.reject_topic):
        yield _topic(name, topics.get(name), is_input=name in kafka.topics)
    try:
        with cluster.translated_errors(
            "Allow transactional ids that start with the group's name. On fewer than three brokers, lower "
            "transaction.state.log.replication.factor and transaction.state.log.min.isr."
        ):
            cluster.producer(transactional_id=f"{kafka.group}.check").init_transactions(15)
        yield Result("transactions", True, "The broker grants them.")
    except VetowatchError as error:
        yield Result("transactions", False, str(error))


def _topic(name: str, found: TopicInfo | None, is_input: bool) -> Result:
    if found:
        return Result(f"topic {name}", True, f"Partitions: {found.partitions}.")
    if is_input:
        return Result(f"topic {name}", False, "It does not exist. Create it, or correct kafka.topics.")
    return Result(f"topic {name}", True, "It does not exist yet. The worker will create it, if it may.")


def _postgres(settings: Settings) -> Iterator[Result]:
    subject = "Postgres"
    try:
        database = Database(settings)
        version, encoding, standby = database.describe_server()
        if standby:
            yield Result(subject, False, "It is a read-only standby. Point database.url at the primary.")
        elif encoding not in ("UTF8", "SQL_ASCII"):
            yield Result(
                subject,
                False,
                f"Its encoding is {encoding}, which cannot hold every name. Use a UTF8 database.",
            )
        else:
            yield Result(subject, True, f"{database.address} answers, version {version}.")
        subject = "schema"
        database.require_schema()
        yield Result(subject, True, f"Revision {REVISION}.")
        depth = outbox.depth(database)
        remedy = " See the worker's log, or the problems in `vetowatch status`." if depth.is_full else ""
        yield Result("outbox", not depth.is_full, f"Messages waiting: {depth.rows:,}.{remedy}")
    except VetowatchError as error:
        yield Result(subject, False, str(error))


def _registry(settings: Settings) -> Result:
    from vetowatch_worker.wire.avro import AvroParser

    try:
        AvroParser(settings.registry).ping()
    except VetowatchError as error:
        return Result("Schema Registry", False, str(error))
    return Result("Schema Registry", True, "It answers.")
