"""What a worker uses and says while Postgres, then Kafka, is away for a minute. About three minutes."""

import time

from benchmarks.rig import Load, cpu_seconds, report, resident, rig, work_off


def main():
    with rig() as services, services.deployment() as deployment:
        load = Load(deployment, 10_000)
        load.send(600, per_message=100)
        worker, _ = work_off(services, deployment)
        for name, service in (("Postgres", services.postgres), ("Kafka", services.kafka)):
            report(f"memory before {name} goes", resident(worker), "MB")
            lines, cpu, started, memory = (
                worker.output.count("\n"),
                cpu_seconds(worker.process.pid),
                time.monotonic(),
                [],
            )
            service.close()
            while time.monotonic() - started < 60:
                load.send(1 if name == "Postgres" else 0)  # a backlog builds up, while there is a Kafka to hold it
                time.sleep(0.5)
                memory.append(resident(worker))
            report("  highest while it is away", max(memory), "MB")
            report("  CPU", (cpu_seconds(worker.process.pid) - cpu) / 60 * 100, "%")
            report("  log lines", worker.output.count("\n") - lines)
            service.start()
            started = time.monotonic()
            deployment.database.close()
            load.send(1)
            deployment.drain()
            report("  from its return until the worker has caught up", time.monotonic() - started, "s")
        report("memory after both", resident(worker), "MB")


if __name__ == "__main__":
    main()
