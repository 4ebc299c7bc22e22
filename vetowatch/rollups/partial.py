"""Partial aggregates: what some of a rollup's records add to its buckets. They merge in any order."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from hashlib import blake2b
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from vetowatch.expressions.columns import column_of, numbers, present
from vetowatch.rollups.definition import Measure, Rollup
from vetowatch.rollups.increments import Increment, column_name, increment_entries
from vetowatch.rollups.measures import Entries, entries, merged
from vetowatch.runtime.arrays import LARGEST, Floats, Ints

Sources = Callable[[Ints], Iterable[str]]  # what tells apart the counters in these rows

_MARGIN = 1e-6  # seconds. A stamp that was meant for a bucket's start may have been rounded to just below it


class Partial(NamedTuple):
    buckets: Ints  # in which any record came, even one that `where` leaves out; in order
    names: list[str]
    groups: dict[str, str]  # of peers, by name
    tables: dict[Measure, Entries]  # merged

    def split(self, bucket: int) -> tuple["Partial", "Partial"]:
        """What comes before this bucket, and the rest."""
        cuts = {measure: table.bucket.searchsorted(bucket) for measure, table in self.tables.items()}
        before = {measure: table.take(slice(cuts[measure])) for measure, table in self.tables.items()}
        after = {measure: table.take(slice(cuts[measure], None)) for measure, table in self.tables.items()}
        return (
            self._replace(buckets=self.buckets[self.buckets < bucket], tables=before),
            self._replace(buckets=self.buckets[self.buckets >= bucket], tables=after),
        )

    def trimmed(self) -> "Partial":
        """Without the names that no entry has."""
        is_used = np.zeros(len(self.names), bool)
        for table in self.tables.values():
            is_used[table.name] = True
        names, positions = [self.names[at] for at in np.flatnonzero(is_used).tolist()], np.cumsum(is_used) - 1
        groups = {name: self.groups[name] for name in names if name in self.groups} if self.groups else {}
        tables = {measure: table._replace(name=positions[table.name]) for measure, table in self.tables.items()}
        return Partial(self.buckets, names, groups, tables)


def buckets_of(stamps: Floats, every: float) -> Ints:
    """Buckets are counted from 1970, UTC."""
    return np.floor((stamps + _MARGIN) / every).astype(np.int64)


def bucket_of(stamp: float, every: float) -> int:
    return int(buckets_of(np.array([stamp]), every)[0])


class Accumulator:
    """Takes records, as columns, and other partials."""

    def __init__(self, rollup: Rollup) -> None:
        self._rollup = rollup
        self._positions: dict[str, int] = defaultdict(count().__next__)  # of names
        self._buckets: list[Ints] = [np.zeros(0, np.int64)]
        self._parts: dict[Measure, list[Entries]] = defaultdict(list)
        self._groups: dict[str, str] = {}
        self.size = 0  # entries that have not been merged

    def note_traffic(self, stamps: Floats) -> None:
        """Of all records, whether they are added or not. Only a bucket with traffic gives a count of 0."""
        self._buckets.append(np.unique(buckets_of(stamps, self._rollup.every)))

    def note_groups(self, memberships: Iterable[tuple[str, str]]) -> None:
        """Pairs of name and group. A name that has several is in the last by the alphabet, whatever their order."""
        for name, group in memberships:
            self._groups[name] = max(group, self._groups.get(name, group))

    def add(self, names: Sequence[str], stamps: Floats, columns: Mapping[str, Any], sources: Sources) -> None:
        """These records have passed `where`. What is not a finite number counts as missing."""
        buckets, positions = buckets_of(stamps, self._rollup.every), self._place(names)
        values = {field: numbers(column_of(columns, field)) for field in self._rollup.numbers}
        for measure in self._rollup.measures:
            kind, fields, where = measure
            counted = where.mask(columns) if where else np.ones(len(stamps), bool)
            if kind == "increments":
                column = column_of(columns, column_name(fields[0]))
                rows = np.flatnonzero(counted & np.array([type(own) is Increment for own in column], bool))
                found = [column[row] for row in rows.tolist()]
                self._keep(measure, increment_entries(buckets[rows], positions[rows], stamps[rows], found))
                continue
            if fields:
                has = [np.abs(values[f]) <= LARGEST if f in values else present(column_of(columns, f)) for f in fields]
                counted = counted & np.any(has, axis=0)
            rows = np.flatnonzero(counted)
            own = stamps if kind == "count" else values[fields[0]]
            part = entries(kind, buckets[rows], positions[rows], own[rows], stamps[rows])
            self._keep(measure, part._replace(key=_hashed(sources(rows))) if kind == "rate" else part)

    def merge(self, other: Partial) -> None:
        positions = self._place(other.names)
        self._buckets.append(other.buckets)
        self.note_groups(other.groups.items())
        for measure, table in other.tables.items():
            self._keep(measure, table._replace(name=positions[table.name]))

    def partial(self) -> Partial:
        """Of all so far. This also frees the memory that unmerged entries take."""
        tables = {measure: merged(measure.kind, parts) for measure, parts in self._parts.items()}
        self._parts.update({measure: [table] for measure, table in tables.items()})
        self._buckets, self.size = [np.unique(np.concatenate(self._buckets))], 0
        return Partial(self._buckets[0], list(self._positions), dict(self._groups), tables)

    def _place(self, names: Sequence[str]) -> Ints:
        return np.fromiter(map(self._positions.__getitem__, names), np.int64, len(names))

    def _keep(self, measure: Measure, part: Entries) -> None:
        self._parts[measure].append(part)
        self.size += len(part.bucket)


def _hashed(sources: Iterable[str]) -> Ints:
    digests = (blake2b(source.encode(errors="surrogatepass"), digest_size=8).digest() for source in sources)
    return np.frombuffer(b"".join(digests), "<i8")
