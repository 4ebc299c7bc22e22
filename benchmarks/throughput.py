"""The real worker's rate beside its peers', on the usual load and on its variations. About twenty minutes.

A shared machine's speed drifts. So each ratio is taken within one lap, and the median of the laps is reported.
"""

import sys
from collections import defaultdict
from contextlib import ExitStack

import numpy as np

from benchmarks.rig import RATE, ROUNDS, Backlog, peer_python, report, rig

LAPS = 5

VARIATIONS = {
    "100 observations a message": {"series": 10_000, "rounds": ROUNDS, "per_message": 100},
    "one series": {"series": 1, "rounds": 2_000_000},
    "1,000 series": {"series": 1_000, "rounds": ROUNDS},
    "keys in a new order each round": {"series": 10_000, "rounds": ROUNDS, "shuffled": True},
}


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
