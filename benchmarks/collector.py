"""A real OpenTelemetry SDK and Collector in front of a worker. It needs Go, and its first run builds for ten minutes.

python -m benchmarks.collector [record]

It reports how far the worker's series lie from what the pods measured. `record` also rewrites the records that
tests/product/test_collector.py replays.
"""

import base64
import gzip
import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka import TopicPartition

from benchmarks.rig import peer_python, report, rig
from tests.services import otel_pods
from tests.services.collected import RECORDS, Replay
from vetowatch_cli.demo.processes import free_port, is_listening
from vetowatch_cli.following import follow

VERSION = "v0.165.0"
_MODULES = {
    "receivers": "go.opentelemetry.io/collector/receiver/otlpreceiver",
    "exporters": "github.com/open-telemetry/opentelemetry-collector-contrib/exporter/kafkaexporter",
}


def built():
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "vetowatch" / f"otelcol-{VERSION}"
    if not (home / "otelcol").exists():
        home.mkdir(parents=True, exist_ok=True)
        parts = {kind: [{"gomod": f"{module} {VERSION}"}] for kind, module in _MODULES.items()}
        (home / "builder.yaml").write_text(json.dumps({"dist": {"name": "otelcol", "output_path": "."}} | parts))
        builder = f"go.opentelemetry.io/collector/cmd/builder@{VERSION}"
        subprocess.run(["go", "run", builder, "--config", "builder.yaml"], cwd=home, check=True)
    return home / "otelcol"


@contextmanager
def collector(deployment, topics, **options):
    """Yields the URL that takes metrics. `topics` are by encoding; `options` are those of the Kafka exporters."""
    port, brokers = free_port(), [deployment.settings.kafka.bootstrap]
    exporters = {
        f"kafka/{encoding}": {"brokers": brokers, "metrics": {"topic": topic, "encoding": encoding}, **options}
        for encoding, topic in topics.items()
    }
    pipeline = {"receivers": ["otlp"], "exporters": list(exporters)}
    config = {"receivers": {"otlp": {"protocols": {"http": {"endpoint": f"127.0.0.1:{port}"}}}}, "exporters": exporters}
    config["service"] = {"telemetry": {"metrics": {"level": "none"}}, "pipelines": {"metrics": pipeline}}
    (path := deployment.folder / "collector.yaml").write_text(json.dumps(config))
    process = deployment.start("The Collector", [built(), "--config", path])
    process.wait_until(lambda: is_listening(port))
    yield f"http://127.0.0.1:{port}/v1/metrics"
    process.stop()  # which empties its queues
    consumer = deployment.cluster.consumer("ends")
    for topic, info in deployment.cluster.describe(list(topics.values())).items():
        for number in range(info.partitions):
            deployment.ends[topic, number] = consumer.get_watermark_offsets(TopicPartition(topic, number), 30)[1]
    consumer.close()


def main(action=""):
    python = peer_python("otel", "opentelemetry-sdk==1.45.*", "opentelemetry-exporter-otlp-proto-http==1.45.*")
    with rig() as services, services.deployment() as deployment:
        topics = {encoding: f"{deployment.name}.{encoding}" for encoding in ("otlp_proto", "otlp_json")}
        deployment.cluster.ensure(list(topics.values()), 1)
        with collector(deployment, topics) as url:
            subprocess.run([python, "-P", otel_pods.__file__, url], check=True)
        records = {
            encoding: list(filter(None, follow(deployment.cluster, topic, only_new=False, forever=False)))
            for encoding, topic in topics.items()
        }
        for encoding, values in records.items():
            with services.deployment() as replaying:
                for name, error in Replay(replaying, values).errors().items():
                    report(f"{encoding}: the largest error of {name}", 100 * error, "%")
    if action == "record":
        encoded = {encoding: [base64.b64encode(value).decode() for value in own] for encoding, own in records.items()}
        RECORDS.write_bytes(gzip.compress(json.dumps(encoded).encode(), mtime=0))


if __name__ == "__main__":
    main(*sys.argv[1:])
