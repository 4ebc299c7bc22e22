"""Which series a fleet has. That seldom changes, so what is worked out from their names is kept until it does."""

from functools import cached_property, lru_cache, partial

import numpy as np

from vetowatch.runtime.arrays import Ints, Records
from vetowatch_store.search import Dialect, matcher
from vetowatch_store.sql.database import Cursor

_NUMBER_BITS = 40


class FleetNames:
    """Each array has a value for each series."""

    def __init__(self, partitions: Ints, numbers: Ints, names: Records) -> None:
        self.partitions, self.numbers, self.names = partitions, numbers, names
        self.found = lru_cache(16)(partial(_found, names))
        identities = (partitions << _NUMBER_BITS) + numbers
        order = identities.argsort(kind="stable")
        self._sorted, self._order = np.append(identities[order], np.iinfo(np.int64).max), np.append(order, -1)

    @cached_property
    def ranks(self) -> Ints:
        """By name."""
        names, ranks = self.names.tolist(), np.empty(len(self.names), np.int64)
        ranks[sorted(range(len(names)), key=names.__getitem__)] = np.arange(len(names))
        return ranks

    def positions(self, partitions: Ints, numbers: Ints) -> Ints:
        """−1 for a series that has gone."""
        at = np.searchsorted(self._sorted, wanted := (partitions << _NUMBER_BITS) + numbers)
        return np.where(self._sorted[at] == wanted, self._order[at], -1)


def _found(names: Records, text: str, dialect: Dialect) -> Records:
    if not text:
        return np.ones(len(names), bool)
    return np.fromiter(map(matcher(text, dialect), names.tolist()), bool, len(names))


class NameCache:
    """Names never change, so only new ones are fetched."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Ints, Records]] = {}  # by partition: numbers and their names
        self._latest: FleetNames | None = None

    def of(self, cursor: Cursor, members: dict[tuple[int, int], Ints]) -> FleetNames:
        """`members` has the numbers of the series, by their partition's id and its next number."""
        for (partition, next_number), own in members.items():
            self._fetch(cursor, partition, next_number, own)
        partitions = np.repeat([partition for partition, _ in members], list(map(len, members.values()))).astype(int)
        numbers = np.concatenate([np.zeros(0, np.int64), *members.values()])
        fleet = self._latest
        if not (fleet and np.array_equal(fleet.numbers, numbers) and np.array_equal(fleet.partitions, partitions)):
            known = (self._known[partition] for partition, _ in members)
            names = [names[at.searchsorted(own)] for (at, names), own in zip(known, members.values(), strict=True)]
            fleet = self._latest = FleetNames(partitions, numbers, np.concatenate([np.zeros(0, object), *names]))
        return fleet

    def _fetch(self, cursor: Cursor, partition: int, next_number: int, wanted: Ints) -> None:
        nothing = (np.zeros(0, np.int64), np.zeros(0, object))
        numbers, names = self._known.get(partition, nothing)
        if numbers[-1:].sum() >= next_number or len(numbers) > 2 * len(wanted) + 1_000:
            numbers, names = nothing  # the database was restored, or most of these series have gone
        if wanted.max(initial=0) > (highest := int(numbers[-1:].sum())):
            [(new_numbers, new_names)] = cursor.execute(
                """SELECT json_agg(number ORDER BY number) AS numbers, json_agg(name ORDER BY number) AS names
                   FROM series WHERE partition_id = %s AND number > %s""",
                (partition, highest),
            ).fetchall()
            numbers, names = np.r_[numbers, new_numbers], np.r_[names, np.array(new_names, object)]
            self._latest = None
        self._known[partition] = numbers, names
