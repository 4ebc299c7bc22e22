"""The rate of a name's counters. Each source, such as a pod, is followed on its own, and their rates are added."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise
from operator import itemgetter

import numpy as np
from msgspec import Struct

from vetowatch.rollups.measures import Entries

JITTER = 1.1  # of the time between two samples
_YOUNG = 2.0  # buckets' worth of its name's rate. A counter that is first seen below this has just started from 0
_KEPT_SECONDS, _KEPT_BUCKETS = 3_600.0, 10  # a silent source is remembered for the longer of these

Sample = tuple[float, float]  # stamp, counter


class Counters(Struct, array_like=True):
    """Those of one name."""

    latest: dict[int, Sample] = {}  # by source
    rate: float = 0.0  # in its last bucket


def rates(
    known: dict[str, Counters], table: Entries, names: list[str], every: float, notes: Counter[str]
) -> Iterator[tuple[int, int, float]]:
    """Bucket, name and rate per second. `known` has what earlier buckets left, and is brought up to date."""
    table = table.take(np.lexsort((table.b, table.a, table.key, table.name, table.bucket)))
    rows = zip(*(column.tolist() for column in table), strict=True)
    for (bucket, name), of_name in groupby(rows, itemgetter(0, 1)):
        counters = known[names[name]] = _remembered(known.get(names[name], Counters()), bucket, every)
        found = []
        for source, of_source in groupby(of_name, itemgetter(2)):
            distinct = {(stamp, counter) for *_, stamp, counter in of_source}
            samples = list(dict(sorted(distinct)).items())
            notes["clashing samples"] += len(distinct) - len(samples)
            found.append(_rate(counters, source, samples, (bucket + 1) * every, every))
            counters.latest[source] = samples[-1]
        if usable := [rate for rate in found if rate is not None]:
            counters.rate = math.fsum(usable)
            yield bucket, name, counters.rate


def forget(known: dict[str, Counters], bucket: int, every: float) -> dict[str, Counters]:
    return {name: kept for name, own in known.items() if (kept := _remembered(own, bucket, every)).latest}


def oldest_kept(bucket: int, every: float) -> float:
    return bucket * every - max(_KEPT_SECONDS, _KEPT_BUCKETS * every)


def _remembered(counters: Counters, bucket: int, every: float) -> Counters:
    oldest = oldest_kept(bucket, every)
    latest = {source: sample for source, sample in counters.latest.items() if sample[0] >= oldest}
    return Counters(latest, counters.rate if latest else 0.0)


def _rate(counters: Counters, source: int, samples: list[Sample], end: float, every: float) -> float | None:
    """A source's increase is spread over the time between its samples, or over the bucket if it came or went in it.

    The first keeps the rate steady when buckets get unequal numbers of samples. The second keeps a pod and the one
    that replaces it from both counting in full.
    """
    if previous := counters.latest.get(source):
        span = samples[-1][0] - previous[0]
        lasts = end - samples[-1][0] <= JITTER * span / len(samples)
        return _increase([previous, *samples]) / (span if lasts else max(span, every))
    if counters.rate and samples[0][1] <= _YOUNG * every * counters.rate:
        return (samples[0][1] + _increase(samples)) / every
    return _increase(samples) / (samples[-1][0] - samples[0][0]) if len(samples) > 1 else None


def _increase(samples: list[Sample]) -> float:
    """A counter that falls has restarted from 0."""
    return sum(after - before if after >= before else after for (_, before), (_, after) in pairwise(samples))
