"""Every series of a fleet changes at once, as when something that they share fails. About a minute."""

import time

from benchmarks.rig import Load, database_bytes, report, rig, work_off

SERIES = 10_000


def main():
    with rig() as services, services.deployment() as deployment:
        load = Load(deployment, SERIES)
        load.send(700, per_message=100)
        worker, _ = work_off(services, deployment)
        alarms, size, started = worker.metric("alarms_total"), database_bytes(deployment), time.monotonic()
        deployment.send((key, b'{"y":99,"x":{"load":0,"temp":0}}') for _ in range(10) for key in load.keys)
        deployment.drain(600)
        report("from the change until every alarm is published", time.monotonic() - started, "s")
        report("  alarms", alarms := worker.metric("alarms_total") - alarms)
        report("  longest pause", worker.metric("longest_pause_seconds"), "s")
        report("  database growth an alarm", (database_bytes(deployment) - size) / alarms / 1e3, "kB")


if __name__ == "__main__":
    main()
