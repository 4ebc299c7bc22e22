"""How long the dashboard's views take to answer with 100,000 series. About five minutes."""

import json
import time
from itertools import islice

import numpy as np

from benchmarks.rig import Load, report, rig, work_off
from benchmarks.scale import SERIES
from tests.services.deployment import fetch


def callback_seconds(dashboard, output, values):
    """Call a page's refresh as the browser would."""
    [callback] = [
        c
        for c in json.loads(fetch(f"{dashboard.url}/_dash-dependencies")[1])
        if output in c["output"] and not c.get("clientside_function")
    ]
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


def view_times(dashboard, load, turns, between=lambda: None):
    """Spaced so that none meets a warm cache."""
    rng, fleet, series = np.random.default_rng(0), [], []
    for turn in range(turns):
        between()
        time.sleep(0.35)
        view = {"show": "all", "sort": ("urgency", "name", "seen")[turn % 3], "reverse": False, "page": turn}
        search = ("", "", "plant-7", "plant-7*/pump-1?")[turn % 4]
        fleet.append(callback_seconds(dashboard, "fleet-rows", {"fleet-view": view, "fleet-search": search}))
        query = {"name": load.keys[rng.integers(len(load.keys))].decode()}
        series.append(
            callback_seconds(
                dashboard, "series-drawn", {"series-query": query, "series-axis": "time", "series-epoch": "all"}
            )
        )
    report("dashboard, fleet view, p95", 1000 * np.quantile(fleet, 0.95), "ms")
    report("dashboard, series view, p95", 1000 * np.quantile(series, 0.95), "ms")


def main():
    with rig() as services, services.deployment() as deployment:
        load = Load(deployment, SERIES)
        load.send(600, per_message=100)
        work_off(services, deployment)
        stream = load.messages(100)  # several thousand observations a second
        view_times(deployment.start_dashboard(), load, 60, lambda: deployment.send(islice(stream, 5_000)))


if __name__ == "__main__":
    main()
