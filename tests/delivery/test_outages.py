"""Kafka or Postgres away: one log line, no help needed, and the same alarms."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from tests.services.chaos import Chaos
from tests.services.deployment import fetch
from tests.services.workload import MONITOR, Workload
from vetowatch_store.settings import KafkaSettings
from vetowatch_worker.kafka import Cluster


@contextmanager
def stopped(service):
    service.close()
    try:
        yield
    finally:
        service.start()


def test_postgres_missing_at_the_start_and_restarted_under_load(deploy, own_postgres):
    deployment = deploy(server=own_postgres, monitor=MONITOR)
    chaos = Chaos(deployment, seed=0, postgres=own_postgres)
    with stopped(own_postgres):
        worker = deployment.start_worker()
        deployment.wait(lambda: "Postgres at" in worker.readiness())
        assert fetch(f"http://127.0.0.1:{worker.port}/healthz")[0] == 200
        assert deployment.run("status").returncode == 3
    deployment.database.close()
    deployment.wait(worker.is_ready)
    assert worker.output.count("is not available") == 1

    chaos.workload.send(100)
    deployment.drain()
    chaos.restart_postgres(seconds=4)
    chaos.workload.verify()
    assert 1 <= worker.output.count("is not available") - 1 <= 2  # the loop's line, and perhaps the relay's
    assert own_postgres.url.split(":")[2].split("@")[0] not in worker.output


def test_kafka_missing_at_the_start_and_killed_under_load(deploy, own_kafka):
    deployment = deploy(broker=own_kafka, monitor=MONITOR)
    workload = Workload(deployment)
    workload.send(100)
    with stopped(own_kafka):
        worker = deployment.start_worker()
        deployment.wait(lambda: any("Kafka at" in problem for problem in deployment.pipeline().problems))
        assert "FAIL  Kafka" in deployment.run("check").stdout
    assert worker.output.count("Kafka at") == 1
    deployment.drain()

    workload.send(200)
    with stopped(own_kafka):
        deployment.wait(lambda: "Kafka at" in worker.readiness())
    workload.send(50)
    workload.verify()
    deployment.wait(worker.is_ready)


def test_work_goes_on_without_one_broker_of_three(deploy, three_brokers):
    deployment = deploy(broker=three_brokers, monitor=MONITOR)
    workload, worker = Workload(deployment), deployment.start_worker()
    workload.send(100)
    deployment.drain()
    # Each client picks one broker at random for its questions, so some of these lose theirs.
    clusters = [Cluster(KafkaSettings(bootstrap=three_brokers.bootstrap)) for _ in range(15)]
    topics = [cluster.describe([deployment.topic]) for cluster in clusters]
    three_brokers.nodes[1].close()
    workload.send(100)
    with ThreadPoolExecutor(len(clusters)) as pool:
        assert list(pool.map(lambda cluster: cluster.describe([deployment.topic]), clusters)) == topics
    workload.verify()
    deployment.wait(worker.is_ready)
