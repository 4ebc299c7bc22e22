"""Two services of two pods each, instrumented with OpenTelemetry's SDK. Only running it needs the SDK.

python -P otel_pods.py URL
"""

import random
import sys
import time

ROUNDS, SECONDS = 6, 2  # between two rounds
SERVICES, PODS = ("cumulative", "delta"), ("fast", "slow")
BOUNDS = [*range(5, 200, 5)]


def durations(pod, turn):
    """Of a round's requests. The pods differ, so that no mean of their quantiles is the service's."""
    rng = random.Random(f"{pod} {turn}")
    return [
        rng.lognormvariate(3 if pod == "fast" else 4, 0.3) for _ in range(900 if pod == "fast" else 100 + 50 * turn)
    ]


def provider(url, service, pod):
    from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
    from opentelemetry.sdk import metrics
    from opentelemetry.sdk.metrics import export, view
    from opentelemetry.sdk.resources import Resource

    deltas = dict.fromkeys([metrics.Counter, metrics.Histogram], export.AggregationTemporality.DELTA)
    exporter = OTLPMetricExporter(url, preferred_temporality=deltas if service == "delta" else None)
    views = [
        view.View(instrument_name="explicit", aggregation=view.ExplicitBucketHistogramAggregation(BOUNDS)),
        view.View(instrument_name="exponential", aggregation=view.ExponentialBucketHistogramAggregation()),
    ]
    resource = Resource.create({"service.name": service, "service.instance.id": pod})
    reader = export.PeriodicExportingMetricReader(exporter, export_interval_millis=float("inf"))
    return metrics.MeterProvider([reader], resource, shutdown_on_exit=False, views=views)


def main(url):
    providers = [(pod, provider(url, service, pod)) for service in SERVICES for pod in PODS]
    for turn in range(ROUNDS):
        for pod, own in providers:
            meter = own.get_meter("shop")
            meter.create_gauge("temperature").set(20.5 + turn)
            meter.create_up_down_counter("queue").add(-1)
            for duration in durations(pod, turn):
                meter.create_counter("requests").add(1, {"code": 200})
                meter.create_histogram("explicit").record(duration)
                meter.create_histogram("exponential").record(duration)
        time.sleep(-(time.time() - 0.1) % SECONDS)
        for _, own in providers:
            own.force_flush()


if __name__ == "__main__":
    main(sys.argv[1])
