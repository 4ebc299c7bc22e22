"""100,000 series on one worker: rate, WAL, memory, takeover and idling. 15 to 20 minutes."""

import re
import time

from benchmarks.rig import Load, cpu_seconds, database_bytes, report, resident, rig, work_off

SERIES = 100_000
BEFORE, TIMED = 400, 200  # rounds


def rate(services, deployment, load):
    """Arrays get through the first, uneventful stretch. Returns the worker that did the rest.

    They are short, or the history's rows would be longer than usual, and leave gaps that are costly to fill.
    The stretch that is timed, one observation a message, has the first fit of every series in it.
    """
    load.send(BEFORE, per_message=10)
    work_off(services, deployment)[0].stop()
    observations = load.send(TIMED)
    worker, cost = work_off(services, deployment)
    figures = cost.figures(observations)
    figures["database bytes an observation"] = database_bytes(deployment) / (load.rounds * SERIES)
    for name, value in figures.items():
        report(name, value)
    return worker


def time_takeover(deployment, successor):
    """From its first claim of a partition that has records waiting."""
    state = "SELECT id, ownership, next_offset FROM partitions"
    before, heard = {row.id: row for row in deployment.database.query(state)}, len(successor.output)

    def taken():
        time.sleep(0.05)
        return [row for row in deployment.database.query(state) if row.ownership > before[row.id].ownership]

    deployment.wait(taken, 300)
    started = time.monotonic()
    deployment.wait(lambda: any(row.next_offset > before[row.id].next_offset for row in taken()), 300)
    report("  until the first observation is committed", time.monotonic() - started, "s")
    took = deployment.wait(lambda: re.search(r"with (\d+) series in ([\d.]+) s", successor.output[heard:]), 300)
    report(f"  until all {int(took[1]):,} series are ready", float(took[2]), "s")


def take_over(deployment, load, worker, when):
    """Kill the worker, and return its successor."""
    print(f"takeover, {when}")
    worker.kill()
    load.send(1)
    time.sleep(10)  # the session timeout, so that the successor is assigned the partitions as soon as it joins
    time_takeover(deployment, successor := deployment.start_worker())
    deployment.drain()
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
        worker = take_over(deployment, load, worker, "straight after that burst")
        deployment.database.query("VACUUM")
        deployment.database.query("CHECKPOINT")
        worker = take_over(deployment, load, worker, "once Postgres has vacuumed and checkpointed")
        time.sleep(3)
        before = cpu_seconds(worker.process.pid)
        time.sleep(30)
        report("idle CPU", (cpu_seconds(worker.process.pid) - before) / 30 * 100, "%")


if __name__ == "__main__":
    main()
