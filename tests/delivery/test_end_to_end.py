"""The main job, on Apache Kafka and Postgres."""

import base64
import json
import re
import time
from contextlib import closing

from confluent_kafka import TopicPartition

from tests.services.deployment import ROOT, fetch
from tests.services.workload import MONITOR, Workload

SEAT_BELTS = {"method": "paper", "train": 87, "horizon": 23, "lags": [1, 12], "alpha": 0.05}


def test_seat_belts_alarm_when_the_law_took_effect(deploy, tmp_path):
    deployment = deploy(forked=False, monitor=SEAT_BELTS, series=[{"match": "plain/*", "weights": [0]}])
    header, *rows = (ROOT / "cli/vetowatch_cli/samples/seatbelts.csv").read_text().splitlines()
    file = tmp_path / "seatbelts.csv"
    file.write_text("\n".join([header, *(row for row in rows if row >= "1974-11")]))
    worker = deployment.start_worker()
    for prefix in ("veto/", "plain/"):
        assert "Sent 366 observations" in deployment.run("send", file, "--log", "--prefix", prefix).stdout
    deployment.wait(lambda: sum(row.observations for row in deployment.series().values()) == 732)
    deployment.drain()

    published = [json.loads(line) for line in deployment.run("alarms", "--no-follow", "--json").stdout.splitlines()]
    assert sorted((alarm["series"], alarm["ts"][:7], alarm["direction"]) for alarm in published) == [
        ("plain/drivers", "1983-09", "down"),
        ("plain/front", "1983-10", "down"),
        ("veto/drivers", "1983-02", "down"),
        ("veto/front", "1983-02", "down"),
    ]
    assert "1983-02-01  veto/front: level fell by 0.466" in deployment.run("alarms", "--no-follow").stdout
    status = deployment.run("status").stdout
    assert "Series: 6 (4 training, 2 monitoring, 0 alarmed, 0 stale). Open alarms: 4." in status
    assert re.search(r"veto/rear .* monitoring .* 122 ", status)

    backtested = [
        json.loads(line)
        for prefix in ("veto/", "plain/")
        for line in deployment.run("backtest", file, "--log", "--prefix", prefix, "--json").stdout.splitlines()
    ]
    assert len(backtested) == 4
    assert all(any(alarm.items() <= message.items() for message in published) for alarm in backtested)
    assert worker.stop() == 0


def test_two_workers_a_restart_and_a_rebalance_give_the_alarms_of_scan(deploy):
    deployment = deploy(partitions=4, monitor=MONITOR, series=[{"match": "plant-1/*", "method": "paper", "train": 30}])
    workload = Workload(deployment)
    first = deployment.start_worker()
    workload.send(100)
    deployment.drain()

    second = deployment.start_worker()
    deployment.wait(lambda: workload.send(2) or "Took over" in second.output)
    assert "Handed over" in first.output
    workload.send(50)
    assert first.stop() == 0
    workload.send(50)
    third = deployment.start_worker()
    deployment.wait(lambda: workload.send(2) or "Took over" in third.output)
    workload.send(50)
    assert workload.verify() > 20


def test_sigterm_checkpoints_what_has_been_read(deploy):
    deployment = deploy(partitions=1, worker={"checkpoint_seconds": 5})
    worker = deployment.start_worker()
    deployment.wait(deployment.offsets)
    deployment.send([("a", {"y": 1.0})])
    deployment.drain()  # so a checkpoint has just been made, and the next is five seconds away
    deployment.send([("a", {"y": 2.0})] * 9)
    time.sleep(2)
    assert worker.stop() == 0
    assert deployment.series()["a"].observations == 10
    assert deployment.pipeline().workers == 0


def test_several_topics_keep_their_series_apart_and_report_metrics(deploy):
    deployment = deploy(create=False)
    topics = [deployment.topic, f"{deployment.topic}2"]
    deployment.configure(kafka={"topics": topics}, worker={"log_format": "json"})
    assert deployment.run("migrate").returncode == 0
    deployment.cluster.ensure(topics)
    worker = deployment.start_worker()
    deployment.send([("same", {"y": 1})] * 3 + [("same", b"\xff{"), ("same", {"y": 2})], topics[0])
    deployment.send([("same", {"y": 1, "x": [2]})] * 7, topics[1])
    deployment.drain()

    rows = [json.loads(line) for line in deployment.run("status", "--json").stdout.splitlines()]
    assert sorted((row["topic"], row["observations"]) for row in rows) == [(topics[0], 4), (topics[1], 7)]
    [reject] = deployment.rejects()
    assert (reject["reason"], reject["topic"], reject["offset"], reject["series"]) == ("bad_utf8", topics[0], 3, "same")
    assert base64.b64decode(reject["value"]) == b"\xff{"

    deployment.wait(lambda: worker.metric('series{state="training"}') == 2)
    assert worker.metric("observations_total") == 11
    assert worker.metric('rejects_total{reason="bad_utf8"}') == 1
    assert worker.metric("checkpoint_seconds_count") > 0
    assert worker.is_ready()
    deployment.database.query("TRUNCATE pulses")  # as a crash of Postgres does
    deployment.wait(lambda: len(deployment.database.query("SELECT 1 FROM pulses")) == 2)
    assert fetch(f"http://127.0.0.1:{worker.port}/healthz") == (200, "alive\n")
    assert {json.loads(line)["level"] for line in worker.output.splitlines()} == {"info", "warning"}

    with closing(deployment.cluster.consumer(deployment.name)) as lag_tool:
        deployment.wait(lambda: lag_tool.committed([TopicPartition(topics[1], 0)], 10)[0].offset == 7)
