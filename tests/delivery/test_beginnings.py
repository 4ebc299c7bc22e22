"""Which topics a new deployment reads, and from where."""

import time

import pytest
from confluent_kafka import TopicPartition

from tests.services.owner import Owner
from tests.services.workload import AT_ONCE
from vetowatch.present.clock import to_iso
from vetowatch_store.changes import Claim
from vetowatch_worker.service.start import Start
from vetowatch_worker.service.takeover import reconcile

DAY = 86_400


def level(y, count=15, name="a"):
    return [(name, {"y": y})] * count


def days_ago(days):
    return int((time.time() - days * DAY) * 1000)


def test_each_kind_of_start(deploy):
    deployment = deploy(partitions=1)
    for days in (6, 4, 1):  # within the topic's retention
        deployment.send(level(0, 10), timestamp=days_ago(days))
    deployment.send(level(0, 10), timestamp=days_ago(-0.02))
    consumer = deployment.cluster.consumer(deployment.name)
    deployment.wait(lambda: consumer.get_watermark_offsets(TopicPartition(deployment.topic, 0))[1] == 40)

    def placed(start, backlog="alarm", stored=None, is_new=False):
        deployment.configure(kafka={"start": start, "backlog": backlog})
        claim = Claim(0, deployment.topic, 0, 0, None, stored, 1, 0)
        Start(deployment.settings.kafka, consumer, time.time, set() if is_new else {(claim.topic, 0)}).place(claim)
        return claim.next_offset, claim.backlog_end

    starts = ["earliest", "5d", "36h", to_iso(time.time() - 3 * DAY), "1960-01-01", "2999-01-01", "latest"]
    assert [placed(start) for start in starts] == [(offset, 0) for offset in (0, 10, 20, 20, 0, 40, 40)]
    assert placed("5d", "train") == (10, 40)
    assert placed("latest", "train", stored=5) == (5, 0)
    assert (placed("latest", is_new=True), placed("earliest", "train", is_new=True)) == ((30, 0), (0, 30))
    consumer.close()


def test_a_backlog_trains_without_alarms_and_a_crash_does_not_move_its_end(deploy):
    deployment = deploy(partitions=1, kafka={"backlog": "train", "start": "3d"}, monitor=AT_ONCE)
    deployment.send(level(9), timestamp=days_ago(5))
    deployment.send(level(0) + level(1), timestamp=days_ago(2))
    first = deployment.start_worker()
    deployment.wait(lambda: "Took over" in first.output)
    first.kill()
    deployment.send(level(2, 1))
    deployment.start_worker()
    deployment.drain()
    assert [(alarm["index"], alarm["offset"]) for alarm in deployment.alarms()] == [(30, 45)]
    assert deployment.open_alarms() == 1


@pytest.mark.parametrize(("on_alarm", "raised"), [("retrain", 0), ("hold", 1)])
def test_a_series_that_the_backlog_stops_is_still_heard_of(configured, database, on_alarm, raised):
    owner = Owner(configured(monitor=AT_ONCE | {"on_alarm": on_alarm}), database)
    owner.shard.claim.backlog_end = 30
    assert len(owner.feed(level(0) + level(1)).commit().alarms) == raised


def test_a_recreated_topic_has_no_backlog(configured, database):
    shard = Owner(configured(), database).feed(level(0)).shard
    shard.claim.backlog_end, shard.claim.topic_id = 1_000, "old"
    reconcile(shard, "new", earliest=0, end=7)
    assert shard.claim.backlog_end == 0


def test_a_pattern_finds_new_topics_but_not_the_outputs_and_a_spread_series_is_named(deploy):
    deployment = deploy(create=False, monitor=AT_ONCE)
    name, other = deployment.name, f"{deployment.name}.telegraf"
    deployment.configure(kafka={"topics": [f"{name}.*"], "start": "latest"}, inputs=[{"topic": other, "series": "{h}"}])
    deployment.run("migrate")
    worker = deployment.start_worker()
    deployment.wait(lambda: f"matches {name}.* yet" in deployment.problems())

    deployment.cluster.ensure([deployment.topic, other], 2)
    deployment.send([*level(0), ("a", b"1"), ("a", b"?")])
    for partition in (0, 1):
        deployment.send([(None, {"h": "web", "y": 1})], other, partition=partition)
    deployment.drain()
    assert "routing_tag" in deployment.wait(deployment.incidents)["series_split"].detail
    assert (len(deployment.alarms()), len(deployment.rejects())) == (1, 1)
    deployment.wait(lambda: worker.is_ready() and "routing_tag" in worker.output)
    assert deployment.failures() == []  # which, like the worker by now, sees the output topics
    assert {topic for topic, _ in deployment.offsets()} == {deployment.topic, other}
    assert deployment.database.query("SELECT topics FROM workers")[0].topics == [deployment.topic, other]
