"""How each kind of measure is kept, merged and read.

Every kind is a table of entries. Merging combines those with the same bucket, name and key, and gives the same bits in
any order and grouping. So it does not matter how records were spread over partitions, workers and checkpoints.

| kind | key | a | b |
|---|---|---|---|
| count | | records | |
| sum | a range of exponents | the high bits' sum | the low bits' sum |
| min, max | | the value, negated for min | |
| last | | the stamp | the value |
| quantile | the value, rounded | its weight | |
| rate | the source | the stamp | the counter. These are samples, and are not combined |
| increments | | | samples of histograms and delta sums, as `increments` lays them out |
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vetowatch.runtime.arrays import Floats, Ints

_DROPPED_BITS = 52 - 7  # of a double's mantissa. Rounding to 7 errs by 0.4% at most, and keeps integers up to 256
_EXPONENTS = 8  # that share a key. A value then spans 60 bits, and 2²³ halves of 30 bits add up without rounding
_LOW_BITS = 23  # below its key's lowest exponent, where a value is cut in two


class Entries(NamedTuple):
    bucket: Ints  # its start, over its length
    name: Ints  # a position in a list of names
    key: Ints
    a: Floats
    b: Floats

    def take(self, rows: Ints | slice) -> "Entries":
        return Entries(*(column[rows] for column in self))  # type: ignore[arg-type]


def entries(
    kind: str, bucket: Ints, name: Ints, values: Floats, stamps: Floats, weights: Floats | None = None
) -> Entries:
    """One for each value. With `weights`, a count or a sketch takes each value so many times."""
    no_key, nothing = np.zeros(len(values), np.int64), np.zeros(len(values))
    weights = np.ones(len(values)) if weights is None else weights
    match kind:
        case "count":
            return Entries(bucket, name, no_key, weights, nothing)
        case "sum":
            key = np.frexp(values)[1] // _EXPONENTS
            cut = key * _EXPONENTS - _LOW_BITS
            high = np.ldexp(np.rint(np.ldexp(values, -cut)), cut)
            return Entries(bucket, name, key.astype(np.int64), high, values - high)
        case "min" | "max":
            return Entries(bucket, name, no_key, (values if kind == "max" else -values) + 0.0, nothing)
        case "quantile":
            rounded = (np.abs(values).view(np.int64) + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS
            return Entries(bucket, name, np.where(values < 0, -rounded, rounded), weights, nothing)
    return Entries(bucket, name, no_key, stamps, values)


def merged(kind: str, parts: Sequence[Entries]) -> Entries:
    """Sorted by bucket, name and key."""
    whole = Entries(*map(np.concatenate, zip(*parts, strict=True)))
    if not len(whole.bucket):
        return whole
    whole = whole.take(_order(whole.bucket, whole.name, whole.key))
    if kind in ("rate", "increments"):
        return whole
    starts = _starts(whole.bucket, whole.name, whole.key)
    if kind in ("min", "max", "last"):
        a = np.maximum.reduceat(whole.a, starts)
        is_greatest = whole.a == a.repeat(np.diff(starts, append=len(whole.a)))
        b = np.maximum.reduceat(np.where(is_greatest, whole.b, -np.inf), starts)
    else:
        a, b = np.add.reduceat(whole.a, starts), np.add.reduceat(whole.b, starts)
    return Entries(whole.bucket[starts], whole.name[starts], whole.key[starts], a, b)


def results(kind: str, table: Entries, level: float) -> tuple[Ints, Ints, Floats]:
    """Buckets, names and results, of a merged table that is not empty. Rates are read by `counters`."""
    starts = _starts(table.bucket, table.name)
    match kind:
        case "sum":
            terms, edges = np.c_[table.a, table.b].ravel().tolist(), [*(2 * starts).tolist(), None]
            found = np.array([math.fsum(terms[start:stop]) for start, stop in pairwise(edges)])
        case "quantile":
            found = _quantiles(table, starts, level)
        case _:
            found = {"min": 0.0 - table.a, "last": table.b}.get(kind, table.a)
    return table.bucket[starts], table.name[starts], found


def _quantiles(table: Entries, starts: Ints, level: float) -> Floats:
    """Between the two nearest order statistics, as NumPy's and pandas' are by default."""
    values = np.sign(table.key) * (np.abs(table.key) << _DROPPED_BITS).view(np.float64)
    passed, lasts = np.cumsum(table.a), np.r_[starts[1:], len(values)] - 1
    before = np.r_[0.0, passed[lasts[:-1]]]
    rank = level * np.maximum(passed[lasts] - before - 1, 0)
    lower, upper = (
        values[np.minimum(passed.searchsorted(before + whole, "right"), lasts)]
        for whole in (np.floor(rank), np.ceil(rank))
    )
    return np.asarray(lower + (rank - np.floor(rank)) * (upper - lower))


def _starts(*columns: Ints) -> Ints:
    """Of the runs of equal rows."""
    return np.flatnonzero(np.r_[True, np.any([column[1:] != column[:-1] for column in columns], axis=0)])


def _order(*columns: Ints) -> Ints:
    """Sorting one number for each row is several times faster than sorting by each column."""
    spans = [int(column.max()) - int(column.min()) + 1 for column in columns]
    if math.prod(spans) >= 2**63:
        return np.lexsort(columns[::-1])
    joint = np.zeros(len(columns[0]), np.int64)
    for column, span in zip(columns, spans, strict=True):
        joint = joint * span + (column - column.min())
    return joint.argsort()
