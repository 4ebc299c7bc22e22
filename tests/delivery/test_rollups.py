"""Rollups through real workers. benchmarks/faults.py puts them through many more faults."""

import json
import signal
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.services.deployment import fetch
from tests.services.registry import Registry, framed, record
from tests.services.requests import Requests
from vetowatch.present.clock import to_iso


def test_each_bucket_comes_once_through_a_kill_at_each_step(deploy):
    deployment = deploy()
    requests = Requests(deployment)
    for step in ("contributing", "contributed", "closing", "closed", "publishing_buckets", "published_buckets"):
        worker = deployment.start_worker(f"kill:{step}:2")
        deployment.wait(lambda worker=worker: requests.send() or worker.process.poll() is not None)
        assert worker.process.returncode == -signal.SIGKILL, worker.output
        deployment.database.query("DELETE FROM relays")  # rather than wait for its leases to run out
    deployment.start_worker()
    assert requests.verify() > 100
    assert requests.late == 0


@pytest.mark.parametrize("step", ["sealed", "closing"])
def test_a_frozen_leaseholder_closes_nothing_twice_and_blocks_nobody(deploy, step):
    deployment = deploy()
    requests = Requests(deployment)
    frozen = deployment.start_worker(f"freeze:{step}:2")
    deployment.wait(lambda: requests.send() or frozen.is_frozen())
    deployment.start_worker()
    requests.send(20)
    requests.finish()
    frozen.process.send_signal(signal.SIGCONT)
    deployment.wait(lambda: requests.send() or frozen.output.count("Took over") > 1)
    requests.verify()
    assert frozen.process.poll() is None


def test_a_replay_gives_the_buckets_that_were_published_live(deploy):
    live, replay = deploy(), deploy()
    requests = Requests(live)
    live.start_worker()
    live.wait(lambda: requests.send(3) or (live.pipeline().rollups and live.pipeline().rollups[0].closed))
    live.send([(None, {"ts": time.time() + 86_400, "service": "cart", "route": "/health"})], requests.topic)
    requests.send(200)
    requests.verify()
    replay.configure(rollups=live._sections["rollups"])
    replay.start_worker()
    published = set(live.records(requests.output))
    replay.wait(lambda: len(replay.records(f"{replay.name}.rollups")) >= len(published))
    assert set(replay.records(f"{replay.name}.rollups")) == published


def test_an_open_transaction_holds_buckets_back_and_is_named_and_an_idle_partition_does_not(deploy, page):
    deployment = deploy()
    requests = Requests(deployment)
    worker = deployment.start_worker()
    upstream = deployment.cluster.producer(transactional_id=f"upstream-{deployment.name}")
    upstream.init_transactions(60)
    upstream.begin_transaction()
    event = {"id": 0, "ts": requests.time, "service": "cart", "route": "/", "status": 200, "ms": 5.0}
    requests.sent.append(event)
    upstream.produce(requests.topic, json.dumps(event), partition=1)
    upstream.flush(60)
    requests.send(30, partition=0)

    deployment.wait(lambda: f"held back by {requests.topic}[1]: Records wait behind" in deployment.problems())
    assert f"held back by {requests.topic}[1]" in deployment.run("status").stdout
    page.goto(deployment.start_dashboard().url)
    expect(page.locator("#banner")).to_contain_text(f"held back by {requests.topic}[1]")
    [held] = deployment.wait(
        lambda: [
            line
            for line in fetch(f"http://127.0.0.1:{worker.port}/metrics")[1].splitlines()
            if line.startswith("vetowatch_rollup_held_back") and line.endswith("1.0")
        ]
    )
    assert 'partition="1"' in held
    assert requests.published() == []
    upstream.commit_transaction(60)
    requests.verify()
    assert requests.late == 0
    deployment.wait(lambda: not deployment.problems())
    assert "3 names, closed up to" in deployment.run("status").stdout


def test_traffic_that_stops_counts_0_and_alarms_and_a_late_record_is_rejected(deploy):
    deployment = deploy(monitor={"train": 100})
    requests = Requests(deployment)
    deployment.configure(series=[])
    began = requests.time
    requests.send(6 * 130)
    stopped = requests.time
    requests.send(6 * 20, services=("search", "pay"))
    requests.time += 3_600  # the pipeline stops
    requests.send(6, services=("search", "pay"))
    deployment.start_worker()
    requests.verify()
    counts = [own for series, own in requests.published() if series == "rolled/cart/requests"]
    assert [own["y"] > 0 for own in counts] == [True] * 130 + [False] * (20 + 1)
    assert counts[-1]["seq"] - counts[-2]["seq"] == 1000 * (3_600 + 60)
    alarms = deployment.wait(lambda: [a for a in deployment.alarms() if a["series"] == "rolled/cart/requests"])
    assert (alarms[0]["direction"], alarms[0]["onset_ts"]) == ("down", to_iso(stopped))

    deployment.send([(None, {"ts": began, "service": "cart", "route": "/"})], requests.topic)
    [reject] = deployment.wait(deployment.rejects)
    assert (reject["reason"], reject["series"]) == ("late", "rolled/cart")
    assert "3 h behind" in reject["detail"]
    assert "Raise grace" in reject["detail"]


def test_values_from_two_topics_join_and_the_last_bucket_closes_by_itself(deploy):
    deployment = deploy()
    latency, traffic = f"{deployment.name}.latency", f"{deployment.name}.traffic"
    values = {"ms": "mean(ms)", "load": "rate(served)"}
    rollup = {"topic": [latency, f"{traffic}*"], "series": "{tags.service}", "every": "2s", "grace": "1s"}
    deployment.configure(kafka={"topics": ["observations"]}, rollups=[rollup | {"values": values, "x": ["load"]}])
    deployment.cluster.ensure([latency, traffic], 2)
    assert deployment.failures() == []
    start, tags = 1_700_000_000, {"service": "cart"}
    deployment.send(((None, {"ts": start + t, "tags": tags, "ms": t}) for t in range(10)), latency)
    samples = [{"ts": start + t, "tags": tags | {"pod": pod}, "served": 900 + 7 * t} for t in range(10) for pod in "ab"]
    deployment.send(((None, sample) for sample in samples for _ in range(2)), traffic)
    worker = deployment.start_worker()
    deployment.wait(lambda: (row := deployment.series().get("cart/ms")) and row.observations == 5)
    joined = [json.loads(value) for key, value in deployment.records(f"{deployment.name}.rollups") if key == b"cart/ms"]
    assert [(own["y"], own["x"]) for own in joined] == [(t + 0.5, {"load": 14}) for t in range(0, 10, 2)]
    assert worker.is_ready()


def test_a_member_is_compared_with_its_peers_and_drawn_among_them(deploy, page):
    deployment, rng = deploy(monitor={"train": 100, "alpha": 1e-4}), np.random.default_rng(0)
    rollup = {"topic": deployment.topic, "series": "{unit}", "peers": "{site}", "values": {"kw": "mean(kw)"}}
    deployment.configure(kafka={"topics": []}, rollups=[rollup])
    units = dict.fromkeys(["a", "b", "c", "<b>d</b>", "e"], "north") | {"lone": "south"}
    readings = [
        {
            "ts": 1_700_000_000 + 60 * minute,
            "unit": unit,
            "site": site,
            "kw": kw * (0.9 if unit == "a" and minute >= 170 else 1),
        }
        for minute, sun in enumerate(rng.uniform(50, 100, 200))
        for (unit, site), kw in zip(units.items(), rng.normal(sun, 0.5, 6).tolist(), strict=True)
    ]
    deployment.send((None, reading) for reading in readings)
    deployment.start_worker()
    dashboard = deployment.start_dashboard()
    deployment.wait(lambda: (row := deployment.series().get("north/median/kw")) and row.observations >= 198)
    deployment.drain()
    assert [(alarm["series"], alarm["direction"]) for alarm in deployment.alarms()] == [("a/kw", "down")]

    page.goto(f"{dashboard.url}/series?name=a/kw")
    expect(page.locator("#peers-caption")).to_contain_text("north has 5 members. It is compared with the median")
    expect(page.locator("#plot-peers .scatterlayer .js-line")).to_have_count(4 + 2)
    page.goto(f"{dashboard.url}/series?name=lone/kw")
    expect(page.locator("#peers-caption")).to_contain_text("fewer than 4")
    page.goto(dashboard.url)
    expect(page.locator("#incidents")).to_contain_text("such as 'lone/kw', are in no group of 4")


def test_a_flood_of_names_is_refused_and_named_and_the_others_go_on(deploy):
    deployment = deploy(worker={"max_series_per_partition": 50})
    requests = Requests(deployment)
    requests.send(6)
    deployment.start_worker()
    deployment.drain()
    flood = [{"ts": requests.time - 1, "service": f"req-{n}", "route": "/"} for n in range(1_000, 1_100)]
    deployment.send(((None, event) for event in flood), requests.topic)
    requests.send(6)
    requests.finish()
    refused = [reject for reject in deployment.rejects() if reject["topic"] == requests.topic]
    assert (len(refused), {reject["reason"] for reject in refused}) == (100 - (50 - 3), {"too_many_series"})
    assert "like 'rolled/req-*'" in refused[0]["detail"]
    counts = [own["y"] for series, own in requests.published() if series == "rolled/cart/requests"]
    assert sum(counts) == sum((event["service"], event["route"]) == ("cart", "/") for event in requests.sent)


def test_a_topic_is_both_monitored_and_rolled_up_through_a_registry_outage(deploy):
    deployment, registry = deploy(partitions=1, monitor={"train": 50}, kafka={"backlog": "train"}), Registry()
    source = {"topic": deployment.topic, "format": "avro"}
    rollup = source | {"series": "all", "every": "1s", "grace": 0, "values": {"total": "sum(y)"}}
    deployment.configure(registry={"url": registry.url}, inputs=[source], rollups=[rollup])
    schema = record("Reading", y="double", ts="long")
    ys = [np.sin(t**2) + 9 * (t >= 80) for t in range(100)]
    values = [
        framed(registry.register(schema) if t % 60 == 0 else 1, schema, {"y": y, "ts": 10**9 + t})
        for t, y in enumerate(ys)
    ]
    deployment.send(("pump", value) for value in values)
    deployment.start_worker()
    deployment.wait(lambda: "Schema Registry does not answer" in deployment.problems())
    with registry.running():
        deployment.wait(lambda: [row.observations for row in deployment.series().values()] == [100, 100])
    assert [own["y"] for own in deployment.published(f"{deployment.name}.rollups")] == ys
    deployment.drain()
    assert deployment.alarms() == []  # the step is in the backlog
    assert deployment.series()["all/total"].state == "alarmed"
