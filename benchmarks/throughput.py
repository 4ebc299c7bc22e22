"""The real worker's rate beside its peers', on the usual load and on its variations. About twenty minutes.

A shared machine's speed drifts. So each ratio is taken within one lap, and the median of the laps is reported.
"""

import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack

import numpy as np

from benchmarks.rig import PEERS, RATE, Load, database_bytes, peer_python, report, rig, work_off

ROUNDS = 1_100  # training, a whole horizon, a renewal, and on
LAPS = 5

VARIATIONS = {
    "100 observations a message": {"series": 10_000, "rounds": ROUNDS, "per_message": 100},
    "one series": {"series": 1, "rounds": 2_000_000},
    "1,000 series": {"series": 1_000, "rounds": ROUNDS},
    "keys in a new order each round": {"series": 10_000, "rounds": ROUNDS, "shuffled": True},
}


class Backlog:
    """A topic that is filled once, and read in every lap."""

    def __init__(self, services, stack, series, rounds, per_message=1, shuffled=False):
        self._services, self._source = services, stack.enter_context(services.deployment())
        self.topic = self._source.topic
        self.observations = Load(self._source, series, shuffled).send(rounds, per_message)

    def work_off(self, **sections):
        with self._services.rereading(self._source, **sections) as deployment:
            worker, cost = work_off(self._services, deployment)
            worker.stop()
            stored = database_bytes(deployment) / self.observations
        return cost.figures(self.observations) | {"database bytes an observation": stored}

    def peer_rate(self, python, script, messages):
        arguments = [self._source.settings.kafka.bootstrap, self.topic, str(messages)]
        return float(subprocess.check_output([python, PEERS / script, *arguments]))


def lap(usual, variations, quix):
    """Yields a title and figures for each contestant. Those with close targets run next to the usual load."""
    peers = {"Quix Streams": usual.peer_rate(quix, "quix_sum.py", 500_000)}
    ours = usual.work_off()
    others = {title: backlog.work_off() for title, backlog in variations.items()}
    mapping = {"topic": usual.topic, "x": ["x.load", "x.temp"]}
    others["mapped fields"] = usual.work_off(inputs=[mapping])
    peers["a bare consume loop"] = usual.peer_rate(sys.executable, "bare_consumer.py", usual.observations)
    yield "10,000 series", ours
    for title, rate in peers.items():
        yield title, {RATE: rate, "the worker over that": ours[RATE] / rate}
    for title, figures in others.items():
        yield title, figures | {"over the usual rate": figures[RATE] / ours[RATE]}


def main():
    quix, results = peer_python("quix", "quixstreams==3.28.*"), defaultdict(lambda: defaultdict(list))
    with rig() as services, ExitStack() as stack:
        usual = Backlog(services, stack, 10_000, ROUNDS)
        variations = {title: Backlog(services, stack, **load) for title, load in VARIATIONS.items()}
        for _ in range(LAPS):
            for title, figures in lap(usual, variations, quix):
                for name, value in figures.items():
                    results[title][name].append(value)
    for title, figures in results.items():
        print(title)
        for name, values in figures.items():
            report(f"  {name}", np.median(values), f"({min(values):,.4g} to {max(values):,.4g})")


if __name__ == "__main__":
    main()
