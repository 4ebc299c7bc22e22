"""100,000 series on one worker: rate, refits, memory, takeover and idling. Run by `throughput`."""

import re
import time

import psutil

from benchmarks.rig import Load, cpu_seconds, database_bytes, report, report_cost, work_off

SERIES = 100_000


def resident(worker):
    return psutil.Process(worker.process.pid).memory_info().rss / 1e6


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
