"""Exactly once, whatever dies. benchmarks/faults.py runs hundreds more of these."""

import signal

import pytest

from tests.services.chaos import Chaos
from tests.services.saboteur import STEPS
from tests.services.workload import MONITOR, Workload

KIP_848 = {"client": {"group.protocol": "consumer"}}


def crash_once(deployment, workload, *sabotage):
    worker = deployment.start_worker(*sabotage)
    deployment.wait(lambda: workload.send(5) or worker.process.poll() is not None)
    assert worker.process.returncode == -signal.SIGKILL, worker.output


def freeze_and_replace(deployment, workload, *sabotage):
    """Another worker must get through everything while the first is frozen."""
    frozen = deployment.start_worker(*sabotage)
    deployment.wait(lambda: workload.send(5) or frozen.is_frozen())
    successor = deployment.start_worker()
    workload.send(120)
    deployment.drain()
    return frozen, successor


def resume(deployment, frozen):
    """Returns once it has tried its stale write and rejoined."""
    before = deployment.database.query("SELECT sum(ownership) FROM partitions")
    frozen.process.send_signal(signal.SIGCONT)
    deployment.wait(lambda: deployment.database.query("SELECT sum(ownership) FROM partitions") != before)


def test_kill_at_each_step_from_consuming_to_marking_sent(deploy):
    deployment = deploy(monitor=MONITOR)
    workload = Workload(deployment)
    for step in STEPS:
        crash_once(deployment, workload, f"kill:{step}:2")
    deployment.start_worker()
    workload.verify()


def test_rows_are_applied_while_a_commit_hangs_and_none_is_lost_with_it(deploy):
    deployment = deploy(monitor=MONITOR)
    workload = Workload(deployment)
    crash_once(deployment, workload, "hang:writing:1", "kill:ahead:40")
    deployment.start_worker()
    workload.verify()


@pytest.mark.parametrize("step", ["consumed", "writing", "numbering", "publishing"])
def test_a_frozen_worker_writes_nothing_stale_and_blocks_nobody(deploy, step):
    deployment = deploy(monitor=MONITOR)
    workload = Workload(deployment)
    frozen, _ = freeze_and_replace(deployment, workload, f"freeze:{step}:2")
    resume(deployment, frozen)
    workload.send(20)
    workload.verify()
    assert frozen.process.poll() is None


@pytest.mark.parametrize("protocol", [{}, KIP_848], ids=["cooperative", "kip-848"])
def test_workers_join_leave_and_die_under_load(deploy, protocol):
    deployment = deploy(partitions=6, monitor=MONITOR, kafka=protocol)
    with Chaos(deployment, seed=1) as chaos:
        for fault in ("join", "kill", "join", "leave", "kill"):
            chaos.inflict(fault)
    chaos.workload.verify()


def test_the_check_fails_without_fencing(deploy):
    deployment = deploy(monitor=MONITOR)
    workload = Workload(deployment)
    frozen, successor = freeze_and_replace(deployment, workload, "freeze:consumed:2", "without:fencing")
    successor.stop()
    resume(deployment, frozen)
    with pytest.raises(AssertionError, match=r"alarms of|state of"):
        workload.verify()


@pytest.mark.parametrize(("missing", "step"), [("outbox", "consumed"), ("receipts", "published")])
def test_the_check_fails_without(deploy, missing, step):
    deployment = deploy(monitor=MONITOR)
    workload = Workload(deployment)
    workload.send(150)
    crash_once(deployment, workload, f"without:{missing}", f"kill:{step}:1")
    deployment.start_worker(f"without:{missing}")
    with pytest.raises(AssertionError, match="alarms of"):
        workload.verify()
