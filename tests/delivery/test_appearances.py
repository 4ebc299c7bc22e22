"""Mishaps in which a worker could look well, or make its series look ill."""

import time

import psycopg
import pytest

from tests.services.chaos import Chaos
from tests.services.postgres import full_disk
from tests.services.registry import Registry, framed, record
from tests.services.watchdog import Watchdog
from tests.services.workload import AT_ONCE, MONITOR, Workload
from vetowatch import DataError
from vetowatch_store.sql.actions import forget_topic


def test_records_behind_an_open_transaction_are_lag_and_their_series_stay(deploy):
    deployment = deploy(partitions=1, worker={"stale_seconds": 4, "expire_days": 4 / 86_400})
    worker = deployment.start_worker("without:long_waits")

    def send():
        sent.append(deployment.send([("busy", {"y": 1})]))

    sent = []
    deployment.wait(lambda: send() or deployment.series())
    with deployment.open_transaction():
        deployment.wait(lambda: send() or f"{deployment.topic}[0]: Records wait behind" in worker.readiness())
        check = deployment.run("check")  # which watches for ten seconds, while the worker looks for series to expire
        assert f"FAIL  topic {deployment.topic}: {deployment.topic}[0] stood still" in check.stdout
        assert worker.metric("lag_records") == deployment.pipeline().lag > 10
        assert deployment.series()["busy"].state == "training"
        assert worker.metric('series{state="training"}') == 1
    deployment.wait(lambda: send() or worker.is_ready())
    deployment.drain()
    assert deployment.series()["busy"].observations == len(sent)
    deployment.wait(lambda: "series_expired" in deployment.incidents())  # now that it is really silent


def test_a_stall_is_reported_until_what_waited_is_committed(deploy):
    deployment = deploy(partitions=1)
    worker = deployment.start_worker("without:long_waits")
    deployment.wait(worker.is_ready)
    with psycopg.connect(deployment.settings.database.url) as other:
        with deployment.open_transaction():
            deployment.send([("new", {"y": 1})])
            deployment.wait(lambda: "open transaction" in worker.readiness())
            other.execute("LOCK snapshots IN SHARE MODE")
        blocked = "SELECT FROM pg_locks WHERE relation = 'snapshots'::regclass AND NOT granted"
        deployment.wait(lambda: other.execute(blocked).rowcount)
        assert "open transaction" in worker.readiness()
    deployment.drain()
    deployment.wait(worker.is_ready)


def test_while_writes_fail_the_checkpoint_ages_and_nothing_suggests_forgetting(deploy):
    deployment = deploy(monitor=MONITOR)
    workload, worker = Workload(deployment), deployment.start_worker()
    workload.send(100)
    deployment.drain()
    with (
        full_disk(deployment.settings.database.url, "journal"),
        full_disk(deployment.settings.database.url, "snapshots"),
    ):
        workload.send(50)
        deployment.wait(lambda: worker.metric("checkpoint_age_seconds") > 12, 60)
        assert worker.output.count("Took over") > 2
        assert "Recovered" not in worker.output
        deployment.database.query("UPDATE partitions SET checkpoint_at = now() - interval '1 hour'")
        status = deployment.run("status").stdout
        assert "Make room on its disk" in status
        assert "forget" not in status
        with pytest.raises(DataError, match="still reads"):
            forget_topic(deployment.database, deployment.topic)
    workload.verify()
    deployment.wait(lambda: worker.is_ready() and worker.metric("checkpoint_age_seconds") < 5)


def test_a_worker_with_a_wrong_clock_agrees_with_status_on_what_is_stale(deploy):
    deployment = deploy(partitions=1, series=[{"match": "quick", "stale_seconds": 1}])
    worker = deployment.start_worker("without:a_true_clock")
    deployment.send([("quick", {"y": 1}), ("usual", {"y": 1})])
    deployment.drain()
    deployment.wait(lambda: worker.metric('series{state="stale"}') == worker.metric('series{state="training"}') == 1)
    series = deployment.series()
    assert (series["quick"].state, series["usual"].state) == ("stale", "training")
    assert series["usual"].silent_seconds < 600


def test_a_registry_outage_pauses_only_the_topic_that_needs_it(deploy):
    deployment, registry = deploy(monitor=MONITOR), Registry()
    avro, at = f"{deployment.name}.avro", {"type": "long", "logicalType": "timestamp-millis"}
    deployment.cluster.ensure([avro], 1)
    deployment.configure(
        kafka={"topics": [deployment.topic, avro]},
        registry={"url": registry.url.replace("//", "//user:hush-hush@")},
        inputs=[{"topic": avro, "format": "avro", "ts": "at"}],
        series=[{"match": "a", **AT_ONCE, "lags": []}],
    )
    old, new = ((registry.register(s), s) for s in (record(name, y="double", at=at) for name in ("Old", "New")))
    workload, worker = Workload(deployment), deployment.start_worker()
    with registry.running():
        deployment.send([("a", framed(*old, {"y": 1, "at": 0}))] * 5, avro)
        deployment.drain()
    values = [(old, 1)] * 5 + [(new, 1), (old, 1), (new, 2)]
    deployment.send([("a", framed(*schema, {"y": y, "at": 86_400_000})) for schema, y in values], avro)
    deployment.send([("b", framed(*old, {"y": 1, "at": 0}))] * 10_000, avro)  # several batches, fetched in vain
    deployment.wait(lambda: f"{avro}[0]: The Schema Registry does not answer" in deployment.problems())
    end = deployment.ends.pop((avro, 0))
    workload.send(150)
    workload.verify()
    assert (deployment.series()["a"].observations, deployment.pipeline().lag) == (10, 10_003)
    assert any(result.subject == "Schema Registry" for result in deployment.failures())

    deployment.ends[avro, 0] = end
    with registry.running():
        deployment.drain()
        deployment.wait(lambda: worker.is_ready() and not deployment.problems())
        assert deployment.failures() == []
    found = [(alarm["index"], alarm["ts"]) for alarm in deployment.alarms() if alarm["series"] == "a"]
    assert (found, deployment.series()["a"].observations) == ([(12, "1970-01-02T00:00:00Z")], 13)
    assert deployment.series()["b"].observations == 10_000
    assert (worker.output.count("Took over"), "hush" in worker.output) == (1, False)


@pytest.mark.parametrize("cut", [("cut_from_kafka", "closed"), ("cut_from_postgres", "one-way")], ids=" ".join)
def test_others_work_on_while_the_relay_is_cut_off(deploy, local_broker, cut):
    deployment = deploy(broker=local_broker, monitor=MONITOR)
    with Chaos(deployment, seed=1, kafka=local_broker, sabotage=["without:long_waits"]) as chaos:
        chaos.inflict(*cut)
    chaos.workload.verify()


def test_poison_a_read_only_database_and_an_open_transaction_are_explained_and_change_no_alarm(deploy):
    deployment = deploy(monitor=MONITOR)
    with Chaos(deployment, seed=1, patience=9, sabotage=["without:long_waits"]) as chaos:
        for fault in (["poison"], ["open_transaction", 12], ["fail_writes", "all", 3]):
            chaos.inflict(*fault)
    chaos.workload.verify()
    assert "open transaction" in chaos.watchdog.explained[0]


def test_the_check_fails_without_reports(deploy):
    deployment = deploy(partitions=1)
    deployment.wait(deployment.start_worker("without:reports", "without:long_waits").is_ready)
    watchdog = Watchdog(deployment, 6)
    watchdog.start()
    with deployment.open_transaction():
        deployment.send([("a", {"y": 1})])
        deployment.wait(lambda: watchdog.note_blow() or watchdog.unexplained)  # which excuses only a reported stall
    with pytest.raises(AssertionError, match="no worker said why"):
        watchdog.verify()


def test_a_worker_that_cannot_claim_its_partitions_does_not_blame_the_group(deploy):
    deployment, heard = deploy(), set()
    with full_disk(deployment.settings.database.url, "partitions"):
        worker = deployment.start_worker("without:patience")
        deployment.wait(lambda: "No space left" in worker.readiness())
        until = time.monotonic() + 15  # several rejoins, and well beyond its patience
        deployment.wait(lambda: heard.update(worker.readiness().splitlines()) or time.monotonic() > until)
    assert [reason for reason in heard if "No space left" not in reason] == []
    deployment.wait(worker.is_ready)
