"""A flood of new series, against a real worker with little memory."""

import uuid

import psutil

from tests.services.workload import MONITOR, Workload
from vetowatch_worker.memory.system import MB


def private_mb(worker):
    memory = psutil.Process(worker.process.pid).memory_info()
    return (memory.rss - memory.shared) / MB


def test_a_flood_is_refused_and_named_and_the_healthy_series_go_on_through_a_restart(deploy):
    deployment = deploy(partitions=2, monitor=MONITOR)
    workload, worker = Workload(deployment, series=6), deployment.start_worker()
    workload.send(60)
    deployment.drain()
    assert worker.metric('series_memory_bytes{kind="room"}') > 100 * MB
    budget = int(private_mb(worker)) + 60
    worker.kill()

    deployment.configure(worker={"memory_mb": budget})
    flood = {f"api/{uuid.UUID(int=n * 3**70 % 2**128)}/ms" for n in range(30_000)}
    deployment.send((name, {"y": 1}) for name in flood)
    workload.send(60)
    worker = deployment.start_worker()
    deployment.drain()
    assert "'api/*/ms'" in deployment.wait(lambda: "refusing" in worker.readiness() and worker.readiness())
    deployment.wait(lambda: any("'api/*/ms'" in problem for problem in deployment.pipeline().problems))
    assert private_mb(worker) < budget
    refused = {reject["series"] for reject in deployment.rejects() if reject["reason"] == "too_many_series"}
    assert worker.metric('rejects_total{reason="too_many_series"}') == len(refused) > 1_000
    assert flood & deployment.series().keys() == flood - refused
    worker.kill()

    deployment.configure(worker={"memory_mb": budget - 40})
    workload.send(60)
    worker = deployment.start_worker()
    workload.verify(ignoring=refused)
    assert "series_expired" in deployment.incidents()
    assert 0 < worker.metric('series_memory_bytes{kind="used"}') <= worker.metric('series_memory_bytes{kind="room"}')
