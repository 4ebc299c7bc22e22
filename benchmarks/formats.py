"""The worker's rate on each metric stream, over its usual rate in the same lap. About fifteen minutes.

python -m benchmarks.formats [SERIES [ROUNDS [LAPS]]]

Half of the metrics are counters. OpenTelemetry's records go through a real Collector (see collector.py).
"""

import sys
from collections import defaultdict
from contextlib import ExitStack
from functools import partial

import numpy as np
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from benchmarks.collector import collector
from benchmarks.rig import RATE, ROUNDS, Backlog, report, rig, work_off
from tests.services.deployment import fetch
from tests.services.producers import as_protobuf, otlp, otlp_metric, otlp_point
from vetowatch.present.clock import to_iso

START = 1_760_000_000
BOUNDS = [5, 10, 25, 50, 75, 100, 250, 500, 750, 1_000, 2_500, 5_000, 7_500, 10_000]
OF_A_HISTOGRAM = 5  # series


def readings(series, rounds):
    """For each round: its time, and a value for each series. Those of odd series are running totals."""
    rng, totals = np.random.default_rng(0), np.zeros(series)
    for turn in range(rounds):
        values = 50 + rng.normal(size=series)
        totals += np.round(60 * values)
        yield START + 60 * turn, np.where(np.arange(series) % 2, totals, values).tolist()


def prometheus(series, rounds):
    text = (
        '{"labels":{"__name__":"NAME","cpu":"%d","instance":"HOST:9100","job":"node","mode":"user"},"name":"NAME",'
        '"timestamp":"%s","value":"%.15g"}'
    )
    texts = [text.replace("NAME", name) for name in ("node_cpu_hertz", "node_cpu_seconds_total")]
    for time, values in readings(series, rounds):
        stamp = to_iso(time)
        for n, value in enumerate(values):
            host = f"web-{n // 100}"
            yield host, (texts[n % 2] % (n % 100, stamp, value)).replace("HOST", host).encode()


def influx(series, rounds, fields):
    for time, values in readings(series, rounds):
        for first in range(0, series, fields):
            own = (f"{'time' if n % 2 else 'usage'}_{n % fields}={values[n]!r}" for n in range(first, first + fields))
            host = f"web-{first // 100}"
            yield host, f"cpu,cpu=cpu{first % 100},dc=west,host={host} {','.join(own)} {time}000000000\n".encode()


def collectd(series, rounds):
    text = (
        '[{"values":[%.15g],"dstypes":["%s"],"dsnames":["value"],"time":%d.123,"interval":60.000,"host":"%s",'
        '"plugin":"cpu","plugin_instance":"%d","type":"cpu","type_instance":"user"}]'
    )
    for time, values in readings(series, rounds):
        for n, value in enumerate(values):
            host = f"web-{n // 100}"
            yield host, (text % (value, "derive" if n % 2 else "gauge", time, host, n % 100)).encode()


def _pods(count, kinds, points):
    """One request that holds them all, and its points."""
    labels = [{"http.route": f"/shop/{n}", "http.request.method": "GET", "code": 200} for n in range(points)]
    metrics = [
        otlp_metric(f"shop.metric.{n}", kind, *(otlp_point(0, START - 60, own) for own in labels))
        for n, kind in enumerate(kinds)
    ]
    resource = {"service.name": "shop", "telemetry.sdk.language": "go", "telemetry.sdk.version": "1.38.0"}
    pods = [as_protobuf(otlp(*metrics, resource=resource | {"k8s.pod.name": f"shop-{n}"})) for n in range(count)]
    request = MetricsData.FromString(b"".join(pods))
    data = [getattr(m, m.WhichOneof("data")) for pod in request.resource_metrics for m in pod.scope_metrics[0].metrics]
    return request, [own.data_points for own in data]


def otlp_numbers(series, rounds):
    """A hundred for each pod."""
    request, by_metric = _pods(series // 100, ["gauge", "sum"] * 5, 10)
    points = [
        point
        for pair in zip(by_metric[::2], by_metric[1::2], strict=True)
        for two in zip(*pair, strict=True)
        for point in two
    ]
    for time, values in readings(series, rounds):
        for point, value in zip(points, values, strict=True):
            point.time_unix_nano, point.as_double = time * 10**9, value
        yield request.SerializeToString()


def otlp_histograms(series, rounds):
    """Twenty cumulative ones for each pod. The first round gives no observation, so there is one more."""
    request, by_metric = _pods(series // 100, ["histogram"] * 2, 10)
    points, rng = [point for own in by_metric for point in own], np.random.default_rng(0)
    counts, totals = np.zeros((len(points), len(BOUNDS) + 1), int), np.zeros(len(points))
    for turn in range(rounds + 1):
        gained = rng.poisson([5, 50, 200, 400, 300, 200, 100, 30, 3, 0, 0, 0, 0, 0, 0], counts.shape)
        counts, totals = counts + gained, totals + gained @ [0, *BOUNDS]
        for point, own, total in zip(points, counts.tolist(), totals.tolist(), strict=True):
            point.time_unix_nano, point.count, point.sum = (START + 60 * turn) * 10**9, sum(own), total
            point.bucket_counts[:], point.explicit_bounds[:] = own, BOUNDS
        yield request.SerializeToString()


def send_lines(records, deployment):
    deployment.send(records, producer=deployment.cluster.producer(compression_type="none", linger_ms=20))


def send_requests(requests, encoding, deployment):
    options = {"partition_metrics_by_resource_attributes": True, "sending_queue": {"enabled": False}}
    with collector(deployment, {encoding: deployment.topic}, **options) as url:
        for request in requests:
            assert fetch(url, data=request, headers={"Content-Type": "application/x-protobuf"})[0] == 200


def streams(series, rounds):
    """By title: the format, and what fills a topic."""
    yield "prometheus", "prometheus", partial(send_lines, prometheus(series, rounds))
    yield "collectd, one value a record", "collectd", partial(send_lines, collectd(series, rounds))
    for fields in (1, 10):
        yield f"influx, {fields} a line", "influx", partial(send_lines, influx(series, rounds, fields))
    for encoding in ("otlp_proto", "otlp_json"):
        for kind, requests in (("numbers", otlp_numbers), ("histograms", otlp_histograms)):
            yield f"{encoding}, {kind}", "otlp", partial(send_requests, requests(series, rounds), encoding)


def main(series=2_000, rounds=ROUNDS, laps=3):
    results = defaultdict(list)
    with rig() as services, ExitStack() as stack:
        usual, sources = Backlog(services, stack, series, rounds), {}
        for title, kind, fill in streams(series, rounds):
            sources[title] = kind, stack.enter_context(services.deployment())
            fill(sources[title][1])
        for _ in range(laps):
            results["the usual rate"].append(ours := usual.work_off()[RATE])
            for title, (kind, source) in sources.items():
                with services.rereading(source, inputs=[{"topic": source.topic, "format": kind}]) as deployment:
                    worker, cost = work_off(services, deployment)
                    deployment.wait(lambda worker=worker: worker.metric("observations_total") == series * rounds, 10)
                results[f"{title}, over that"].append(share := series * rounds / cost.worker_cpu / ours)
                if "histograms" in title:
                    results[f"{title}, counting each as one"].append(share / OF_A_HISTOGRAM)
    for title, values in results.items():
        report(title, np.median(values), f"({min(values):,.4g} to {max(values):,.4g})")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
