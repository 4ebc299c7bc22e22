"""Things that happen to real topics."""

import signal

from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from tests.services.workload import MONITOR, Workload
from vetowatch_store.sql.fleet import Fleet


def ones(count, name="a"):
    return [(name, {"y": 1})] * count


def done(futures):
    for future in futures.values():
        future.result()


def test_aborted_records_are_not_applied_and_markers_are_not_lag(deploy):
    deployment = deploy(monitor=MONITOR)
    workload, producer = Workload(deployment), deployment.cluster.producer(transactional_id=deployment.name)
    deployment.start_worker()
    producer.init_transactions()
    for _ in range(5):
        producer.begin_transaction()
        workload.send(40, producer=producer)
        producer.commit_transaction()
        producer.begin_transaction()
        deployment.send([(name, {"y": 1e6, "x": {"load": 0}}) for name in workload.sent] * 5, producer=producer)
        producer.abort_transaction()
    workload.verify()
    deployment.wait(lambda: deployment.pipeline().lag == 0)
    assert deployment.incidents() == {}


def test_retention_overtakes_the_stored_offset(deploy):
    deployment = deploy(partitions=1)
    first = deployment.start_worker()
    deployment.send(ones(10))
    deployment.drain()
    first.stop()
    deployment.send(ones(30))
    done(deployment.admin.delete_records([TopicPartition(deployment.topic, 0, 35)]))
    worker = deployment.start_worker()
    deployment.drain()
    assert deployment.series()["a"].observations == 15
    assert "records_lost × 25" in deployment.run("status").stdout
    assert worker.metric('incidents_total{kind="records_lost"}') == 25


def test_a_topic_is_recreated_behind_a_running_worker(deploy):
    deployment = deploy(partitions=1)
    worker = deployment.start_worker()
    deployment.send(ones(10))
    deployment.drain()
    # Paused, so that it wakes to a topic that is longer than the offset it was at.
    worker.process.send_signal(signal.SIGSTOP)
    done(deployment.admin.delete_topics([deployment.topic]))
    deployment.wait(lambda: not deployment.cluster.describe([deployment.topic]))
    deployment.cluster.ensure([deployment.topic], 1)
    deployment.send(ones(25), producer=deployment.cluster.producer())
    worker.process.send_signal(signal.SIGCONT)
    deployment.drain()
    assert deployment.series()["a"].observations == 35
    assert list(deployment.incidents()) == ["topic_recreated"]
    deployment.wait(lambda: worker.metric('incidents_total{kind="topic_recreated"}') == 1)


def test_a_topic_that_comes_late_then_gains_partitions_and_a_key_that_moves(deploy):
    deployment = deploy(create=False)
    deployment.run("migrate")
    worker = deployment.start_worker()
    deployment.wait(lambda: "There is no topic" in " ".join(deployment.pipeline().problems))
    assert worker.metric('problem{source="topics"}') == 1
    check = deployment.run("check")
    assert (check.returncode, check.stdout.count("FAIL")) == (1, 1)
    assert "Create it, or correct kafka.topics" in check.stdout

    deployment.cluster.ensure([deployment.topic], 1)
    deployment.send(ones(10))
    deployment.drain()
    done(deployment.admin.create_partitions([NewPartitions(deployment.topic, 2)]))
    deployment.wait(lambda: len(deployment.offsets()) == 2)
    deployment.send(ones(4), producer=deployment.cluster.producer(), partition=1)
    assert "'a' is on partition 0 too" in deployment.wait(deployment.incidents)["series_split"].detail
    deployment.drain()
    assert sorted((row.partition, row.observations) for row in Fleet(deployment.database).page().rows) == [
        (0, 10),
        (1, 4),
    ]
    assert deployment.pipeline().problems == []
    assert deployment.run("check").returncode == 0


def test_two_groups_share_a_database(deploy):
    one = deploy(monitor=MONITOR)
    other = deploy(url=one.settings.database.url, monitor=MONITOR | {"train": 25}, kafka={"topics": [one.topic]})
    other.topic, other.ends = one.topic, one.ends
    workload = Workload(one)
    one.start_worker()
    other.start_worker()
    workload.send(200)
    assert workload.verify() != workload.verify(other)


def test_a_topic_recreated_with_fewer_partitions_leaves_series_that_go_stale_and_expire(deploy):
    deployment = deploy(
        partitions=3, worker={"stale_seconds": 1}, series=[{"match": "brief", "expire_days": 15 / 86_400}]
    )
    worker = deployment.start_worker()
    deployment.wait(deployment.offsets)
    deployment.send([*ones(1, "brief"), *ones(1, "lasting")], partition=2)
    deployment.drain()
    done(deployment.admin.delete_topics([deployment.topic]))
    deployment.wait(lambda: not deployment.cluster.describe([deployment.topic]))
    deployment.cluster.ensure([deployment.topic], 1)
    deployment.wait(lambda: "topic_recreated" in deployment.incidents())
    deployment.wait(lambda: {name: row.state for name, row in deployment.series().items()} == {"lasting": "stale"})
    deployment.wait(lambda: worker.is_ready() and not deployment.problems())

    done(deployment.admin.create_partitions([NewPartitions(deployment.topic, 3)]))
    deployment.wait(lambda: deployment.cluster.describe([deployment.topic])[deployment.topic].partitions == 3)
    deployment.send(ones(4, "lasting"), producer=deployment.cluster.producer(), partition=2)
    deployment.wait(lambda: deployment.series()["lasting"].observations == 5)


def test_a_flood_of_bad_records_fills_neither_log_nor_database(deploy):
    deployment = deploy(partitions=1)
    deployment.send([*[("a", b"?")] * 100_000, *ones(1)])
    worker, depths = deployment.start_worker(), []
    deployment.wait(lambda: depths.append(deployment.pipeline().outbox) or deployment.is_drained())
    assert [reject["offset"] for reject in deployment.rejects()] == list(range(100_000))
    assert max(depths) <= 70_000
    assert worker.output.count("Rejected") <= 3
    assert deployment.series()["a"].observations == 1
