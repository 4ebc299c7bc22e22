"""Recognise a metric stream, by whether its own decoder reads it."""

from vetowatch import ConfigError
from vetowatch_cli.peek.proposal import Proposal
from vetowatch_store.settings import InputSettings, SampleFormat
from vetowatch_worker.wire.decoders import Decoders

_KINDS: dict[SampleFormat, str] = {
    "prometheus": "Prometheus' samples",
    "collectd": "collectd's JSON",
    "influx": "InfluxDB's line protocol",
    "otlp": "OpenTelemetry's metrics",
}
_ENOUGH = 50  # records


def propose_stream(topic: str, values: list[bytes], decoders: Decoders, notes: list[str]) -> Proposal | None:
    """A stream's metrics may have faults of their own, such as too long a name, so one sample in a record is enough."""
    values = values[:: 1 + len(values) // _ENOUGH]
    for kind, title in _KINDS.items():
        try:
            reader = decoders.make(InputSettings(topic, format=kind, y="no metric")).samples
        except ConfigError as error:
            notes += [str(error)] * (values[0].startswith(b"\n") or b'"resourceMetrics"' in values[0])
            continue
        if reader and 2 * sum(len({*part.samples.records.tolist()}) for part in reader.read(values)) > len(values):
            return Proposal(title, {"topic": topic, "format": kind})
    return None
