"""100,000 series on one worker: rate, refits, memory, takeover and idling. A quarter of an hour."""

import re
import time
from contextlib import ExitStack

import numpy as np
import psutil

from benchmarks.rig import RATE, ROUNDS, Backlog, Load, cpu_seconds, database_bytes, report, resident, rig, work_off

SERIES = 100_000
BEFORE, TIMED = 400, 200  # rounds


def rate(services, deployment, load):
    """Arrays get through the first, uneventful stretch. Returns the worker that did the rest.

    The stretch that is timed, one observation a message, has a fit of every series in it, and so nearly three
    times the usual load's share of fits.
    """
    load.send(BEFORE, per_message=100)
    work_off(services, deployment)[0].stop()
    observations = load.send(TIMED)
    with ExitStack() as stack:
        usual = Backlog(services, stack, 10_000, ROUNDS)
        before = usual.work_off()[RATE]
        worker, cost = work_off(services, deployment)
        after = usual.work_off()[RATE]
    figures = cost.figures(observations)
    figures["over the usual rate, measured before and after"] = 2 * figures[RATE] / (before + after)
    figures["database bytes an observation"] = database_bytes(deployment) / (load.rounds * SERIES)
    for name, value in figures.items():
        report(name, value)
    return worker


def take_over(services, deployment, worker, when):
    """Kill the worker, and return its successor."""

    def meters():
        disk = psutil.disk_io_counters()
        cpu = map(cpu_seconds, (successor.process.pid, services.postgres.child.process.pid))
        return np.array([*cpu, disk.read_bytes / 1e9, disk.write_bytes / 1e9])

    worker.kill()
    time.sleep(10)  # the session timeout, so that the successor is assigned the partitions as soon as it joins
    successor = deployment.start_worker()
    deployment.wait(lambda: "reads" in successor.output)
    before = meters()
    took = deployment.wait(lambda: re.search(rf"with {SERIES} series in ([\d.]+) s", successor.output))
    report(f"takeover, {when}", float(took[1]), "s")
    names = ("worker CPU, s", "Postgres CPU, s", "read from disk, GB", "written to disk, GB")
    for name, used in zip(names, meters() - before, strict=True):
        report(f"  {name}", used)
    return successor


def main():
    with rig() as services, services.deployment() as deployment:
        load = Load(deployment, SERIES)
        worker = rate(services, deployment, load)
        for _ in range(3):
            load.send(150, per_message=25)
            deployment.drain(600)
            report(f"memory after {load.rounds:,} observations of each", resident(worker), "MB")
        report("longest pause, with arrays and every series renewing", worker.metric("longest_pause_seconds"), "s")
        worker = take_over(services, deployment, worker, "straight after that burst")
        deployment.database.query("VACUUM")
        deployment.database.query("CHECKPOINT")
        worker = take_over(services, deployment, worker, "once Postgres has vacuumed and checkpointed")
        time.sleep(3)
        before = cpu_seconds(worker.process.pid)
        time.sleep(30)
        report("idle CPU", (cpu_seconds(worker.process.pid) - before) / 30 * 100, "%")


if __name__ == "__main__":
    main()
