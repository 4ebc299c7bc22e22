"""A metric stream's samples as a rollup's events."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from vetowatch.rollups.definition import FIELDS_BY_KIND
from vetowatch.rollups.increments import Increment, column_name, source_number
from vetowatch.samples.histogram import Histogram
from vetowatch.samples.metric import Kind, Metric
from vetowatch_store.limits import RejectedError
from vetowatch_store.notation import template_parts
from vetowatch_store.settings import RollupSettings
from vetowatch_worker.rollups.reading import Reader, Reading, timed
from vetowatch_worker.shard.intake import Record
from vetowatch_worker.wire.decoders import Decoders, sample_reader
from vetowatch_worker.wire.events import Events
from vetowatch_worker.wire.samples.metrics import Metrics
from vetowatch_worker.wire.samples.reader import Samples

_INCREMENTAL = {*Kind} - {Kind.GAUGE, Kind.COUNTER}


def reader_for(settings: RollupSettings, decoders: Decoders) -> "Reader | SampledReader":
    return (SampledReader if settings.has_samples else Reader)(settings, decoders)


class SampledReader:
    def __init__(self, settings: RollupSettings, decoders: Decoders) -> None:
        self._reader = sample_reader(settings.format, _RollupMetrics(settings, decoders.cache_bytes))
        self._by_kind, self._has_peers = settings.rollup.is_by_kind, settings.rollup.has_peers

    def read(self, records: Sequence[Record], now: float) -> Reading:
        [(samples, is_wanted, errors, skipped)] = self._reader.read([record.value() for record in records], math.inf)
        faults, unsorted = {position: own[0] for position, own in errors.items()}, Events([], [], samples.records)
        samples.times, arrivals, is_timed = timed(records, now, unsorted, (samples.times, {}), is_wanted, faults)
        kept = samples.where(is_wanted & is_timed)
        names = [metric.series.decode() for metric in kept.metrics]
        groups = [metric.group for metric in kept.metrics] if self._has_peers else []
        events, sources = _SampleEvents(kept, self._by_kind), [metric.source for metric in kept.metrics]
        events.skipped = skipped
        usable = (column[is_timed] for column in (samples.times, arrivals, is_wanted))
        return Reading(*usable, events, names, groups, sources, faults)  # type: ignore[call-arg, arg-type]


class _RollupMetrics(Metrics):
    """A metric's `series` is its name in the rollup. Every metric and set of labels is a source of its own."""

    def __init__(self, settings: RollupSettings, most_bytes: int) -> None:
        super().__init__(settings.stream, most_bytes)
        is_unnamed = settings.peers and not settings.values and "{field}" not in settings.peers
        self._peers = template_parts(f"{{field}}/{settings.peers}" if is_unnamed else settings.peers)

    def name(self, metric: Metric) -> str:
        metric.source = repr((metric.name, sorted(metric.labels.items())))
        try:
            metric.group = self.filled(self._peers, metric)
        except RejectedError:  # it lacks the label, and so has no peers
            metric.group = ""
        return self.filled(self.template, metric)


class _SampleEvents(Events):
    """A field is a metric or a label. A rollup without `values` has a field for each kind of metric instead."""

    def __init__(self, samples: Samples, by_kind: bool) -> None:
        super().__init__([], [], samples.records)
        self.samples, self._by_kind = samples, by_kind
        self._rows: dict[str, list[int]] = defaultdict(list)  # by field
        for row, metric in enumerate(samples.metrics):
            self._rows[FIELDS_BY_KIND[metric.kind] if by_kind else metric.name].append(row)
        self._increments = {column_name(field): rows for field, rows in self._rows.items()}

    def __missing__(self, path: str) -> list[Any]:
        samples = self.samples
        column: list[Any] = [None] * len(samples.metrics)
        if path in self._increments:
            for row in self._increments[path]:
                column[row] = self._increment(row) if samples.metrics[row].kind in _INCREMENTAL else None
        elif rows := self._rows.get(path):
            for row, value in zip(rows, samples.values[rows].tolist(), strict=True):
                column[row] = None if samples.histograms[row] else value
        elif not self._by_kind:
            column = [metric.name if path == "__name__" else metric.labels.get(path) for metric in samples.metrics]
        self[path] = column
        return column

    def where(self, is_kept: Any) -> "Events":
        return self if is_kept.all() else _SampleEvents(self.samples.where(is_kept), self._by_kind)

    def _increment(self, row: int) -> Increment | None:
        metric, histogram = self.samples.metrics[row], self.samples.histograms[row]
        start, stamp = max(float(self.samples.starts[row]), 0.0), float(self.samples.times[row])
        if histogram:
            return Increment(metric.kind, source_number(metric.source), histogram)
        if metric.kind is Kind.DELTA or 0 < start < stamp:
            value = float(self.samples.values[row])
            gain = value if metric.kind is Kind.DELTA else value * (stamp - start)
            return Increment(Kind.DELTA, source_number(metric.source), Histogram(gain, 0, (), (), start))
        return None
