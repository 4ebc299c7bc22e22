"""Which series a partition has, and where each lives."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vetowatch.limits.plan import Plan, plan_for
from vetowatch.runtime.arrays import Ints, int_array
from vetowatch_store.formats import BUCKET
from vetowatch_store.settings import SeriesSettings, Settings
from vetowatch_worker.shard.cohort import Cohort
from vetowatch_worker.shard.directory import Directory
from vetowatch_worker.shard.grouping import runs, stable_order

SLOT_BITS = 32
SLOT_MASK = (1 << SLOT_BITS) - 1


class Place(NamedTuple):
    cohort: Cohort
    slot: int

    @property
    def number(self) -> int:
        return int(self.cohort.ledger["number"][self.slot])

    @property
    def name(self) -> str:
        return self.cohort.names[self.slot]


class Roster:
    """A *handle* packs a cohort's index and a slot into one integer, so that many look-ups make an array."""

    def __init__(self, settings: Settings) -> None:
        self.cohorts: list[Cohort] = []
        self.handles: dict[bytes, int] = {}  # by name, in UTF-8
        self.directory = Directory(self.handles)
        self.buckets: dict[int, dict[int, int]] = defaultdict(dict)  # handles by bucket and number
        self._settings = settings
        self._by_plan: dict[tuple[Plan, tuple[str, ...]], Cohort] = {}
        self._by_pattern: dict[tuple[SeriesSettings, tuple[str, ...]], Cohort] = {}

    def by_key(self, key: bytes) -> Place | None:
        return self._place(self.handles.get(key))

    def by_number(self, number: int) -> Place | None:
        return self._place(self.buckets.get(number // BUCKET, {}).get(number))

    def handles_in(self, bucket: int, numbers: Ints) -> Ints:
        """Those of these series of one bucket; −1 for one that has gone."""
        members, by_remainder = self.buckets.get(bucket, {}), np.full(BUCKET, -1)
        by_remainder[int_array(members, len(members)) % BUCKET] = int_array(members.values(), len(members))
        return by_remainder[numbers % BUCKET]

    def cohort(self, plan: Plan, regressors: tuple[str, ...]) -> Cohort:
        if (plan, regressors) not in self._by_plan:
            self.cohorts.append(Cohort(len(self.cohorts), plan, regressors))
            self._by_plan[plan, regressors] = self.cohorts[-1]
        return self._by_plan[plan, regressors]

    def wanted_cohort(self, name: str, regressors: tuple[str, ...]) -> Cohort:
        """Where today's settings put this series."""
        pattern = self._settings.for_series(name)
        if (pattern, regressors) not in self._by_pattern:
            self._by_pattern[pattern, regressors] = self.cohort(plan_for(pattern.monitor, len(regressors)), regressors)
        return self._by_pattern[pattern, regressors]

    def enrol(self, place: Place, name: str, number: int, seq: int, seen: float, closeness: float = 0.0) -> None:
        pattern = self._settings.for_series(name)
        entry = (number, seq, seen, closeness, 0, -1, 0, pattern.stale_seconds, pattern.expire_seconds, 0)
        self._file(place, name, number, entry)

    def move(self, place: Place) -> Place:
        """Put a series that is between epochs under today's settings."""
        source, name, number = place.cohort, place.name, place.number
        target = self.wanted_cohort(name, source.panel.regressors)
        moved = Place(target, target.panel.adopt(source.panel, place.slot))
        self._file(moved, name, number, source.ledger[place.slot])
        source.strike(place.slot)
        return moved

    def remove(self, place: Place) -> None:
        bucket = place.number // BUCKET
        del self.handles[place.name.encode()], self.buckets[bucket][place.number]
        self.directory.note(place.name.encode())
        if not self.buckets[bucket]:
            del self.buckets[bucket]
        place.cohort.panel.remove(place.slot)
        place.cohort.strike(place.slot)

    def split(self, handles: Ints) -> Iterator[tuple[Cohort, Ints, Ints]]:
        """For each cohort among `handles`: their positions, and their slots. Negative ones are left out.

        They come by slot, and each slot's in their own order, so that state is read from one end to the other.
        """
        if not len(handles):
            return
        order = stable_order(handles)
        ordered = handles[order]
        indexes, bounds = runs(ordered, 1 << SLOT_BITS)
        for index, (start, stop) in zip(indexes.tolist(), pairwise(bounds.tolist()), strict=True):
            if index >= 0:
                yield self.cohorts[index], order[start:stop], ordered[start:stop] & SLOT_MASK

    def _file(self, place: Place, name: str, number: int, entry: object) -> None:
        place.cohort.enrol(place.slot, name, entry)
        handle = place.cohort.index << SLOT_BITS | place.slot
        self.handles[key := name.encode()] = self.buckets[number // BUCKET][number] = handle
        self.directory.note(key)

    def _place(self, handle: int | None) -> Place | None:
        return None if handle is None else Place(self.cohorts[handle >> SLOT_BITS], handle & SLOT_MASK)
