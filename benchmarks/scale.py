"""100,000 series on one worker, with default settings: rate, refits, memory, takeover and idling. About ten minutes."""

import re
import time

import psutil

from benchmarks.rig import RATE, Load, cpu_seconds, database_bytes, report, rig, work_off

SERIES = 100_000
BEFORE, TIMED = 400, 200  # rounds


def resident(worker):
    return psutil.Process(worker.process.pid).memory_info().rss / 1e6


def usual_rate(services, source, observations):
    with services.rereading(source) as deployment:
        return work_off(services, deployment)[1].figures(observations)[RATE]


def rate(services, deployment, load):
    """Arrays get through the first, uneventful stretch. Returns the worker that did the rest.

    The stretch that is timed, one observation a message, has a fit of every series in it, and so nearly three
    times the usual load's share of fits.
    """
    load.send(BEFORE, per_message=100)
    work_off(services, deployment)[0].stop()
    observations = load.send(TIMED)
    with services.deployment() as usual:
        sent = Load(usual, 10_000).send(1_100)
        before = usual_rate(services, usual, sent)
        worker, cost = work_off(services, deployment)
        after = usual_rate(services, usual, sent)
    figures = cost.figures(observations)
    figures["over the usual rate, measured before and after"] = 2 * figures[RATE] / (before + after)
    figures["database bytes an observation"] = database_bytes(deployment) / (load.rounds * SERIES)
    for name, value in figures.items():
        report(name, value)
    return worker


def main():
    with rig() as services, services.deployment() as deployment:
        load = Load(deployment, SERIES)
        worker = rate(services, deployment, load)
        for _ in range(3):
            load.send(150, per_message=25)
            deployment.drain(600)
            report(f"memory after {load.rounds:,} observations of each", resident(worker), "MB")
        report("longest pause, with arrays and every series renewing", worker.metric("longest_pause_seconds"), "s")
        worker.kill()
        worker = deployment.start_worker()
        took = deployment.wait(lambda: re.search(rf"with {SERIES} series in ([\d.]+) s", worker.output))
        report("takeover after a kill", float(took[1]), "s")
        time.sleep(3)
        before = cpu_seconds(worker.process.pid)
        time.sleep(30)
        report("idle CPU", (cpu_seconds(worker.process.pid) - before) / 30 * 100, "%")


if __name__ == "__main__":
    main()
