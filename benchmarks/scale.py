"""100,000 series on one worker: rate, refits, memory, takeover, idling and the dashboard. Run by `throughput`."""

import json
import re
import time
from itertools import islice

import numpy as np
import psutil

from benchmarks.rig import Load, cpu_seconds, database_bytes, report, report_cost, work_off
from tests.services.deployment import fetch

SERIES = 100_000


def resident(worker):
    return psutil.Process(worker.process.pid).memory_info().rss / 1e6


def callback_seconds(dashboard, output, values):
    """Call a page's refresh as the browser would."""
    [callback] = [c for c in json.loads(fetch(f"{dashboard.url}/_dash-dependencies")[1]) if output in c["output"]]
    outputs = [
        dict(zip(("id", "property"), name.rsplit(".", 1), strict=True))
        for name in callback["output"][2:-2].split("...")
    ]
    given = {
        part: [item | {"value": values.get(item["id"])} for item in callback[part]] for part in ("inputs", "state")
    }
    body = json.dumps({"output": callback["output"], "outputs": outputs, "changedPropIds": [], **given}).encode()
    started = time.perf_counter()
    status, text = fetch(
        f"{dashboard.url}/_dash-update-component", data=body, headers={"Content-Type": "application/json"}
    )
    assert status == 200 and ("pump-" in text or "CUSUM" in text), text[:500]
    return time.perf_counter() - started


def dashboard_times(deployment, load):
    """Under a load of several thousand observations a second, and spaced so that none meets a warm cache."""
    dashboard, rng, fleet, series = deployment.start_dashboard(), np.random.default_rng(0), [], []
    stream = load.messages(100)
    for turn in range(60):
        deployment.send(islice(stream, 5_000))
        time.sleep(0.35)
        view = {"show": "all", "sort": ("urgency", "name", "seen")[turn % 3], "reverse": False, "page": turn}
        search = ("", "", "plant-7", "plant-7*/pump-1?")[turn % 4]
        fleet.append(callback_seconds(dashboard, "fleet-rows", {"fleet-view": view, "fleet-search": search}))
        query = {"name": load.keys[rng.integers(SERIES)].decode()}
        series.append(
            callback_seconds(
                dashboard, "plot-cusum", {"series-query": query, "series-axis": "time", "series-epoch": "all"}
            )
        )
    report("dashboard, fleet view, p95", 1000 * np.quantile(fleet, 0.95), "ms")
    report("dashboard, series view, p95", 1000 * np.quantile(series, 0.95), "ms")
    dashboard.stop()


def measure_fleet(services, usual):
    with services.deployment(worker={"checkpoint_seconds": 1.0, "history_rows": 600}) as deployment:
        # Arrays get through the uneventful stretches. The stretch that is timed, one observation a message,
        # has a fit of every series in it, and so nearly three times the usual load's share of fits.
        load = Load(deployment, SERIES)
        load.send(400, per_message=100)
        work_off(services, deployment)[0].stop()
        observations = load.send(200)
        worker, cost = work_off(services, deployment)
        print("100,000 series")
        report("  over the usual rate", report_cost(cost, observations) / usual)
        report("  longest pause, with every series fitting", worker.metric("longest_pause_seconds"), "s")
        for _ in range(3):
            load.send(150, per_message=25)
            deployment.drain(600)
            report(f"  memory after {load.rounds:,} observations of each", resident(worker), "MB")
            report("    database", database_bytes(deployment) / 1e6, "MB")
        report("  longest pause, with arrays and every series renewing", worker.metric("longest_pause_seconds"), "s")
        worker.kill()
        worker = deployment.start_worker()
        took = deployment.wait(lambda: re.search(rf"with {SERIES} series in ([\d.]+) s", worker.output))
        report("  takeover after a kill", float(took[1]), "s")
        time.sleep(3)
        before = cpu_seconds(worker.process.pid)
        time.sleep(20)
        report("  idle CPU", (cpu_seconds(worker.process.pid) - before) / 20 * 100, "%")
        dashboard_times(deployment, load)
