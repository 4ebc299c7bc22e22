"""Route a partition's records to their monitors. Each is applied, or rejected with a reason."""

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import compress
from operator import itemgetter
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from vetowatch.model.admission import BORROWED_TIME
from vetowatch.present import clock
from vetowatch.runtime.arrays import STAMP, Floats, Ints, X, Y, int_array
from vetowatch_store.changes import Incident
from vetowatch_store.errors import UnavailableError
from vetowatch_store.limits import NO_SEQ, Reason, RejectedError, series_name, shown
from vetowatch_worker.shard.cohort import Batch, Cohort
from vetowatch_worker.shard.reshaping import may_reshape, reshape
from vetowatch_worker.shard.roster import Place
from vetowatch_worker.shard.sampled import Faults, Sampled
from vetowatch_worker.shard.shard import Shard
from vetowatch_worker.wire.fields import fields_for, fields_for_any
from vetowatch_worker.wire.observations import Observation, Reading, RecordDecoder
from vetowatch_worker.wire.samples.reader import SampleReader
from vetowatch_worker.wire.scanner import Columns, Scanner
from vetowatch_worker.wire.values import MOST_DAYS

_WORTH_A_SCAN = 4_000  # bytes of values with one set of regressors, which then get a table of fields to themselves
_MOST_READ_AHEAD = 2_000_000  # bytes of values, which take some thirty times as much once they are decoded
_MOST_WAITING = 16_000  # rows, as Python objects

_NO_NUMBERS = RejectedError(
    Reason.MISSING_VALUE,
    "No field that y matches is a number, and this partition has no series yet. "
    "If the numbers come in quotes, list their paths in y.",
)


class Record(Protocol):
    """The part of a Kafka message that a shard reads."""

    def key(self) -> Any: ...
    def value(self) -> Any: ...
    def headers(self) -> Any: ...
    def offset(self) -> Any: ...
    def timestamp(self) -> tuple[int, int]: ...


class Intake:
    """Takes one run of records, in offset order. Series are independent, so only each one's order matters."""

    def __init__(self, shard: Shard, decoder: RecordDecoder, records: Sequence[Record]) -> None:
        self._shard, self._decoder, self._records = shard, decoder, records
        kind = type(records[0])
        self._keys, self._values = list(map(kind.key, records)), list(map(kind.value, records))
        self._waiting: dict[Cohort, list[tuple[int, list[float], int, int]]] = defaultdict(list)
        self._rows_waiting = 0
        self._readings: dict[int, Reading] = {}  # by position: those that were made ahead of their turn

    def run(self) -> None:
        """If a record's schema cannot be had just now, this raises UnavailableError. The rest is left unread."""
        self._shard.timestamps.keep(self._records)
        left = np.full(len(self._records), self._decoder.samples is None)
        if self._decoder.samples:
            self._apply_samples(self._decoder.samples)
        elif self._decoder.source.format == "json":
            (self._apply_keyed if self._decoder.is_keyed else self._apply_named)(left)
        for position in left.nonzero()[0].tolist():
            try:
                reading = self._read(position)
            except UnavailableError:
                self._finish(self._offset(position))
                raise
            self._take(position, reading)
            if self._rows_waiting > _MOST_WAITING:
                self._flush()
        self._finish(self._offset(-1) + 1)

    def _finish(self, next_offset: int) -> None:
        self._flush()
        self._shard.claim.next_offset = next_offset

    def _read(self, position: int) -> Reading:
        key, value, record = self._keys[position], self._values[position], self._records[position]
        return self._readings.get(position) or self._decoder.read(key, value, record.headers())

    def _apply_samples(self, reader: SampleReader) -> None:
        for decoded in reader.read(self._values):
            faults: Faults = defaultdict(list)
            batches = list(Sampled(self._shard, decoded, faults).batches())
            served: Counter[int] = Counter()  # series, by record
            for cohort, batch in batches:
                self._apply(cohort, batch)
                if faults:
                    served.update(np.unique([batch.records, batch.slots], axis=1)[0].tolist())
            for position in sorted(faults):
                self._reject(position, faults[position], served[position])

    def _apply_keyed(self, left: NDArray[np.bool]) -> None:
        """The fast way for records whose key is their series' name. It strikes what it applies from `left`."""
        handles = self._shard.roster.find(self._keys)
        if self._admit((handles < 0).nonzero()[0].tolist()):
            handles = self._shard.roster.find(self._keys)
        for cohort, positions, slots in self._shard.roster.split(handles):
            is_rare = np.ones(len(slots), bool)
            for regressors, at in cohort.by_regressors(slots, self._scanner.lengths[positions], _WORTH_A_SCAN):
                if fields := fields_for(self._decoder.source, regressors):
                    scanned = self._scanner.columns(positions[at], fields)
                    left[positions[at]] = ~self._apply_together(cohort, scanned, positions[at], slots[at])
                is_rare[at] = False
            if is_rare.any() and (fields := fields_for_any(self._decoder.source, cohort.plan.width)):
                positions, slots = positions[is_rare], slots[is_rare]
                scanned = self._scanner.columns(
                    positions, fields, [*map(cohort.regressors.__getitem__, slots.tolist())]
                )
                left[positions] = ~self._apply_together(cohort, scanned, positions, slots)

    def _admit(self, unknown: list[int]) -> bool:
        """Create the series whose first record is plain, so that they need not go the slow way."""
        firsts: dict[tuple[str, ...] | None, list[int]] = defaultdict(list)
        for position in sorted({self._keys[position]: position for position in reversed(unknown)}.values()):
            firsts[self._decoder.apparent_regressors(self._values[position])].append(position)
        for regressors, positions in firsts.items():
            is_worthwhile = len(firsts) == 1 or self._scanner.lengths[positions].sum() >= _WORTH_A_SCAN
            if regressors is not None and is_worthwhile and (fields := fields_for(self._decoder.source, regressors)):
                for position in compress(positions, self._scanner.columns(np.array(positions), fields).taken):
                    with suppress(RejectedError):  # `_take` will meet the same objection, and report it
                        self._shard.create(series_name(self._keys[position]), regressors)
        return bool(firsts)

    def _apply_together(self, cohort: Cohort, scanned: Columns, positions: Ints, slots: Ints) -> NDArray[np.bool]:
        """The usual case: known series whose records in this run are all plain. Returns which those are."""
        rows, seqs, records, plain = scanned
        batch = Batch.unmarked(slots[records], rows, seqs, positions[records])
        if len(unusual := np.concatenate([slots[~plain], self._unusual(cohort, batch)])):
            plain = ~np.isin(slots, unusual)
            batch = batch.take(np.flatnonzero(plain[records]))
        cohort.ledger["refused"][slots[plain]] = 0
        self._apply(cohort, batch)
        return plain

    def _unusual(self, cohort: Cohort, batch: Batch) -> Ints:
        """The slots of series that may have a record to reject, or a time in days."""
        dated = batch.slots[np.abs(batch.rows[:, STAMP]) < MOST_DAYS if self._decoder.may_count_days else slice(0)]
        return np.concatenate([cohort.out_of_sequence(batch), self._shard.without_room(cohort, batch.slots), dated])

    def _apply_named(self, left: NDArray[np.bool]) -> None:
        """Likewise for records that name their series. One that is new, or meets anything unusual, goes the slow way.

        Every record that is left is read before any is applied, since reading may have to wait for the registry.
        """
        roster, regressors = self._shard.roster, self._usual_regressors()
        if not (roster.handles and (scanned := self._decoder.outliner.columns(self._scanner, self._keys, regressors))):
            return
        (rows, seqs, records, taken), names = scanned
        if self._scanner.lengths[~taken].sum() > _MOST_READ_AHEAD:
            return
        self._readings = {position: self._read(position) for position in (~taken).nonzero()[0].tolist()}
        handles = self._shard.roster.find(names)
        awaited = self._shard.roster.find(
            [name.encode() for reading in self._readings.values() for name in reading.names]
        )
        slow, batches = np.ones(len(handles), bool), []
        for cohort, at, slots in roster.split(np.where(np.isin(handles, awaited), -1, handles)):
            for own, part in cohort.by_regressors(slots, np.ones_like(slots), 1):
                if {*own} == {*regressors}:
                    picked, columns = at[part], [STAMP, Y, *(X + regressors.index(name) for name in own)]
                    own_rows = rows.take(picked, 0).take(columns, 1)
                    batch = Batch.unmarked(slots[part], own_rows, seqs[picked], records[picked])
                    slow[picked] = False
                    if len(unusual := self._unusual(cohort, batch)):
                        slow[picked] = np.isin(batch.slots, unusual)
                        batch = batch.take(np.flatnonzero(~slow[picked]))
                    batches.append((cohort, batch))
        slow_names = {names[row].decode() for row in slow.nonzero()[0].tolist()}
        for position in np.unique(records[slow]).tolist():
            reading = self._readings[position] = self._read(position)
            reading.series = {name: own if name in slow_names else [] for name, own in reading.series.items()}
        for cohort, batch in batches:
            cohort.ledger["refused"][batch.slots] = 0
            self._apply(cohort, batch)
        left[:] = False
        left[list(self._readings)] = True

    def _usual_regressors(self) -> tuple[str, ...]:
        source = self._decoder.source
        if not isinstance(source.x, str):
            return tuple(source.regressor_paths)
        return (source.x and self._decoder.apparent_regressors(self._values[0])) or ()

    def _take(self, position: int, reading: Reading) -> None:
        shard, faults, applied = self._shard, reading.faults, 0
        for name in reading.retired:
            self._flush()
            shard.apply()
            if retiring := shard.roster.by_key(name.encode()):
                shard.retire(retiring, Incident.SERIES_RETIRED, "got a tombstone")
        for name, observations in reading.series.items():
            try:
                if observations:  # or they went the fast way
                    self._queue(self._place(name, observations), observations, position)
                applied += 1
            except RejectedError as error:
                faults.append((name, error.with_traceback(None)))
        has_rows = reading.has_rows and self._values[position]
        if not (faults or shard.roster.handles) and self._decoder.namer.has_wildcard and has_rows:
            faults.append((None, _NO_NUMBERS))  # which a wildcard would otherwise pass over in silence for ever
        if faults:
            self._reject(position, faults, applied)

    def _place(self, name: str, observations: list[Observation]) -> Place:
        place = self._shard.roster.by_key(name.encode())
        if place and observations[0].x.keys() != {*place.regressors} and may_reshape(self._shard, place):
            self._flush()
            self._shard.apply()  # rows that were waiting may have begun its training
            if (place := self._shard.roster.by_key(name.encode())) and may_reshape(self._shard, place):
                place = reshape(self._shard, place, tuple(observations[0].x))
        regressors = place.regressors if place else tuple(observations[0].x)
        for observation in observations:
            if observation.x.keys() != set(regressors):
                raise RejectedError(
                    Reason.REGRESSORS_DIFFER,
                    f"The regressors are {shown(list(observation.x))}, and the series has {shown(list(regressors))}. "
                    "Send the same ones every time.",
                )
        place = place or self._shard.create(name, regressors)
        self._shard.make_room(place, len(observations))
        return place

    def _queue(self, place: Place, observations: list[Observation], position: int) -> None:
        ledger, regressors = place.cohort.ledger, place.regressors
        highest, repeats = int(ledger["seq"][place.slot]), 0
        for y, x, ts, seq in observations:
            if NO_SEQ < seq <= highest:
                repeats += 1
                continue
            highest = max(highest, seq)
            stamp = np.nan if ts is None else ts
            self._waiting[place.cohort].append((place.slot, [stamp, y, *map(x.__getitem__, regressors)], seq, position))
        ledger["seq"][place.slot] = highest
        self._rows_waiting += len(observations) - repeats
        if repeats < len(observations):
            ledger["refused"][place.slot] = 0
        if repeats:
            raise RejectedError(
                Reason.DUPLICATE,
                f"{repeats} of its {len(observations)} observations had a seq that did not rise (it is now "
                f"{highest}) and were skipped. If they were new, keep seq rising or leave it out.",
            )

    def _flush(self) -> None:
        for cohort, waiting in self._waiting.items():
            self._apply(cohort, Batch.unmarked(*(np.array(column) for column in zip(*waiting, strict=True))))
        self._waiting.clear()
        self._rows_waiting = 0

    def _apply(self, cohort: Cohort, batch: Batch) -> None:
        if len(untimed := np.isnan(batch.rows[:, STAMP]).nonzero()[0]):
            batch.rows[untimed, STAMP] = self._record_times[batch.records[untimed]]
            batch.marks[untimed] = BORROWED_TIME
        if len(batch.slots):
            self._shard.accept(cohort, batch._replace(records=self._offsets[batch.records]))

    def _reject(self, position: int, faults: list[tuple[str | None, RejectedError]], applied: int) -> None:
        """A record is rejected once, for its first fault. `applied` counts the series that it still served."""
        shard, key, value = self._shard, self._keys[position], self._values[position]
        for name, error in dict(reversed(faults)).items():
            if name and (place := shard.roster.by_key(name.encode())):
                shard.refuse(place, error)
        name, error = faults[0]
        more = f" The record has {len(faults):,} faults in all." if len(faults) > 1 else ""
        rest = f" The rest of it was applied, to {applied:,} series." if applied else ""
        shard.reject(key, value, self._offset(position), name, error.reason, error.detail + more + rest)

    def _offset(self, position: int) -> int:
        return int(self._records[position].offset())

    @cached_property
    def _offsets(self) -> Ints:
        first, count = self._offset(0), len(self._records)
        if self._offset(-1) - first == count - 1:
            return np.arange(first, first + count)
        return int_array(map(type(self._records[0]).offset, self._records), count)

    @cached_property
    def _scanner(self) -> Scanner:
        return Scanner(self._values)

    @cached_property
    def _record_times(self) -> Floats:
        """Each record's own timestamp in seconds, or now if it has none that could be real."""
        stamps = map(type(self._records[0]).timestamp, self._records)
        times = int_array(map(itemgetter(1), stamps), len(self._records)) / 1000
        return np.where((times >= 0) & (times <= clock.LATEST), times, time.time())
