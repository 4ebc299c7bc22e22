"""Prometheus' samples as prometheus-kafka-adapter writes them: one a record, with the value as text."""

from functools import lru_cache

import msgspec

from vetowatch.samples.metric import Kind, Metric
from vetowatch_store.limits import Reason, RejectedError, shown
from vetowatch_worker.wire.json_text import typed_parser
from vetowatch_worker.wire.samples.metrics import Metrics, globs
from vetowatch_worker.wire.samples.reader import Row
from vetowatch_worker.wire.values import as_time

# Remote write carries no types. These are the naming conventions, and the node exporter's counters that break them.
_COUNTERS = globs(
    ("*_total", "*_count", "*_sum", "*_bucket", "node_vmstat_p*", "node_vmstat_oom_kill", "node_netstat_*")
)
_GAUGES = globs(("node_netstat_Tcp_CurrEstab", "node_netstat_*_Forwarding"))


class _Sample(msgspec.Struct, gc=False):
    timestamp: str | float
    value: str | float
    name: str
    labels: msgspec.Raw = msgspec.Raw(b"{}")


_parse = typed_parser(_Sample, "a sample of prometheus-kafka-adapter")
_parse_labels = typed_parser(dict[str, str], "a sample with labels of text")
_seconds = lru_cache(1_024)(as_time)  # a scrape's samples share their time


class Format:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics

    def __call__(self, value: bytes, rows: list[Row]) -> None:
        sample = _parse(value)
        spelling = sample.name, bytes(sample.labels)
        try:
            number = float(sample.value)
        except ValueError:
            detail = f"{shown(sample.name)} is {shown(sample.value)}. Send a number, such as 1.5."
            raise RejectedError(Reason.NOT_A_NUMBER, detail) from None
        metric = self._metrics.get(spelling) or self._metrics.remember(spelling, self._metric(*spelling))
        rows.append((metric, _seconds(sample.timestamp) or 0.0, number, 0.0, None))

    def _metric(self, name: str, spelled: bytes) -> Metric | RejectedError:
        labels = _parse_labels(spelled)
        labels.pop("__name__", None)
        is_counter = _COUNTERS.match(name) and not _GAUGES.match(name)
        return self._metrics.make(name, labels, Kind.COUNTER if is_counter else Kind.GAUGE)
