"""From producing an observation to reading its alarm, at 20,000 observations a second; and other waits."""

import json
import re
import subprocess
import sys
import threading
import time
from itertools import islice

import numpy as np

from benchmarks.rig import Load, report, rig, work_off
from tests.services.browser import chromium
from vetowatch_cli.following import follow

RATE, SECONDS, SLICE = 20_000, 60, 0.02
PROBES = 600  # constant series, each of which the paper's method alarms on the one observation that departs


def main():
    with rig() as services, services.deployment(series=[{"match": "probe-*", "method": "paper"}]) as deployment:
        load = Load(deployment, 10_000)
        load.send(900, per_message=100)  # so that the minute holds a renewal of every series
        deployment.send((f"probe-{i}", [{"y": 0}] * 510) for i in range(PROBES))
        work_off(services, deployment)[0].stop()

        started = time.monotonic()
        worker = deployment.start_worker()
        deployment.wait(lambda: "reads" in worker.output)
        report("warm start, until it joins the group", time.monotonic() - started, "s")
        deployment.wait(lambda: "Took over" in worker.output)
        report("  until it has taken over 10,600 series", time.monotonic() - started, "s")

        sent, seen = {}, {}

        def subscribe():
            for value in filter(None, follow(deployment.cluster, deployment.settings.kafka.alarm_topic, False, True)):
                if (name := json.loads(value)["series"]).startswith("probe"):
                    seen[name] = time.monotonic()
                if len(seen) == PROBES:
                    return

        threading.Thread(target=subscribe, daemon=True).start()
        time.sleep(3)
        producer, stream, slices = deployment.cluster.producer(), load.messages(1_000), int(SECONDS / SLICE)
        started = time.monotonic()
        for turn in range(slices):
            time.sleep(max(started + turn * SLICE - time.monotonic(), 0))
            producer.poll(0)
            for key, value in islice(stream, int(RATE * SLICE)):
                producer.produce(deployment.topic, value, key)
            if turn % (slices // PROBES) == 0:
                sent[name := f"probe-{len(sent)}"] = time.monotonic()
                producer.produce(deployment.topic, b'{"y": 1}', name)
        report("observations a second achieved", RATE * SECONDS / (time.monotonic() - started))
        producer.flush()
        deployment.wait(lambda: len(seen) == PROBES)
        for share in (50, 99):
            report(
                f"produced to readable, p{share}", 1000 * np.percentile([seen[n] - sent[n] for n in sent], share), "ms"
            )
        freshness(deployment)


def freshness(deployment):
    """From producing an observation to seeing it in a browser, with nothing else going on."""
    dashboard, rng = deployment.start_dashboard(), np.random.default_rng(0)
    deployment.send([("watched", [{"y": y} for y in rng.normal(size=600).tolist()])])
    count = 600
    with chromium() as browser:
        page = browser.new_page()
        for view, path in (("series", "/series?name=watched"), ("fleet", "/")):
            page.goto(dashboard.url + path)
            if view == "fleet":
                page.get_by_label("Search").fill("watched")
            waits = []
            for _ in range(16):
                page.wait_for_timeout(rng.uniform(0, 1000))
                started, count = time.monotonic(), count + 1
                deployment.send([("watched", {"y": 0})])
                while not re.search(rf"\b{count}( observations|\tnow)", page.inner_text("main")):
                    page.wait_for_timeout(40)
                waits.append(time.monotonic() - started)
            report(f"produced to shown in the {view} view, median", np.median(waits[1:]), "s")
            report("  slowest of 15", max(waits[1:]), "s")


def demo():
    with subprocess.Popen(
        [sys.executable, "-m", "vetowatch_cli", "demo", "--seconds", "3"], stdout=subprocess.PIPE, text=True
    ) as run:
        times = {word: time.monotonic() for line in run.stdout for word in ("Starting", "drivers:") if word in line}
    report("demo, from starting the services to the first alarm", times["drivers:"] - times["Starting"], "s")


if __name__ == "__main__":
    main()
    demo()
