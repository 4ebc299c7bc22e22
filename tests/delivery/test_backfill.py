"""`send` gives history to series that come from a mapping, on whichever partition they turn up."""

import json

import numpy as np

from tests.services.producers import prometheus
from vetowatch import scan
from vetowatch.present.clock import to_iso

START, HISTORY, LIVE, STEP = 1_769_860_800, 300, 30, 10
MONITOR = {"train": 60, "horizon": 100, "alpha": 0.001}


def test_series_start_trained_and_only_new_alarms_are_raised(deploy, tmp_path):
    deployment = deploy(partitions=3, monitor=MONITOR)
    deployment.configure(inputs=[{"topic": deployment.topic, "format": "prometheus"}])
    t = np.arange(HISTORY + LIVE)
    rates = 100 + np.random.default_rng(0).normal(size=len(t)) + 50 * ((t // 10 == 15) | (t >= HISTORY + STEP))
    hosts, totals, times = "abcd", (60 * rates).cumsum().round(), START + 60.0 * t

    def send(host, rows):
        deployment.send((host, prometheus("jobs_total", totals[i], times[i], host=host)) for i in rows)

    def backfill(*hosts, x=()):
        rows = [
            f"jobs_total/host={host}/rate,{to_iso(times[i])},{totals[i]},1" for host in hosts for i in t[: HISTORY + 3]
        ]
        (tmp_path / "history.csv").write_text("\n".join(["series,ts,y,load", *rows]))
        run = deployment.run("send", tmp_path / "history.csv", *x)
        assert run.returncode == 0, run.stderr
        return run.stdout

    assert "Stored 606 observations as the history of 2 series. 0 of those exist" in backfill("a", "typo")
    worker = deployment.start_worker()
    for host, rows in (("a", t[HISTORY : HISTORY + 1]), ("b", t[HISTORY:]), ("c", t[HISTORY:]), ("d", t[-120:-LIVE])):
        send(host, rows)
    deployment.drain()
    assert "2 of those exist" in backfill("b", "d")
    backfill("c", x=("--x", "load"))
    deployment.wait(
        lambda: (
            {kind: own.total for kind, own in deployment.incidents().items()} == {"backfilled": 2, "backfill_unused": 2}
        )
    )
    worker.kill()
    send("a", t[HISTORY + 1 :])
    deployment.start_worker()
    deployment.drain()

    old, new = scan(totals, ts=times, transform="rate", **MONITOR).alarms
    assert old.index < HISTORY + STEP <= new.index
    found = sorted((alarm["series"], alarm["index"], alarm["ts"]) for alarm in deployment.alarms())
    assert found == [(f"jobs_total/host={host}/rate", new.index, to_iso(new.ts)) for host in "ab"]
    counts = [deployment.series()[f"jobs_total/host={host}/rate"].observations for host in hosts]
    assert counts == [len(t), len(t), LIVE, 120 - LIVE]
    assert (
        "waiting for 1 series that no worker has yet, such as jobs_total/host=typo" in deployment.run("status").stdout
    )


def test_a_file_of_events_trains_the_series_of_their_rollup(deploy, tmp_path):
    deployment, rng = deploy(partitions=2, monitor=MONITOR), np.random.default_rng(0)
    topic, values = f"{deployment.name}.requests", {"ms": "mean(ms)", "requests": "count()"}
    deployment.configure(
        rollups=[{"topic": topic, "series": "{service}", "values": values, "x": ["requests"], "grace": 0}]
    )
    deployment.cluster.ensure([topic], 2)

    def events(minutes):
        for minute in minutes:
            count, slowness = int(rng.integers(20, 40)), 30 * (minute // 10 == 15 or minute >= HISTORY + STEP)
            for second in range(count):
                yield {"service": "cart", "ts": START + 60 * minute + second, "ms": count + slowness + rng.normal()}

    (tmp_path / "requests.jsonl").write_text("\n".join(map(json.dumps, events(range(HISTORY)))))
    run = deployment.run("send", tmp_path / "requests.jsonl", "--topic", topic)
    assert f"Stored {2 * HISTORY} observations as the history of 2 series" in run.stdout, run.stderr
    deployment.send([(None, event) for event in events(range(HISTORY, HISTORY + LIVE))], topic)
    deployment.start_worker()
    [alarm] = deployment.wait(deployment.alarms)
    assert (alarm["series"], alarm["onset_ts"]) == ("cart/ms", to_iso(START + 60 * (HISTORY + STEP)))
