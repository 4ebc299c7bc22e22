"""Output topics that are awkward, and an upgrade with messages in flight."""

import base64
import json
import random

import pytest
from alembic import command
from confluent_kafka import TopicPartition

from tests.services.workload import AT_ONCE, MONITOR, Workload
from vetowatch_cli.demo.processes import free_port
from vetowatch_store.sql.migrate import alembic_config, migrate


def breaks(count):
    return [(f"s{i}", {"y": 1 + (t == 20)}) for t in range(21) for i in range(count)]


def test_bursts_get_through_small_and_compacted_topics(deploy):
    deployment, rng = deploy(partitions=1, monitor=AT_ONCE), random.Random(0)
    kafka = deployment.settings.kafka
    deployment.create_topic(kafka.alarm_topic, max_message_bytes=10_000, cleanup_policy="compact")
    deployment.create_topic(kafka.reject_topic, max_message_bytes=10_000, cleanup_policy="compact")
    junk, keyless = rng.randbytes(900_000), [rng.randbytes(2_000) for _ in range(300)]
    deployment.send([("a", junk), *((None, value) for value in keyless), *breaks(1_000)])
    worker = deployment.start_worker()
    deployment.drain()
    assert sorted(alarm["series"] for alarm in deployment.alarms()) == sorted(f"s{i}" for i in range(1_000))
    found = [(reject["truncated"], base64.b64decode(reject["value"])) for reject in deployment.rejects()]
    assert found == [(True, junk[:1_000]), *((False, value) for value in keyless)]
    assert "refuses" not in worker.output

    deployment.create_topic(table := f"{deployment.name}.table", cleanup_policy="compact,delete")
    check = deployment.run("check", environment={"VETOWATCH_KAFKA__TOPICS": f"{deployment.topic},{table}"})
    assert (check.returncode, check.stdout.count("WARN")) == (0, 2), check.stdout
    assert all(f"WARN  topic {name}: It is compacted" in check.stdout for name in (table, kafka.alarm_topic))


def test_alarms_pass_rejects_that_cannot_be_published_even_when_those_fill_the_outbox(deploy):
    deployment = deploy(partitions=1, monitor=AT_ONCE)
    topic = deployment.settings.kafka.reject_topic
    deployment.create_topic(topic, max_message_bytes=100)
    deployment.send([*[("a", b"?")] * 80_000, *breaks(3)])
    worker = deployment.start_worker("without:long_waits")
    deployment.wait(lambda: len(deployment.alarms()) == 3)
    assert deployment.waiting()["reject"] + deployment.incidents()["rejects_dropped"].total == 80_000
    deployment.wait(lambda: f"The topic {topic} refuses" in deployment.problems())
    assert [worker.metric(f'problem{{source="{source}"}}') for source in ("rejects", "outbox", "relay")] == [1, 1, 0]

    check = deployment.run("check")
    assert check.returncode == 1
    assert f"FAIL  topic {topic}: Its max.message.bytes" in check.stdout
    assert "FAIL  outbox: It is not draining (rejects: " in check.stdout


def test_a_worker_that_reaches_only_postgres_does_not_keep_the_relay(deploy):
    deployment = deploy(monitor=MONITOR)
    astray = deployment.start_worker(VETOWATCH_KAFKA__BOOTSTRAP=f"127.0.0.1:{free_port()}")
    deployment.wait(lambda: len(deployment.database.query("SELECT 1 FROM relays")) == 2)
    workload = Workload(deployment)
    workload.send(150)
    deployment.start_worker()
    workload.verify()
    deployment.wait(lambda: "Kafka at" in astray.readiness())


@pytest.mark.parametrize("fate", ["committed", "open"])
def test_an_upgrade_neither_loses_nor_repeats_a_batch_in_flight(deploy, fate):
    """Revision 0001 had one relay, whose batches held both kinds under one receipt."""
    deployment = deploy(create=False, monitor=MONITOR)
    kafka, config = deployment.settings.kafka, alembic_config()
    topics, identity = {"alarm": kafka.alarm_topic, "reject": kafka.reject_topic}, f"{kafka.group}.relay"
    deployment.cluster.ensure([deployment.topic, *topics.values()])
    with deployment.database.begin() as config.attributes["connection"]:
        command.upgrade(config, "0001")
    producer = deployment.cluster.producer(transactional_id=identity)
    producer.init_transactions(60)
    producer.begin_transaction()
    for number, (kind, batch) in enumerate([("alarm", 77), ("reject", 77), ("alarm", None), ("reject", None)]):
        sql = "INSERT INTO outbox (group_name, kind, value, batch) VALUES (%(group)s, %(kind)s, %(value)s, %(batch)s)"
        deployment.database.query(sql, kind=kind, value=json.dumps([number]).encode(), batch=batch)
        if batch:
            producer.produce(topics[kind], json.dumps([number]))
    deployment.database.query("INSERT INTO relays VALUES (%(group)s, 'the old relay', now())")
    group = deployment.cluster.consumer(identity).consumer_group_metadata()
    producer.send_offsets_to_transaction([TopicPartition(kafka.alarm_topic, 0, 77)], group, 60)
    producer.commit_transaction(60) if fate == "committed" else producer.flush(60)

    migrate(deployment.database)
    deployment.start_worker()
    deployment.drain()
    deployment.wait(lambda: len(deployment.alarms()) >= 2 and len(deployment.rejects()) >= 2)
    assert (deployment.alarms(), deployment.rejects()) == ([[0], [2]], [[1], [3]])
