"""Three brokers, killed in turn under load, then the verdict of `faults`. About eight minutes.

python -m benchmarks.failover classic    # or: consumer, for KIP-848
"""

import sys
import tempfile
import time
from contextlib import ExitStack, closing
from itertools import cycle, islice

from benchmarks.faults import options
from benchmarks.rig import report
from tests.services.chaos import Chaos
from tests.services.deployment import Deployment
from tests.services.kafka import Brokers
from tests.services.postgres import local_postgres, new_database

KILLS = 12


def main(protocol):
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        brokers = stack.enter_context(Brokers(folder))
        url = stack.enter_context(new_database(stack.enter_context(local_postgres())))
        deployment = stack.enter_context(closing(Deployment(folder, brokers.bootstrap, url, **options(protocol))))
        delays = []
        with Chaos(deployment, seed=len(protocol)) as chaos:
            chaos.join()
            for victim in islice(cycle(brokers.nodes.values()), KILLS):
                chaos.load_for(chaos.random.uniform(1, 3))
                victim.close()
                killed = time.monotonic()
                chaos.workload.send(20)
                deployment.drain()
                delays.append(time.monotonic() - killed)
                victim.launch()
                chaos.load_until(brokers.is_whole)
            report(f"{protocol}: alarms, each exactly once, through {KILLS} kills", chaos.workload.verify())
        report("  from a kill until all is published again, median", sorted(delays)[KILLS // 2], "s")
        report("  longest", max(delays), "s")
        report("  relays that hung and were replaced", sum(w.output.count("has not moved") for w in chaos.workers))


if __name__ == "__main__":
    main(sys.argv[1])
