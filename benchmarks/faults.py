"""Many faults under load, then the verdict: the topics and the stored state against `scan`.

python -m benchmarks.faults classic 100    # or: consumer, for KIP-848
"""

import sys
import time
from collections import Counter

from benchmarks.rig import rig
from tests.services.chaos import Chaos
from tests.services.workload import MONITOR

WEIGHTS = {
    "kill": 6,
    "leave": 3,
    "freeze": 3,
    "kill_at_step": 4,
    "freeze_at_step": 2,
    "restart_postgres": 2,
    "restart_kafka": 1.5,
    "freeze_kafka": 1.5,
}


def options(protocol):
    client = {"group.protocol": "consumer"} if protocol == "consumer" else {"session.timeout.ms": 4000}
    return {"partitions": 6, "monitor": MONITOR, "kafka": {"client": client}, "worker": {"checkpoint_seconds": 0.2}}


def main(protocol, count):
    with rig() as services, services.deployment(**options(protocol)) as deployment:
        started = time.monotonic()
        with Chaos(deployment, seed=len(protocol), kafka=services.kafka, postgres=services.postgres) as chaos:
            faults = chaos.random.choices(list(WEIGHTS), list(WEIGHTS.values()), k=count)
            for number, fault in enumerate(faults, 1):
                print(number, fault, file=sys.stderr, flush=True)
                chaos.inflict(fault)
            chaos.restart_postgres(seconds=60)
            alarms = chaos.workload.verify()
        observations = sum(map(len, chaos.workload.sent.values()))
        print(f"{protocol}: {dict(Counter(faults))}, and Postgres away for a minute")
        print(
            f"{observations:,} observations, {alarms:,} alarms, {len(chaos.workload.bad):,} rejects: each exactly once"
        )
        print(f"{len(deployment.processes)} workers started, in {(time.monotonic() - started) / 60:.0f} minutes")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
