"""Route a partition's records to their monitors. Each is applied, or rejected with a reason."""

import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import compress, repeat
from operator import itemgetter
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from vetowatch import clock
from vetowatch.arrays import Floats, Ints, int_array
from vetowatch.engine.layout import STAMP
from vetowatch_store.changes import Incident
from vetowatch_store.errors import UnavailableError
from vetowatch_store.limits import MAX_KEY_BYTES, NO_SEQ, Reason, RejectedError, series_name, shown
from vetowatch_store.messages import KEPT_BYTES, RejectMessage, message_id
from vetowatch_worker.shard.cohort import Batch, Cohort
from vetowatch_worker.shard.roster import Place
from vetowatch_worker.shard.shard import Shard
from vetowatch_worker.wire.fields import Fields, fields_for
from vetowatch_worker.wire.observations import Observation, RecordDecoder
from vetowatch_worker.wire.scanner import Scanner


class Record(Protocol):
    """The part of a Kafka message that a shard reads."""

    def key(self) -> Any: ...
    def value(self) -> Any: ...
    def offset(self) -> Any: ...
    def timestamp(self) -> tuple[int, int]: ...


class Intake:
    """Takes one run of records, in offset order. Series are independent, so only each one's order matters."""

    def __init__(self, shard: Shard, decoder: RecordDecoder, records: Sequence[Record]) -> None:
        self._shard, self._decoder, self._records = shard, decoder, records
        kind = type(records[0])
        self._keys, self._values = list(map(kind.key, records)), list(map(kind.value, records))
        self._waiting: dict[Cohort, list[tuple[int, list[float], int, int]]] = defaultdict(list)

    def run(self) -> None:
        """If a record's schema cannot be had just now, this applies those before it and raises UnavailableError."""
        left = np.ones(len(self._records), bool)
        if self._decoder.source.format == "json":
            handles = self._handles()
            if self._admit((handles < 0).nonzero()[0].tolist()):
                handles = self._handles()
            for cohort, positions, slots in self._shard.roster.split(handles):
                if fields := fields_for(self._decoder.source, cohort.panel.regressors):
                    left[positions] = ~self._apply_together(cohort, fields, positions, slots)
        for position in left.nonzero()[0].tolist():
            try:
                self._take(position)
            except RejectedError as error:
                self._reject(position, error)
            except UnavailableError:
                self._finish(self._offset(position))
                raise
        self._finish(self._offset(-1) + 1)

    def _finish(self, next_offset: int) -> None:
        self._flush()
        self._shard.claim.next_offset = next_offset

    def _handles(self) -> Ints:
        return int_array(map(self._shard.roster.handles.get, self._keys, repeat(-1)), len(self._keys))

    def _admit(self, unknown: list[int]) -> bool:
        """Create the series whose first record is plain, so that they need not go the slow way."""
        firsts: dict[tuple[str, ...] | None, list[int]] = defaultdict(list)
        for position in sorted({self._keys[position]: position for position in reversed(unknown)}.values()):
            firsts[self._decoder.apparent_regressors(self._values[position])].append(position)
        for regressors, positions in firsts.items():
            if regressors is not None and (fields := fields_for(self._decoder.source, regressors)):
                for position in compress(positions, self._scanner.columns(np.array(positions), fields).taken):
                    with suppress(RejectedError):  # `_take` will meet the same objection, and report it
                        self._shard.create(series_name(self._keys[position]), regressors)
        return bool(firsts)

    def _apply_together(self, cohort: Cohort, fields: Fields, positions: Ints, slots: Ints) -> NDArray[np.bool]:
        """The usual case: known series whose records in this run are all plain. Returns which those are."""
        rows, seqs, records, plain = self._scanner.columns(positions, fields)
        batch = Batch(slots[records], rows, seqs, positions[records])
        if len(unusual := np.concatenate([slots[~plain], cohort.out_of_sequence(batch)])):
            plain = ~np.isin(slots, unusual)
            batch = batch.take(np.flatnonzero(plain[records]))
        cohort.ledger["refused"][slots[plain]] = 0
        self._apply(cohort, batch)
        return plain

    def _take(self, position: int) -> None:
        key, value, shard = self._keys[position], self._values[position], self._shard
        name = series_name(key)
        if value is None:
            self._flush()
            if retiring := shard.roster.by_key(key):
                shard.retire(retiring, Incident.SERIES_RETIRED, "got a tombstone")
            return
        observations = self._decoder.decode(value)
        place = shard.roster.by_key(key)
        regressors = place.cohort.panel.regressors if place else tuple(observations[0].x)
        for observation in observations:
            if observation.x.keys() != set(regressors):
                raise RejectedError(
                    Reason.REGRESSORS_DIFFER,
                    f"The regressors are {shown(list(observation.x))}, and the series has {shown(list(regressors))}. "
                    "Send the same ones every time.",
                )
        self._queue(place or shard.create(name, regressors), observations, position)

    def _queue(self, place: Place, observations: list[Observation], position: int) -> None:
        ledger, regressors = place.cohort.ledger, place.cohort.panel.regressors
        highest, repeats = int(ledger["seq"][place.slot]), 0
        for y, x, ts, seq in observations:
            if NO_SEQ < seq <= highest:
                repeats += 1
                continue
            highest = max(highest, seq)
            stamp = np.nan if ts is None else ts
            self._waiting[place.cohort].append((place.slot, [stamp, y, *map(x.__getitem__, regressors)], seq, position))
        ledger["seq"][place.slot] = highest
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
            self._apply(cohort, Batch(*(np.array(column) for column in zip(*waiting, strict=True))))
        self._waiting.clear()

    def _apply(self, cohort: Cohort, batch: Batch) -> None:
        if len(untimed := np.isnan(batch.rows[:, STAMP]).nonzero()[0]):
            batch.rows[untimed, STAMP] = self._record_times[batch.records[untimed]]
        if len(batch.slots):
            self._shard.apply(cohort, batch, self._offset)

    def _reject(self, position: int, error: RejectedError) -> None:
        shard, key, value = self._shard, self._keys[position], self._values[position]
        if place := shard.roster.by_key(key):
            shard.refuse(place, error)
        topic, partition, offset = shard.claim.topic, shard.claim.partition, self._offset(position)
        longest_key = 4 * MAX_KEY_BYTES
        shard.pending.rejects.append(
            RejectMessage(
                schema=1,
                id=message_id(topic, partition, offset, shard.claim.topic_id or ""),
                reason=error.reason,
                detail=error.detail,
                topic=topic,
                partition=partition,
                offset=offset,
                series=None if error.reason == Reason.BAD_KEY else key.decode(),
                key=key and key[:longest_key],
                value=value and value[:KEPT_BYTES],
                truncated=len(value or b"") > KEPT_BYTES or len(key or b"") > longest_key,
            )
        )

    def _offset(self, position: int) -> int:
        return int(self._records[position].offset())

    @cached_property
    def _scanner(self) -> Scanner:
        return Scanner(self._values)

    @cached_property
    def _record_times(self) -> Floats:
        """Each record's own timestamp in seconds, or now if it has none that could be real."""
        stamps = map(type(self._records[0]).timestamp, self._records)
        times = int_array(map(itemgetter(1), stamps), len(self._records)) / 1000
        return np.where((times >= 0) & (times <= clock.LATEST), times, time.time())
