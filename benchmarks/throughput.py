"""The real worker's rate beside its peers', on the usual load and on its variations. About fifteen minutes."""

import subprocess
import sys

from benchmarks.rig import PEERS, Load, database_bytes, peer_python, report, report_cost, rig, work_off
from benchmarks.scale import measure_fleet

ROUNDS = 1_100  # training, a whole horizon, a renewal, and on


def peer_rate(python, script, deployment, messages):
    arguments = [deployment.settings.kafka.bootstrap, deployment.topic, str(messages)]
    return float(subprocess.check_output([python, PEERS / script, *arguments]))


def measure(services, deployment, title, series, rounds, per_message=1):
    observations = Load(deployment, series).send(rounds, per_message)
    worker, cost = work_off(services, deployment)
    worker.stop()
    print(title)
    rate = report_cost(cost, observations)
    report("  database per observation", database_bytes(deployment) / observations, "bytes")
    return rate


def main():
    quix = peer_python("quix", "quixstreams==3.28.*")
    with rig() as services:
        with services.deployment() as deployment:
            usual = measure(services, deployment, "10,000 series", 10_000, ROUNDS)
            for name, python, script, messages in (
                ("a bare consume loop", sys.executable, "bare_consumer.py", 10_000 * ROUNDS),
                ("Quix Streams", quix, "quix_sum.py", 200_000),
            ):
                rate = peer_rate(python, script, deployment, messages)
                report(f"  {name}, per CPU-second", rate)
                report("    the worker over that", usual / rate)
        for title, *load in (
            ("10,000 series, 100 observations a message", 10_000, ROUNDS, 100),
            ("1,000 series", 1_000, ROUNDS),
            ("one series", 1, 2_000_000),
        ):
            with services.deployment() as deployment:
                report("  over the usual rate", measure(services, deployment, title, *load) / usual)
        measure_fleet(services, usual)


if __name__ == "__main__":
    main()
