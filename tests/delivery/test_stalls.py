"""Stalls that raise no error: each is reported, and ends with the same alarms."""

import signal
import time
from contextlib import closing

import pytest

from tests.services.workload import MONITOR, Workload
from vetowatch_store.diagnosis import diagnose
from vetowatch_store.sql.pipeline import read_partitions


@pytest.mark.parametrize("step", ["publishing", "published"])
def test_a_relay_that_hangs_is_replaced_and_does_no_harm_if_it_wakes(deploy, step):
    deployment = deploy(monitor=MONITOR)
    workload, worker = Workload(deployment), deployment.start_worker(f"hang:{step}:1", "without:patience")
    workload.send(150)
    deployment.drain()
    assert "The relay has not moved" in worker.output
    worker.process.send_signal(signal.SIGUSR1)
    workload.send(150)
    workload.verify()
    deployment.wait(worker.is_ready)


def test_a_worker_whose_consumer_is_stuck_says_so_and_joins_anew(deploy):
    deployment = deploy(monitor=MONITOR)
    workload, worker = Workload(deployment), deployment.start_worker("without:polling", "without:patience")
    workload.send(150)
    workload.verify()
    deployment.wait(worker.is_ready)
    assert worker.output.count("no working member") == 1


def test_partitions_that_a_stranger_holds_are_reported_until_it_leaves(deploy):
    deployment = deploy(monitor=MONITOR, partitions=2)
    workload = Workload(deployment)
    workload.send(150)
    with closing(deployment.cluster.consumer(deployment.settings.kafka.group)) as stranger:
        stranger.subscribe([deployment.topic])
        worker = deployment.start_worker("without:patience")

        def its_partition_is_named():
            stranger.poll(0)
            held = [f"given {deployment.topic}[{p.partition}] to no working member" for p in stranger.assignment()]
            return len(held) == 1 and any(held[0] in problem for problem in deployment.pipeline().problems)

        deployment.wait(its_partition_is_named)
        assert worker.metric('problem{source="group"}') == 1
    workload.verify()
    deployment.wait(worker.is_ready)
    assert "Recovered (group)" in worker.output


def test_workers_in_a_new_consumer_group_carry_on_with_the_same_series(deploy):
    deployment = deploy(monitor=MONITOR)
    workload, first = Workload(deployment), deployment.start_worker()
    workload.send(100)
    deployment.drain()
    first.kill()
    with closing(deployment.cluster.consumer(deployment.settings.kafka.group)) as stranger:
        stranger.subscribe([deployment.topic])
        deployment.wait(lambda: stranger.poll(0) is None and len(stranger.assignment()) == 3)
        deployment.start_worker(VETOWATCH_KAFKA__CONSUMER_GROUP=f"{deployment.name}.2")
        workload.send(100)
        workload.verify()


def test_workers_get_round_a_member_that_never_leaves(deploy):
    deployment = deploy(monitor=MONITOR)
    workload = Workload(deployment)
    workload.send(150)
    with closing(deployment.cluster.consumer(deployment.settings.kafka.group)) as stranger:
        stranger.subscribe([deployment.topic])
        deployment.wait(lambda: stranger.poll(0) is None and len(stranger.assignment()) == 3)
        workers = [deployment.start_worker("without:patience", "without:loyalty"), deployment.start_worker()]
        deployment.wait(lambda: stranger.poll(0) is None and deployment.is_drained())
        workload.send(50)
        workload.verify()
    deployment.wait(lambda: all(worker.is_ready() for worker in workers))
    assert [worker.output.count("now meet in the group") for worker in workers] == [1, 1]


def test_partitions_that_another_worker_holds_are_no_problem(deploy):
    deployment = deploy(monitor=MONITOR, partitions=1)
    workers = [deployment.start_worker("without:patience") for _ in range(2)]
    deployment.wait(lambda: deployment.offsets() and all(worker.is_ready() for worker in workers))
    time.sleep(12)  # three surveys
    assert not deployment.pipeline().problems


@pytest.mark.parametrize("client", [{}, {"client": {"group.protocol": "consumer"}}], ids=["classic", "KIP-848"])
def test_a_partition_is_read_while_others_load_and_those_may_be_handed_over(deploy, client):
    deployment = deploy(monitor=MONITOR, kafka=client)
    workload, first = Workload(deployment), deployment.start_worker()
    workload.send(100)
    deployment.drain()
    first.stop()
    workload.send(100)
    slow = deployment.start_worker("without:a_second_partition", "without:long_waits")
    deployment.wait(lambda: "Still loading the series of" in slow.readiness())
    deployment.wait(lambda: sum(deployment.offsets()[where] >= end for where, end in deployment.ends.items()) == 1)
    stored = read_partitions(deployment.database)
    assert sorted(partition.state for partition in stored.values()) == ["loading", "loading", "reading"]
    assert not diagnose(stored, dict.fromkeys(stored, 60)).orphaned
    deployment.start_worker()
    deployment.wait(lambda: "Handed over" in slow.output)
    slow.process.send_signal(signal.SIGUSR1)
    workload.send(100)
    workload.verify()
    deployment.wait(slow.is_ready)


def test_a_worker_that_recovers_does_not_look_well_while_what_it_lost_stands_still(deploy):
    deployment = deploy(partitions=6, monitor=MONITOR)
    workload = Workload(deployment)
    with deployment.postgres_proxy() as (proxy, through):
        first = deployment.start_worker("without:calm", VETOWATCH_DATABASE__URL=through)
        workload.send(100)
        deployment.drain()
        with proxy.cut("closed"):
            deployment.wait(lambda: "Postgres at" in first.readiness())
            workload.send(100)
            slow = deployment.start_worker("without:a_second_partition")
            deployment.wait(lambda: any(deployment.offsets()[where] >= end for where, end in deployment.ends.items()))
        deployment.wait(lambda: "Postgres at" not in first.readiness())
        assert not deployment.is_drained()
        assert f"Reading has stood still at {deployment.topic}[" in first.readiness()
        slow.process.send_signal(signal.SIGUSR1)
        workload.verify()
        deployment.wait(lambda: first.is_ready() and slow.is_ready())
