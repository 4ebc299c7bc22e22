"""The worker's rate for each observation on Telegraf's JSON, over its usual rate in the same lap. About twelve minutes.

python -m benchmarks.telegraf [ROUNDS [LAPS]]
"""

import sys
from collections import defaultdict
from contextlib import ExitStack
from functools import partial

import numpy as np

from benchmarks.rig import RATE, ROUNDS, Backlog, Load, report, rig

SERIES = 10_000
SECTION = {"series": "{tags.host}/{name}/{tags.*}/{field}", "y": "fields.*", "x": "fields.load", "ts": "timestamp"}
SHAPES = {"one field a metric": (1, 1), "ten fields a metric": (10, 1), "batches of ten such metrics": (10, 10)}


class Metrics(Load):
    """Each has numbers of 17 digits, a regressor among them, a string, three tags, and a time in nanoseconds."""

    def __init__(self, deployment, series, shuffled, fields, batch):
        super().__init__(deployment, series, shuffled)
        self._batch, self._hosts = batch, [b"web-%d" % n for n in range(series // fields // batch)]
        names, draws = [b"usage_%d" % n for n in range(fields)], self._rng.normal(size=(100_000, 1 + fields)).tolist()
        self._heads = [
            b'{"fields":{"load":%r,"state":"up",%s},"name":"cpu"'
            % (load, b",".join(b'"%s":%r' % (name, 12 + 2 * load + e) for name, e in zip(names, noise, strict=True)))
            for load, *noise in draws
        ]

    def messages(self, rounds, per_message=1):
        for n in range(rounds):
            at = (1_760_000_000 + 60 * n) * 10**9
            tail = b'%%s,"tags":{"cpu":"cpu%%d","dc":"west","host":"%%s"},"timestamp":%d}' % at
            picks = self._rng.integers(len(self._heads), size=(len(self._hosts), self._batch)).tolist()
            for host, own in zip(self._hosts, picks, strict=True):
                body = b",".join([tail % (self._heads[pick], cpu, host) for cpu, pick in enumerate(own)])
                yield host, (body if self._batch == 1 else b'{"metrics":[%s]}' % body) + b"\n"


def main(rounds=ROUNDS, laps=3):
    results = defaultdict(list)
    with rig() as services, ExitStack() as stack:
        usual = Backlog(services, stack, SERIES, rounds)
        backlogs = {
            title: Backlog(services, stack, SERIES, rounds, load=partial(Metrics, fields=fields, batch=batch))
            for title, (fields, batch) in SHAPES.items()
        }
        for _ in range(laps):
            results["the usual rate"].append(ours := usual.work_off()[RATE])
            for title, backlog in backlogs.items():
                section = SECTION | {"topic": backlog.topic, "records": "metrics" if SHAPES[title][1] > 1 else ""}
                results[f"{title}, over that"].append(backlog.work_off(inputs=[section])[RATE] / ours)
    for title, values in results.items():
        report(title, np.median(values), f"({min(values):,.4g} to {max(values):,.4g})")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
