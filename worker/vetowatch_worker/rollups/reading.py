"""From a run of records to the events that a rollup wants, with their times and names. Nothing is changed here."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vetowatch.expressions.columns import numbers
from vetowatch.present.clock import LATEST, duration, to_iso
from vetowatch.rollups.partial import Accumulator
from vetowatch.rollups.watermark import AHEAD_SECONDS
from vetowatch.runtime.arrays import LARGEST, Floats, Ints, int_array
from vetowatch_store.limits import Reason, RejectedError
from vetowatch_store.settings import RollupSettings
from vetowatch_worker.shard.intake import Record
from vetowatch_worker.wire.decoders import Decoders
from vetowatch_worker.wire.events import Events, Faults, Labeller, read_events
from vetowatch_worker.wire.values import as_number

_KAFKA_BEGAN = 1e9  # seconds. An earlier timestamp on a record is none, or is in the wrong unit

Mask = NDArray[np.bool_]


class Reading(NamedTuple):
    """The first three are of every event with a usable time, and the next four of those that `where` wants."""

    stamps: Floats
    arrivals: Floats
    is_wanted: Mask
    events: Events
    names: list[str]  # empty where there is a fault
    groups: list[str]
    sources: list[str]
    faults: Faults  # by record

    def add_to(self, accumulator: Accumulator, is_kept: NDArray[np.bool_]) -> int:
        """Those of the wanted events that are kept and have a name. Returns how many."""
        names, groups, sources = self.names, self.groups, self.sources
        if "" in names or not is_kept.all():
            is_kept = is_kept & np.array(list(map(bool, names)), bool)
            names, groups, sources = (list(compress(column, is_kept)) for column in (names, groups, sources))
        stamps, events = self.stamps[self.is_wanted][is_kept], self.events.where(is_kept)
        accumulator.add(names, stamps, events, lambda rows: map(sources.__getitem__, rows))
        accumulator.note_groups(pair for pair in set(zip(names, groups, strict=False)) if pair[1])
        return len(names)


class Reader:
    def __init__(self, settings: RollupSettings, decoders: Decoders) -> None:
        self._settings, self._rollup = settings, settings.rollup
        self._decoder = decoders.make(settings.input(settings.series))
        self._names = Labeller(self._decoder.namer)
        self._groups, self._sources = (
            Labeller(decoders.make(settings.input(template)).namer) if template else None
            for template in (settings.peers, settings.source)
        )
        self._uses_key = any("{key" in text for text in (settings.series, settings.peers, settings.source))

    def read(self, records: Sequence[Record], now: float) -> Reading:
        """Raises UnavailableError if a record's schema cannot be had just now."""
        kind, where = type(records[0]), self._rollup.where
        keys = list(map(kind.key, records)) if self._uses_key else [None] * len(records)
        values = list(map(kind.value, records))
        if self._settings.format != "json":
            keys, values = map(
                list, zip(*map(self._decoder.framed, keys, values, map(kind.headers, records)), strict=True)
            )
        events, faults = read_events(self._decoder, values)
        is_wanted = where.mask(events) if where else np.ones(len(events.positions), bool)
        stamps, arrivals, is_timed = timed(records, now, events, events.stamps(self._settings.ts), is_wanted, faults)

        events = events.where(is_wanted & is_timed)
        names, bad_names = self._names.labels(events, keys)
        _blame(faults, events, bad_names)
        _blame(faults, events, dict(self._bad_numbers(events)))
        groups = self._groups.labels(events, keys)[0] if self._groups else []
        sources = self._sources.labels(events, keys)[0] if self._sources else self._usual_sources(events)
        return Reading(
            stamps[is_timed], arrivals[is_timed], is_wanted[is_timed], events, names, groups, sources, faults
        )

    def _bad_numbers(self, events: Events) -> Iterator[tuple[int, RejectedError]]:
        """Null and NaN only say that there is no value. Anything else was meant to count, and does not."""
        for field in self._rollup.numbers:
            column = events[field]
            unusable: Ints = np.flatnonzero(~(np.abs(numbers(column)) <= LARGEST))
            for row in unusable.tolist() if len(unusable) and len(unusable) > column.count(None) else ():
                if not _is_gap(column[row]) and self._is_read(field, events.objects[row]):
                    try:
                        as_number(column[row], field)
                    except RejectedError as error:
                        yield row, RejectedError(error.reason, f"{error.detail} The record's other fields counted.")

    def _is_read(self, field: str, event: dict[str, Any]) -> bool:
        own = (measure.where for measure in self._rollup.measures if measure.fields == (field,))
        return any(where is None or where.holds(event) for where in own)

    def _usual_sources(self, events: Events) -> list[str]:
        """A counter's source is told by all the text around it."""
        if not self._rollup.counters:
            return []
        measured = {self._settings.ts, *self._rollup.numbers}
        has_counter = np.any([~np.isnan(numbers(events[field])) for field in self._rollup.counters], axis=0)
        return [repr(events.item(row).texts(measured)) if has else "" for row, has in enumerate(has_counter.tolist())]


def timed(
    records: Sequence[Record], now: float, events: Events, own: tuple[Floats, Faults], is_wanted: Mask, faults: Faults
) -> tuple[Floats, Floats, Mask]:
    """Each event's time, its `own` or its record's; its arrival; and whether the time is usable. Adds to `faults`."""
    written = int_array(map(itemgetter(1), map(type(records[0]).timestamp, records)), len(records)) / 1000
    written = np.where(written > _KAFKA_BEGAN, written, now)[events.positions]
    stamps, bad_times = own
    stamps, arrivals = np.where(np.isnan(stamps), written, stamps), np.minimum(written, now)
    for row in np.flatnonzero(stamps > arrivals + AHEAD_SECONDS).tolist():
        bad_times[row] = _too_new(stamps[row], arrivals[row])
    is_timed = np.ones(len(stamps), bool)
    is_timed[list(bad_times)] = False
    _blame(faults, events, {row: error for row, error in bad_times.items() if is_wanted[row]})
    return stamps, arrivals, is_timed


def _blame(faults: Faults, events: Events, by_row: Faults) -> None:
    """A record is rejected once, for its first fault."""
    for row, error in by_row.items():
        faults.setdefault(int(events.positions[row]), error)


def _is_gap(value: Any) -> bool:
    if isinstance(value, str):
        return value.strip().lower() in ("", "nan")
    return value is None or (isinstance(value, float) and math.isnan(value))


def _too_new(stamp: float, arrival: float) -> RejectedError:
    return RejectedError(
        Reason.BAD_TS,
        f"Its time, {to_iso(min(stamp, LATEST))}, is {duration(stamp - arrival)} ahead of the clock, or of the "
        "record's Kafka timestamp. Check the producer's clock and time zone, and ts in [[rollups]].",
    )
