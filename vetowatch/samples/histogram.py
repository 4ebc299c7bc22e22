"""Histograms with any buckets: their differences, their sums and their quantiles."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate, pairwise
from operator import sub
from typing import NamedTuple


class Histogram(NamedTuple):
    """`counts[i]` values lie between `edges[i]` and `edges[i + 1]`. The outermost edges may be infinite.

    >>> fast, slow = Histogram(8, 40.0, (0, 10), [8]), Histogram(2, 50.0, (10, 20, 40), [1, 1])
    >>> both = Histogram.merged([fast, slow])
    >>> both.events, both.mean, both.quantiles([0.4, 0.95])
    (10, 9.0, [5.0, 30.0])
    """

    events: float
    total: float  # the sum of the values; NaN if it is not known
    edges: tuple[float, ...]
    counts: Sequence[float]
    start: float = 0.0  # when the counting began, if that is known
    time: float = 0.0

    @property
    def mean(self) -> float:
        return self.total / self.events if self.events else math.nan

    def quantiles(self, levels: Sequence[float]) -> list[float]:
        """Values are taken to be spread evenly in their bucket, or to lie at the edge of an open one. NaN if empty."""
        below = [0, *accumulate(self.counts)]
        if not below[-1]:
            return [math.nan] * len(levels)
        found = []
        for level in levels:
            rank = level * below[-1]
            bucket = bisect_left(below, rank, 1) - 1
            low, high = _closed(self.edges[bucket], self.edges[bucket + 1])
            found.append(low + (high - low) * (rank - below[bucket]) / self.counts[bucket])
        return found

    def since(self, earlier: "Histogram") -> "Histogram | None":
        """What a cumulative histogram has gained: all that it holds after a restart; None if it is a repeat or late."""
        is_behind = (self.start, self.events) < (earlier.start, earlier.events)
        if self.time == earlier.time or (self.time < earlier.time and is_behind):
            return None
        gained = list(map(sub, self.counts, earlier._counts_in(self.edges)))
        if self.start != earlier.start or self.events < earlier.events or min(gained, default=0) < 0:
            return self
        return Histogram(
            self.events - earlier.events, self.total - earlier.total, self.edges, gained, earlier.time, self.time
        )

    @staticmethod
    def merged(parts: Sequence["Histogram"]) -> "Histogram":
        """Where their buckets differ, each is split at the others' edges."""
        edges = tuple(sorted({edge for part in parts for edge in part.edges}))
        counts = [0.0] * (len(edges) - 1)
        for part in parts:
            for (low, high), count in zip(pairwise(part.edges), part.counts, strict=True):
                if count:
                    _spread(counts, edges, low, high, count)
        return Histogram(sum(part.events for part in parts), sum(part.total for part in parts), edges, counts)

    def _counts_in(self, edges: Sequence[float]) -> Sequence[float]:
        """In buckets that each hold whole ones of its own, as when an exponential histogram has grown."""
        if edges == self.edges:
            return self.counts
        counts = [0.0] * (len(edges) - 1)
        for high, count in zip(self.edges[1:], self.counts, strict=True):
            if count and counts:
                counts[bisect_left(edges, high, 1, len(counts)) - 1] += count
        return counts


def _closed(low: float, high: float) -> tuple[float, float]:
    """As in Prometheus, a first bucket begins at 0 unless it ends below that."""
    if high == math.inf:
        return (low, low) if low > -math.inf else (math.nan, math.nan)
    return (min(high, 0.0) if low == -math.inf else low), high


def _spread(counts: list[float], edges: Sequence[float], low: float, high: float, count: float) -> None:
    first, stop = bisect_left(edges, low), bisect_left(edges, high)
    if stop == first + 1:
        counts[first] += count
        return
    low, high = _closed(low, high)
    if not low < high:  # an open bucket, whose values count as lying at its edge
        counts[first if edges[stop] == math.inf else stop - 1] += count
        return
    for bucket in range(first, stop):
        overlap = min(edges[bucket + 1], high) - max(edges[bucket], low)
        counts[bucket] += count * max(overlap, 0) / (high - low)
