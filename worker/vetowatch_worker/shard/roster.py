"""Which series a partition has, and where each lives."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise, repeat
from typing import Any, NamedTuple

import numpy as np

from vetowatch.limits.plan import Plan, plan_for
from vetowatch.model.pauses import are_paused
from vetowatch.runtime.arrays import Floats, Ints, Records, int_array
from vetowatch.samples.metric import RATE_SUFFIX
from vetowatch_store.formats import BUCKET
from vetowatch_store.policy import Policy
from vetowatch_store.settings import SeriesSettings, Settings
from vetowatch_worker.shard.cohort import Batch, Cohort
from vetowatch_worker.shard.grouping import runs, stable_order
from vetowatch_worker.shard.nursery import Nursery

SLOT_BITS = 32
SLOT_MASK = (1 << SLOT_BITS) - 1
_NAME_COPIES = 2  # as text, and as a key
_REGRESSOR_BYTES = 70  # what Python adds to each name
_NOTES = ("stale_seconds", "expire_seconds", "untrained_seconds", "pauses")  # in the ledger
_NO_PAUSES: tuple[Sequence[str], str] = ((), "UTC")


class Place(NamedTuple):
    cohort: Cohort
    slot: int

    @property
    def number(self) -> int:
        return int(self.cohort.ledger["number"][self.slot])

    @property
    def name(self) -> str:
        return self.cohort.names[self.slot]

    @property
    def regressors(self) -> tuple[str, ...]:
        return self.cohort.regressors[self.slot]


def footprint(cohort: Cohort, name: str, regressors: tuple[str, ...]) -> int:
    """The bytes that such a series takes."""
    own = sum(_REGRESSOR_BYTES + len(regressor.encode()) for regressor in regressors)
    return cohort.series_bytes + _NAME_COPIES * len(name.encode()) + own


@lru_cache(1_024)
def _shared(regressors: tuple[str, ...]) -> tuple[str, ...]:
    """One copy for all the series that have these."""
    return regressors


class Roster:
    """A *handle* packs a cohort's index and a slot into one integer, so that many look-ups make an array."""

    def __init__(self, settings: Settings, topic: str) -> None:
        self.cohorts: list[Cohort] = []
        self.handles: dict[bytes, int] = {}  # by name, in UTF-8
        self.blocks: dict[int, dict[int, int]] = defaultdict(dict)  # handles by block and number
        self.bytes = 0  # that the series take of the memory budget
        self.policy, self._has_samples = Policy(settings), settings.for_topic(topic).has_samples
        self._pauses: dict[tuple[Sequence[str], str], int] = {_NO_PAUSES: 0}  # windows and their zone, numbered
        self._by_plan: dict[Plan, Cohort] = {}
        self._nurseries: dict[Cohort, Nursery] = {}  # by the cohort that its series grow into
        self._by_pattern: dict[tuple[SeriesSettings, int, bool], Cohort] = {}

    def by_key(self, key: bytes) -> Place | None:
        return self._place(self.handles.get(key, -1))

    def find(self, keys: Sequence[Any]) -> Ints:
        """Their handles; −1 for those that are unknown."""
        return int_array(map(self.handles.get, keys, repeat(-1)), len(keys))

    def by_number(self, number: int) -> Place | None:
        return self._place(self.handle_of(number))

    def handle_of(self, number: int) -> int:
        """−1 for a series that has gone."""
        return self.blocks.get(number // BUCKET, {}).get(number, -1)

    def handles_in(self, block: int, numbers: Ints) -> Ints:
        """Those of these series of one block; −1 for one that has gone."""
        members, by_remainder = self.blocks.get(block, {}), np.full(BUCKET, -1)
        by_remainder[int_array(members, len(members)) % BUCKET] = int_array(members.values(), len(members))
        return by_remainder[numbers % BUCKET]

    def cohort(self, plan: Plan) -> Cohort:
        if plan not in self._by_plan:
            self.cohorts.append(Cohort(len(self.cohorts), plan))
            self._by_plan[plan] = self.cohorts[-1]
        return self._by_plan[plan]

    def nursery(self, cohort: Cohort) -> Nursery:
        """For the series that are to grow into this cohort."""
        if cohort not in self._nurseries:
            self._nurseries[cohort] = Nursery(len(self.cohorts), cohort.plan)
            self.cohorts.append(self._nurseries[cohort])
        return self._nurseries[cohort]

    def wanted_cohort(self, name: str, width: int) -> Cohort:
        """Where today's settings put this series, once it has a monitor."""
        pattern, is_counter = self.policy.for_series(name), self._has_samples and name.endswith(RATE_SUFFIX)
        if (kind := (pattern, width, is_counter)) not in self._by_pattern:
            monitor = replace(pattern.monitor, transform="rate") if is_counter else pattern.monitor
            self._by_pattern[kind] = self.cohort(plan_for(replace(monitor, pause=()), width))
        return self._by_pattern[kind]

    def enrol(
        self, place: Place, name: str, regressors: tuple[str, ...], number: int, seq: int, seen: float, closeness: float
    ) -> None:
        (*timing, pauses), size = self._notes(name), footprint(place.cohort, name, regressors)
        entry = (number, seq, seen, closeness, 0, -1, 0, *timing, hash(regressors), size, 0, pauses)
        self._file(place, name, _shared(regressors), number, entry)
        self.bytes += size

    def renew_notes(self, place: Place) -> bool:
        """Those that follow from the policy. Returns whether the one that is stored has changed."""
        entry = place.cohort.ledger[place.slot]
        stale_seconds = entry["stale_seconds"]
        for field, value in zip(_NOTES, self._notes(place.name), strict=True):
            entry[field] = value
        return bool(entry["stale_seconds"] != stale_seconds)

    def are_paused(self, cohort: Cohort, slots: Ints, stamps: Floats) -> Records:
        """Each slot at its time. Pauses are no part of a plan, so that making one moves no series."""
        paused = np.zeros(len(slots), bool)
        if len(self._pauses) > 1:
            sets, known = cohort.ledger["pauses"][slots], list(self._pauses)
            for own in np.unique(sets[sets > 0]).tolist():
                windows, zone = known[own]
                paused[sets == own] = are_paused(windows, zone, stamps[sets == own])
        return paused

    def charge(self, place: Place, more: int) -> None:
        place.cohort.ledger["bytes"][place.slot] += more
        self.bytes += more

    def shortfall(self, place: Place, cohort: Cohort) -> int:
        """How many more bytes than it has been charged this series would take in that cohort."""
        return footprint(cohort, place.name, place.regressors) - int(place.cohort.ledger["bytes"][place.slot])

    def settle_in(self, cohort: Cohort, batch: Batch) -> list[tuple[Cohort, Batch]]:
        """The batch in parts, each with its cohort, once the series that it takes beyond a nursery have left that."""
        if not (isinstance(cohort, Nursery) and len(grown := cohort.outgrown(batch.slots))):
            return [(cohort, batch)]
        target, slots = self._promote(cohort, grown)
        has_left = np.isin(batch.slots, grown)
        young, moved = batch.take(np.flatnonzero(~has_left)), batch.take(np.flatnonzero(has_left))
        parts = [(target, moved._replace(slots=slots[np.searchsorted(grown, moved.slots)]))]
        return [(cohort, young), *parts] if len(young.slots) else parts

    def with_monitor(self, place: Place) -> Place:
        """Take a series out of the nursery, if it is in one."""
        if not isinstance(place.cohort, Nursery):
            return place
        target, slots = self._promote(place.cohort, np.array([place.slot]))
        return Place(target, int(slots[0]))

    def move(self, place: Place) -> Place:
        """Put a series that is training or between epochs under today's settings."""
        source, slot = place
        target = self.wanted_cohort(place.name, source.plan.width)
        if isinstance(source, Nursery) and source.counts[slot] <= (nursery := self.nursery(target)).capacity:
            moved = Place(nursery, nursery.add())
            nursery.keep(np.full(source.counts[slot], moved.slot), *source.rows_of(np.array([slot])))
            self._copy_notes(place, moved)
            source.remove(slot)
            return moved
        source, slot = place = self.with_monitor(place)
        return self.refile(place, Place(target, target.panel.adopt(source.panel, slot)))

    def refile(self, old: Place, new: Place) -> Place:
        """A series whose state has moved from one panel to another."""
        self._copy_notes(old, new)
        old.cohort.strike(old.slot)
        return new

    def remove(self, place: Place) -> None:
        block = place.number // BUCKET
        del self.handles[place.name.encode()], self.blocks[block][place.number]
        if not self.blocks[block]:
            del self.blocks[block]
        self.bytes -= int(place.cohort.ledger["bytes"][place.slot])
        place.cohort.remove(place.slot)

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

    def _promote(self, nursery: Nursery, slots: Ints) -> tuple[Cohort, Ints]:
        """Give these series monitors, which replay their rows. Returns their new cohort and slots."""
        target = self.cohort(nursery.plan)
        new = np.array([target.add() for _ in slots])
        target.panel.step(new.repeat(nursery.counts[slots]), *nursery.rows_of(slots))
        for old, slot in zip(slots.tolist(), new.tolist(), strict=True):
            self._copy_notes(Place(nursery, old), Place(target, slot))
            nursery.remove(old)
        return target, new

    def _notes(self, name: str) -> tuple[float, float, float, int]:
        own = self.policy.for_series(name)
        pauses = (own.monitor.pause, own.monitor.timezone) if own.monitor.pause else _NO_PAUSES
        number = self._pauses.setdefault(pauses, len(self._pauses))
        return own.stale_seconds, own.expire_seconds, own.untrained_seconds, number

    def _copy_notes(self, old: Place, new: Place) -> None:
        self.charge(old, self.shortfall(old, new.cohort))
        self._file(new, old.name, old.regressors, old.number, old.cohort.ledger[old.slot])

    def _file(self, place: Place, name: str, regressors: tuple[str, ...], number: int, entry: object) -> None:
        place.cohort.enrol(place.slot, name, regressors, entry)
        handle = place.cohort.index << SLOT_BITS | place.slot
        self.handles[name.encode()] = self.blocks[number // BUCKET][number] = handle

    def _place(self, handle: int) -> Place | None:
        return None if handle < 0 else Place(self.cohorts[handle >> SLOT_BITS], handle & SLOT_MASK)
