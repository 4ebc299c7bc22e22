"""Histograms and delta sums in a rollup: what each source has gained in a bucket, added up over a name's sources.

A source's samples may lie on any partition, so they are differenced only when their bucket closes. Until then each is
a run of entries, one for each of its numbers. Their key is a hash of the sample with the number's position, and their
`a` is its stamp. So they sort into their order, and a repeated sample coincides with the first.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from hashlib import blake2b
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from vetowatch.rollups.counters import JITTER, oldest_kept
from vetowatch.rollups.measures import Entries
from vetowatch.runtime.arrays import Floats, Ints
from vetowatch.samples.histogram import Histogram
from vetowatch.samples.metric import Kind

_POSITIONS = 1 << 13  # more than a sample has numbers
_KINDS = (Kind.DELTA, Kind.HISTOGRAM, Kind.CUMULATIVE_HISTOGRAM)  # stored by position

Latest = dict[int, Histogram]  # one name's latest samples, by source


class Increment(NamedTuple):
    """A delta sum is a histogram that has only `events`."""

    kind: Kind
    source: int  # of 48 bits, so that a float holds it
    histogram: Histogram


class Gain(NamedTuple):
    """Of one name in one bucket."""

    bucket: int
    name: int
    rate: float  # events a second
    histogram: Histogram | None  # None for delta sums

    def result(self, kind: str, level: float) -> float:
        """As a measure of this kind would give it from the events themselves. NaN if it is not known."""
        if kind == "rate" or not (own := self.histogram):
            return self.rate if kind == "rate" else math.nan
        return own.quantiles([level])[0] if kind == "quantile" else own.events if kind == "count" else own.total


def column_name(field: str) -> str:
    """Of the column that holds a field's increments. No expression can spell it."""
    return f"`{field}"


def source_number(source: str) -> int:
    return int.from_bytes(blake2b(source.encode(errors="surrogatepass"), digest_size=6).digest())


def increment_entries(bucket: Ints, name: Ints, stamps: Floats, increments: Sequence[Increment]) -> Entries:
    runs = [
        [_KINDS.index(kind), source, own.events, own.total, own.start, *own.counts, *own.edges]
        for kind, source, own in increments
    ]
    lengths = np.array(list(map(len, runs)), np.int64)
    numbers, stops = np.fromiter(chain.from_iterable(runs), float, lengths.sum()), lengths.cumsum()
    digests = (blake2b(numbers[slice(*span)].data, digest_size=8).digest() for span in pairwise([0, *stops.tolist()]))
    hashes = np.frombuffer(b"".join(digests), "<i8") ^ stamps.view(np.int64) * _POSITIONS
    keys = (hashes // _POSITIONS * _POSITIONS - (stops - lengths)).repeat(lengths) + np.arange(len(numbers))
    return Entries(bucket.repeat(lengths), name.repeat(lengths), keys, stamps.repeat(lengths), numbers)


def gains(known: dict[str, Latest], table: Entries, names: list[str], every: float, notes: Counter[str]) -> list[Gain]:
    """`known` has what earlier buckets left, and is brought up to date."""
    cells: dict[tuple[int, int], dict[int, list[Increment]]] = defaultdict(lambda: defaultdict(list))
    for bucket, name, increment in _increments(table):
        cells[bucket, name][increment.source].append(increment)
    found = []
    for (bucket, name), by_source in cells.items():
        latest = known[names[name]] = _remembered(known.get(names[name], {}), bucket, every)
        rates, parts = [], []
        for source, own in sorted(by_source.items()):
            is_known = source in latest
            if gained := list(_gained(latest, own, (bucket - 1) * every, notes)):
                rates.append(_rate(gained, is_known, (bucket + 1) * every, every))
                parts += gained
        has_buckets = any(own[0].kind.is_histogram for own in by_source.values())
        whole = (Histogram.merged(parts) if parts else _UNKNOWN) if has_buckets else None
        found.append(Gain(bucket, name, math.fsum(rates) if rates else math.nan, whole))
    return found


def forget_increments(known: dict[str, Latest], bucket: int, every: float) -> dict[str, Latest]:
    return {name: kept for name, own in known.items() if (kept := _remembered(own, bucket, every))}


_UNKNOWN = Histogram(math.inf, math.nan, (), ())  # a count of NaN would be taken for none at all, and become 0


def _remembered(latest: Latest, bucket: int, every: float) -> Latest:
    return {source: own for source, own in latest.items() if own.time >= oldest_kept(bucket, every)}


def _increments(table: Entries) -> Iterator[tuple[int, int, Increment]]:
    """Of a merged table."""
    is_new = np.any([column[1:] != column[:-1] for column in table[:3]], axis=0)
    table = table.take(np.flatnonzero(np.r_[True, is_new]))
    for start, stop in pairwise([*np.flatnonzero(table.key % _POSITIONS == 0).tolist(), None]):
        kind, source, events, total, began, *rest = table.b[start:stop].tolist()
        counts, edges = rest[: len(rest) // 2], tuple(rest[len(rest) // 2 :])
        histogram = Histogram(events, total, edges, counts, began, float(table.a[start]))
        yield int(table.bucket[start]), int(table.name[start]), Increment(_KINDS[int(kind)], int(source), histogram)


def _gained(latest: Latest, samples: list[Increment], recently: float, notes: Counter[str]) -> Iterator[Histogram]:
    """A cumulative histogram's first sample counts only if its source has started `recently`."""
    for kind, source, histogram in sorted(samples, key=lambda sample: sample.histogram.time):
        earlier = latest.get(source)
        if earlier and earlier.time == histogram.time:
            notes["clashing samples"] += 1
        elif kind is not Kind.CUMULATIVE_HISTOGRAM:
            latest[source] = Histogram(0, 0, (), (), time=histogram.time)
            yield histogram if 0 < histogram.start < histogram.time or not earlier else _after(earlier, histogram)
        elif gain := histogram.since(earlier) if earlier else histogram:
            latest[source] = histogram
            if earlier or histogram.start >= recently:
                yield gain


def _after(earlier: Histogram, histogram: Histogram) -> Histogram:
    return histogram._replace(start=earlier.time)


def _rate(gained: list[Histogram], is_known: bool, end: float, every: float) -> float:
    """As with a counter: over the time that the samples span, or over the bucket if their source came or went in it."""
    span = gained[-1].time - gained[0].start if gained[0].start else every
    lasts = is_known and end - gained[-1].time <= JITTER * span / len(gained)
    return math.fsum(own.events for own in gained) / (span if lasts else max(span, every))
