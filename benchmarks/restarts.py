"""A lone broker with Kafka's default timeouts, killed and started again at once, as a restart policy would.

python -m benchmarks.restarts classic 20    # or: consumer, for KIP-848
"""

import sys
import tempfile
import time
from contextlib import ExitStack, closing

from benchmarks.rig import report
from tests.services.chaos import Chaos
from tests.services.deployment import Deployment
from tests.services.kafka import LocalKafka, Quorum
from tests.services.postgres import local_postgres, new_database
from tests.services.workload import MONITOR


def main(protocol, count):
    client = {"group.protocol": "consumer"} if protocol == "consumer" else {}
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        broker = stack.enter_context(closing(LocalKafka(folder, Quorum.of(1, hasty=False), 1)))
        broker.start()
        url = stack.enter_context(new_database(stack.enter_context(local_postgres())))
        deployment = Deployment(folder, broker.bootstrap, url, 6, monitor=MONITOR, kafka={"client": client})
        stack.enter_context(closing(deployment))
        delays, overlaps = [], [0]
        with Chaos(deployment, seed=len(protocol), kafka=broker) as chaos:
            chaos.join()
            for number in range(1, count + 1):
                chaos.load_for(chaos.random.uniform(1, 3))
                killed = time.monotonic()
                chaos.restart_kafka()
                chaos.workload.send(20)
                deployment.drain(300)
                delays.append(time.monotonic() - killed)
                overlaps.append(broker.child.log.read_text().count("Ignored load completion"))
                print(number, f"{delays[-1]:.0f} s", overlaps[-1] - overlaps[-2], file=sys.stderr, flush=True)
            report(f"{protocol}: alarms, each exactly once, through {count} restarts", chaos.workload.verify())
        report("  from a kill until all is published again, median", sorted(delays)[count // 2], "s")
        report("  longest", max(delays), "s")
        report("  restarts in which the broker's loads overlapped", len(set(overlaps)) - 1)
        report("  reports of unread partitions", sum(w.output.count("no working member") for w in chaos.workers))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
