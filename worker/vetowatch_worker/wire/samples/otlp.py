"""OpenTelemetry's metrics, in Protobuf or JSON. A point's labels are its resource's attributes and its own.

This module needs the otlp extra.
"""

import codecs
import math
from collections.abc import Hashable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

from opentelemetry.proto.metrics.v1 import metrics_pb2

from vetowatch.runtime.arrays import LARGEST
from vetowatch.samples.histogram import Histogram
from vetowatch.samples.metric import Kind, Metric
from vetowatch_store.limits import MAX_BUCKETS, Reason, RejectedError, checked_labels, shown
from vetowatch_worker.wire.samples.metrics import Metrics
from vetowatch_worker.wire.samples.otlp_schema import JSON, PROTOBUF, Encoding
from vetowatch_worker.wire.samples.reader import Row, fault

_DELTA = (metrics_pb2.AGGREGATION_TEMPORALITY_DELTA, "AGGREGATION_TEMPORALITY_DELTA")
_STALE = metrics_pb2.DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK
_BLANKS = b" \t\r" + codecs.BOM_UTF8  # but no line feed, with which every record in Protobuf begins
_SCALES = range(-10, 21)  # of an exponential histogram
_NANOSECONDS = 1_000_000_000
_TINY = math.ulp(0.0)


class _Scope:
    """The metrics that one library in one process reports."""

    def __init__(self, metrics: Metrics, encoding: Encoding, labels: dict[str, str]) -> None:
        self._metrics, self._encoding, self._labels = metrics, encoding, labels
        self._known: dict[Hashable, Metric | RejectedError] = {}

    def metric(self, name: str, kind: Kind, point: Any, quantile: float | None = None) -> Metric | RejectedError:
        spelling = name, kind, self._encoding.spelling(point.attributes), quantile
        if not (metric := self._known.get(spelling)):
            try:
                own = self._encoding.attributes(spelling[2]) | ({} if quantile is None else {"quantile": f"{quantile}"})
            except RejectedError as error:
                return error.with_traceback(None)
            metric = self._known[spelling] = self._metrics.make(name, self._labels | own, kind)
        return metric


class Format:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics

    def __call__(self, value: bytes, rows: list[Row]) -> None:
        encoding = JSON if value.lstrip(_BLANKS).startswith(b"{") else PROTOBUF
        if not (resources := encoding.parse(value).resource_metrics) and value not in (b"", b"{}"):
            raise RejectedError(
                Reason.BAD_SHAPE, "The value has no resourceMetrics. Give metrics a topic of their own."
            )
        for resource in resources:
            spelled = bytes(resource.resource)
            for library in resource.scope_metrics:
                scope = self._scope(encoding, spelled, library.scope.name)
                for metric in library.metrics:
                    _read_metric(metric, scope, rows)

    def _scope(self, encoding: Encoding, resource: bytes, library: str) -> _Scope:
        if not (scope := self._metrics.get((resource, library))):
            labels = checked_labels(encoding.resource(resource), "A resource") | {"otel.scope.name": library}
            scope = _Scope(self._metrics, encoding, labels)
            self._metrics.remember((resource, library), scope, library, labels)
        return scope


def _read_metric(metric: Any, scope: _Scope, rows: list[Row]) -> None:
    name = metric.name
    if metric.HasField("gauge"):
        _read_numbers(name, Kind.GAUGE, metric.gauge.data_points, scope, rows)
    elif metric.HasField("sum"):
        own = metric.sum
        kind = Kind.DELTA if own.aggregation_temporality in _DELTA else Kind.COUNTER if own.is_monotonic else Kind.GAUGE
        _read_numbers(name, kind, own.data_points, scope, rows)
    elif metric.HasField("histogram"):
        _read_histograms(name, metric.histogram, _explicit_buckets, scope, rows)
    elif metric.HasField("exponential_histogram"):
        _read_histograms(name, metric.exponential_histogram, _exponential_buckets, scope, rows)
    elif metric.HasField("summary"):
        _read_summaries(name, metric.summary.data_points, scope, rows)


def _read_numbers(name: str, kind: Kind, points: Any, scope: _Scope, rows: list[Row]) -> None:
    for point in points:
        value = point.as_double or point.as_int or 0.0
        if point.flags & _STALE or not (value or point.HasField("as_double") or point.HasField("as_int")):
            value = math.nan
        time, start = _times(point)
        rows.append((scope.metric(name, kind, point), time, value, start, None))


def _read_histograms(name: str, data: Any, buckets: Any, scope: _Scope, rows: list[Row]) -> None:
    kind = Kind.HISTOGRAM if data.aggregation_temporality in _DELTA else Kind.CUMULATIVE_HISTOGRAM
    for point in data.data_points:
        metric, (time, start) = scope.metric(name, kind, point), _times(point)
        if point.flags & _STALE:
            rows.append((metric, time, math.nan, start, None))
            continue
        try:
            edges, counts = buckets(point)
            if point.count < 0 or min(counts, default=0) < 0:
                raise ValueError("a count is negative")
        except (ValueError, OverflowError) as error:
            detail = f"{shown(name)} is no valid histogram: {error}. Check the producer."
            rows.append(fault(RejectedError(Reason.BAD_SHAPE, detail)))
            continue
        total = point.sum if point.HasField("sum") and abs(point.sum) <= LARGEST else math.nan
        rows.append((metric, time, point.count, start, Histogram(point.count, total, edges, counts, start, time)))


def _read_summaries(name: str, points: Any, scope: _Scope, rows: list[Row]) -> None:
    """As Prometheus has them, whose summaries they carry."""
    for point in points:
        values = [(f"{name}_count", Kind.COUNTER, None, point.count), (f"{name}_sum", Kind.COUNTER, None, point.sum)]
        values += [(name, Kind.GAUGE, each.quantile, each.value) for each in point.quantile_values]
        time, start = _times(point)
        for own, kind, quantile, value in values:
            known = math.nan if point.flags & _STALE else float(value)
            rows.append((scope.metric(own, kind, point, quantile), time, known, start, None))


def _times(point: Any) -> tuple[float, float]:
    return point.time_unix_nano / _NANOSECONDS or math.nan, point.start_time_unix_nano / _NANOSECONDS


def _explicit_buckets(point: Any) -> tuple[tuple[float, ...], Sequence[int]]:
    if not (counts := point.bucket_counts[:]):
        return (), ()
    if len(counts) != len(point.explicit_bounds) + 1 or len(counts) > MAX_BUCKETS:
        raise ValueError(f"it must have one count more than bounds, and {MAX_BUCKETS:,} at most")
    return _explicit_edges(*point.explicit_bounds[:]), counts


@lru_cache(256)
def _explicit_edges(*bounds: float) -> tuple[float, ...]:
    return _ascending((-math.inf, *bounds, math.inf))


def _exponential_buckets(point: Any) -> tuple[tuple[float, ...], Sequence[int]]:
    """The negative ones, an empty gap, the zero bucket, a gap and the positive ones; a gap only where there is one."""
    positive, negative = point.positive.bucket_counts[:], point.negative.bucket_counts[:]
    if point.scale not in _SCALES or len(positive) + len(negative) > MAX_BUCKETS:
        raise ValueError(f"its scale must be from -10 to 20, and its buckets {MAX_BUCKETS:,} at most")
    above = _powers(point.scale, point.positive.offset, len(positive))
    below = _powers(point.scale, point.negative.offset, len(negative))
    # Values within the zero threshold count as 0, so their bucket is as narrow as can be.
    edges = (*(-edge for edge in reversed(below)), -_TINY, _TINY, *above)
    return edges, [*reversed(negative), *[0] * bool(below), point.zero_count, *[0] * bool(above), *positive]


@lru_cache(1_024)
def _powers(scale: int, offset: int, count: int) -> tuple[float, ...]:
    """The edges of so many buckets. Bucket i lies above base**i, where base = 2**2**-scale."""
    return _ascending((_TINY, *(2.0 ** ((offset + i) * 2.0**-scale) for i in range(count + 1))))[1:] if count else ()


def _ascending(edges: tuple[float, ...]) -> tuple[float, ...]:
    if not all(low < high for low, high in pairwise(edges)):
        raise ValueError("its bounds do not rise")
    return edges
