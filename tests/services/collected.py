"""What a real Collector wrote for `otel_pods`, through a real worker, against what the pods measured."""

import base64
import gzip
import json
from collections import defaultdict
from pathlib import Path

import numpy as np

from tests.services.otel_pods import PODS, ROUNDS, SECONDS, SERVICES, durations
from vetowatch_store.sql.series import SeriesKey, read_series

RECORDS = Path(__file__).with_name("collected.json.gz")  # written by benchmarks/collector.py
_HISTOGRAMS = ("explicit", "exponential")


def recorded(encoding):
    return list(map(base64.b64decode, json.loads(gzip.decompress(RECORDS.read_bytes()))[encoding]))


class Replay:
    """The records go to one topic under one key, for each pod's own series, and to another under none, for rollups."""

    def __init__(self, deployment, values):
        self._deployment, spread = deployment, f"{deployment.name}.spread"
        rollup = {"topic": spread, "format": "otlp", "every": SECONDS, "grace": 0.5}
        values_of_a_service = {"rps": "rate(requests)"} | {
            f"{kind} {function}": f"{function}({kind})" for kind in _HISTOGRAMS for function in ("count", "mean", "p95")
        }
        deployment.configure(
            inputs=[{"topic": deployment.topic, "format": "otlp"}],
            rollups=[
                rollup | {"series": "{service.name}", "values": values_of_a_service},
                rollup | {"drop": ["service.instance.id"]},
            ],
        )
        deployment.cluster.ensure([spread], 3)
        deployment.send(("pods", value) for value in values)
        for position, value in enumerate(values):
            deployment.send([(None, value)], spread, partition=position % 3)
        deployment.start_worker()
        deployment.drain()

    def errors(self):
        """The largest relative error of each kind of figure."""
        expected, errors = list(_expectations()), defaultdict(float)
        self._deployment.wait(lambda: self._has({name: len(ys) for _, name, ys in expected}), 60)
        assert self._deployment.rejects() == []
        for kind, name, ys in expected:
            found = read_series(self._deployment.database, SeriesKey(name), ROUNDS).path.inputs[-len(ys) :, 1]
            errors[kind] = max(errors[kind], *np.abs(found / ys - 1))
        return dict(errors)

    def _has(self, counts):
        series = self._deployment.series()
        least = {name: ROUNDS - ("cumulative" in name) for name in counts}
        return all(name in series and series[name].observations >= least[name] for name in counts)


def _expectations():
    """The kind of figure, its series, and its values from the second round on."""
    turns = range(1, ROUNDS)
    for service in SERVICES:
        for pod in PODS:
            labels = f"service.instance.id={pod},service.name={service}"
            yield "gauges and totals", f"temperature/{labels}", [20.5 + turn for turn in turns]
            yield "gauges and totals", f"queue/{labels}", [-1 - turn for turn in turns]
            counts = np.array([len(durations(pod, turn)) for turn in range(ROUNDS)])
            if service == "cumulative":
                yield "gauges and totals", f"requests/code=200,{labels}/rate", counts.cumsum()[1:]
            else:
                yield "rates", f"requests/code=200,{labels}/per_second", counts[1:] / SECONDS
            for kind in _HISTOGRAMS:
                yield from _of_histogram(kind, f"{kind}/{labels}/", [durations(pod, turn) for turn in turns])
        merged = [[value for pod in PODS for value in durations(pod, turn)] for turn in turns]
        yield "gauges and totals", f"temperature/service.name={service}", [20.5 + turn for turn in turns]
        for name in (f"{service}/rps", f"requests/code=200,service.name={service}/rate"):
            yield "rates", name, [len(own) / SECONDS for own in merged]
        for kind in _HISTOGRAMS:
            for prefix in (f"{service}/{kind} ", f"{kind}/service.name={service}/"):
                yield from _of_histogram(kind, prefix, merged)


def _of_histogram(kind, prefix, rounds):
    yield "counts and means", f"{prefix}count", list(map(len, rounds))
    yield "counts and means", f"{prefix}mean", list(map(np.mean, rounds))
    yield f"{kind} p95", f"{prefix}p95", [np.quantile(own, 0.95) for own in rounds]
