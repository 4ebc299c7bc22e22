"""The real worker's rate beside its peers', on the usual load. A lap takes three minutes.

python -m benchmarks.throughput 5               # laps
python -m benchmarks.throughput 5 variations    # also on other loads

A shared machine's speed drifts. So each ratio is taken within one lap, and the median of the laps is reported.
"""

import sys
from collections import defaultdict
from contextlib import ExitStack

import numpy as np

from benchmarks.rig import RATE, ROUNDS, Backlog, peer_python, report, rig
from tests.services.kafka import VERSION
from tests.services.maven import jars

VARIATIONS = {
    "100 observations a message": {"series": 10_000, "rounds": ROUNDS, "per_message": 100},
    "one series": {"series": 1, "rounds": 2_000_000},
    "1,000 series": {"series": 1_000, "rounds": ROUNDS},
    "keys in a new order each round": {"series": 10_000, "rounds": ROUNDS, "shuffled": True},
}


def lap(usual, variations):
    """Yields a title and figures for each contestant. The closest peers run just before and after the worker."""
    streams = jars(f"streams-{VERSION}", f"org.apache.kafka:kafka-streams:{VERSION}")
    java = ["java", "-Dorg.slf4j.simpleLogger.defaultLogLevel=error", "-cp", f"{streams}/*"]
    peers = {"Kafka Streams": usual.peer_rate(java, "StreamsSum.java", usual.observations)}
    ours = usual.work_off()
    peers["a bare consume loop"] = usual.peer_rate([sys.executable], "bare_consumer.py", usual.observations)
    peers["Quix Streams"] = usual.peer_rate([peer_python("quix", "quixstreams==3.28.*")], "quix_sum.py", 300_000)
    yield "10,000 series", ours
    for title, rate in peers.items():
        ratio, both = ours[RATE] / rate, 1 + ours["Postgres CPU over the worker's"]
        yield title, {RATE: rate, "the worker over that": ratio, "with Postgres' CPU counted": ratio / both}
    others = {title: backlog.work_off() for title, backlog in variations.items()}
    if variations:
        others["mapped fields"] = usual.work_off(inputs=[{"topic": usual.topic, "x": ["x.load", "x.temp"]}])
    for title, figures in others.items():
        yield title, figures | {"over the usual rate": figures[RATE] / ours[RATE]}


def main(laps, varied):
    results = defaultdict(lambda: defaultdict(list))
    with rig() as services, ExitStack() as stack:
        usual = Backlog(services, stack, 10_000, ROUNDS)
        variations = {title: Backlog(services, stack, **load) for title, load in VARIATIONS.items() if varied}
        for _ in range(laps):
            for title, figures in lap(usual, variations):
                for name, value in figures.items():
                    results[title][name].append(value)
    for title, figures in results.items():
        print(title)
        for name, values in figures.items():
            report(f"  {name}", np.median(values), f"({min(values):,.4g} to {max(values):,.4g})")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5, "variations" in sys.argv)
