"""Many faults under load, then the verdict: the topics and the stored state against `scan`, and rollups against pandas.

All along, whenever work has stood still for a minute, some worker must say why.

python -m benchmarks.faults classic 150    # or: consumer, for KIP-848
python -m benchmarks.faults classic 10 cut_from_kafka poison    # only these kinds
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
    "cut_from_kafka": 1.5,
    "cut_from_postgres": 1.5,
    "fail_writes": 2,
    "open_transaction": 1.5,
    "poison": 2,
}


def options(protocol):
    client = {"group.protocol": "consumer"} if protocol == "consumer" else {"session.timeout.ms": 4000}
    return {"partitions": 6, "monitor": MONITOR, "kafka": {"client": client}, "worker": {"checkpoint_seconds": 0.2}}


def main(protocol, count, kinds):
    with rig() as services, services.deployment(**options(protocol)) as deployment:
        started = time.monotonic()
        with Chaos(
            deployment, seed=len(protocol), kafka=services.kafka, postgres=services.postgres, rollups=True
        ) as chaos:
            faults = chaos.random.choices(kinds, [WEIGHTS[kind] for kind in kinds], k=count)
            for number, fault in enumerate(faults, 1):
                print(time.strftime("%X"), number, fault, file=sys.stderr, flush=True)
                chaos.inflict(fault)
            chaos.restart_postgres(seconds=65)
            buckets = chaos.requests.verify()
            alarms = chaos.workload.verify()
        observations = sum(map(len, chaos.workload.sent.values()))
        print(f"{protocol}: {dict(Counter(faults))}, and Postgres away for a minute")
        rejects = len(chaos.workload.bad) + len(chaos.workload.poisoned) + len(chaos.workload.spoiled)
        print(f"{observations:,} observations, {alarms:,} alarms, {rejects:,} rejects: each exactly once")
        print(
            f"{len(chaos.requests.sent):,} events, {chaos.requests.late:,} of them late; {buckets:,} values of buckets"
        )
        print(f"{len(chaos.watchdog.explained)} stalls of over a minute, each explained by a worker:")
        for reason, times in Counter(text[:100] for text in chaos.watchdog.explained).items():
            print(f"  {times} × {reason}")
        print(f"with no cause for at most {chaos.watchdog.longest_gap:.0f} s, while partitions changed hands,")
        print(f"and no report at {chaos.watchdog.silent_looks} looks, just after workers were struck")
        print(f"{len(deployment.processes)} workers started, in {(time.monotonic() - started) / 60:.0f} minutes")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3:] or list(WEIGHTS))
