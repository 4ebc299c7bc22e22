"""A shard: the monitors of one partition, and what has happened to them since the last checkpoint."""

import json
import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from vetowatch.lifecycle.modes import Mode, Phase
from vetowatch.model.admission import PAUSED, LeftOut
from vetowatch.runtime.arrays import STAMP, Ints
from vetowatch.runtime.panel import Hit
from vetowatch.samples.histogram import Histogram
from vetowatch_store.changes import Checkpoint, Claim, Incident, Raised, SeriesRow
from vetowatch_store.events import Alarmed, Cause, Ended, Kind, Totalled
from vetowatch_store.formats import BUCKET, STATES, state_codes
from vetowatch_store.limits import MAX_KEY_BYTES, NO_SEQ, Reason, RejectedError, shown, unforeseen
from vetowatch_store.messages import KEPT_BYTES, RejectMessage, alarm_message, message_id
from vetowatch_store.settings import Settings
from vetowatch_store.sql.checkpoints import Reset
from vetowatch_worker.memory.budget import Budget
from vetowatch_worker.shard.cohort import REFUSALS_TO_WARN, Batch, Cohort, by_series
from vetowatch_worker.shard.deferral import Deferred
from vetowatch_worker.shard.journal import Journal
from vetowatch_worker.shard.nursery import Nursery
from vetowatch_worker.shard.roster import Place, Roster, footprint
from vetowatch_worker.shard.timestamps import Timestamps
from vetowatch_worker.shard.totals import Totals

_MOST_QUEUED = 16_000  # rows


class Shard:
    def __init__(
        self, claim: Claim, settings: Settings, clock: Callable[[], float] = time.time, budget: Budget | None = None
    ) -> None:
        self.claim, self.clock, self.budget = claim, clock, budget or Budget()
        self.roster = Roster(settings, claim.topic)
        self.timestamps, self.deferred = Timestamps(), Deferred(self.roster)
        self.journal, self._totals = Journal(self.roster), Totals(claim.id, self.roster)
        self.pending = Checkpoint(claim)
        self.troubles: dict[int, str] = {}  # by number: why a series' records keep being rejected
        self.histograms: dict[int, Histogram] = {}  # by number: the latest sample of a cumulative one
        self.read_to = 0.0  # every record from before this time has been applied, so only silence until then counts
        self.trains_until = -math.inf  # observations from before this time are backlog, whatever their offset
        self.to_review: set[int] = set()  # the numbers of series whose settings may have changed,
        self.to_refit: set[int] = set()  # and of those that wait for a model under new ones
        self.queued = 0  # rows
        self._queue: dict[Cohort, list[Batch]] = defaultdict(list)
        self._first_new = claim.next_number
        self._most_series = settings.worker.max_series_per_partition
        self._described: set[int] = set()  # numbers whose row in `series` is out of date

    @property
    def where(self) -> tuple[str, int]:
        return self.claim.topic, self.claim.partition

    @property
    def gains_by_waiting(self) -> bool:
        """Whether more rows would soon be for the same series, whose state is then fetched once for them all."""
        return self.queued < _MOST_QUEUED and len(self.roster.handles) <= _MOST_QUEUED // 4

    def create(self, name: str, regressors: tuple[str, ...]) -> Place:
        if len(self.roster.handles) >= self._most_series:
            raise RejectedError(
                Reason.TOO_MANY_SERIES,
                f"This partition has {self._most_series:,} series already. {self.budget.culprit()} "
                "Otherwise raise worker.max_series_per_partition.",
            )
        try:
            nursery = self.roster.nursery(self.roster.wanted_cohort(name, len(regressors)))
        except Exception as error:
            raise unforeseen(error) from None
        self.budget.claim(name, footprint(nursery, name, regressors))
        place = Place(nursery, nursery.add())
        self.roster.enrol(place, name, regressors, self.claim.next_number, NO_SEQ, self.clock(), 0.0)
        self.claim.next_number += 1
        self.pending.created += 1
        self.save(place.number)
        return place

    def make_room(self, place: Place, rows: int) -> None:
        """For so many more rows. If they call for a monitor that does not fit the budget, raise RejectedError."""
        cohort, slot = place
        if isinstance(cohort, Nursery):
            if cohort.announced[slot] + rows > cohort.capacity:
                self._claim_monitor(place)
            cohort.announced[slot] += rows

    def without_room(self, cohort: Cohort, slots: Ints) -> Ints:
        """Likewise, for a row each time that a slot is listed. Returns the slots that get no room."""
        if not isinstance(cohort, Nursery):
            return slots[:0]
        distinct, rows = np.unique(slots, return_counts=True)
        fits = cohort.announced[distinct] + rows <= cohort.capacity
        for at in np.flatnonzero(~fits).tolist():
            with suppress(RejectedError):
                self._claim_monitor(Place(cohort, int(distinct[at])))
                fits[at] = True
        cohort.announced[distinct[fits]] += rows[fits]
        return distinct[~fits]

    def _claim_monitor(self, place: Place) -> None:
        if more := self.roster.shortfall(place, self.roster.cohort(place.cohort.plan)):
            self.budget.claim(place.name, more)
            self.roster.charge(place, more)

    def accept(self, cohort: Cohort, batch: Batch) -> None:
        """Queue rows for `apply`."""
        cohort.note_seqs(batch)
        cohort.exclude(batch)
        batch.marks[self.roster.are_paused(cohort, batch.slots, batch.rows[:, STAMP])] |= PAUSED
        self._queue[cohort].append(batch)
        self.queued += len(batch.slots)

    def apply(self) -> None:
        """Step the monitors through all that has been accepted. Series may then have other places."""
        self.apply_queued()
        while self.deferred.rows:
            self.catch_up()

    def apply_queued(self) -> int:
        """Likewise, but for the rows that are deferred. Returns how many fits, alarms and reviews that took."""
        queue, self._queue, self.queued = self._queue, defaultdict(list), 0
        sifted = [(cohort, self.deferred.sift(cohort, by_series(own), self.clock())) for cohort, own in queue.items()]
        events = self._step_all(sifted)
        self.timestamps.forget_before(self.claim.next_offset or 0)
        return events

    def catch_up(self) -> None:
        """Give a few of the series with deferred rows their turn."""
        if self.queued:
            self.apply_queued()
        self._step_all(self.deferred.take_turn())

    def _step_all(self, batches: list[tuple[Cohort, Batch]]) -> int:
        parts = (part for cohort, batch in batches if len(batch.slots) for part in self.roster.settle_in(cohort, batch))
        return sum(self._step(*part) for part in parts)

    def _step(self, cohort: Cohort, batch: Batch) -> int:
        outcome, entries = cohort.step(batch, self.clock())
        self.raise_alarms(cohort, batch, outcome.hits)
        if outcome.steps["left_out"].any():
            counts = np.bincount(outcome.steps["left_out"]).tolist()
            self.pending.left_out += Counter({LeftOut(why).name.lower(): n for why, n in enumerate(counts) if why})
        for row, update in outcome.updates:
            number = int(entries["number"][row])
            if not math.isnan(update.total):
                self.pending.events.append(Totalled(self.claim.id, number, update.alarm_index, update.total))
            ending = (update.kind, update.index, update.ts or 0.0, update.alarm_index)
            self.pending.events.append(Ended(self.claim.id, number, "change", *ending))
        parked = []  # series whose epoch ended under old settings, and whose later rows were passed over
        if outcome.changed:
            changed = np.unique(outcome.changed)
            self._described.update(cohort.ledger["number"][changed].tolist())
            parked = changed[cohort.panel.lives["mode"][changed] == Mode.PARKED].tolist()
            if cohort.plan.config.on_alarm != "follow":  # such an alarm is over once the series has trained again
                lives = cohort.panel.lives[changed]
                for slot in changed[(lives["mode"] == Mode.MONITORING) & (lives["epoch"] > 0)].tolist():
                    self._settle(Place(cohort, slot))
        applied = entries[outcome.steps["epoch"] >= 0] if parked else entries
        self.journal.append(cohort.plan.width, applied)
        self.pending.accepted += len(applied)
        for slot in parked:
            target, new_slot = self.move(Place(cohort, slot))
            rest = batch.take(np.flatnonzero((batch.slots == slot) & (outcome.steps["epoch"] < 0)))
            if len(rest.slots):
                self._step(target, rest._replace(slots=np.full_like(rest.slots, new_slot)))
        return len(outcome.changed)

    def raise_alarms(self, cohort: Cohort, batch: Batch, hits: list[Hit]) -> None:
        for row, alarm, spacing in hits:
            place = Place(cohort, int(batch.slots[row]))
            origin = (place.name, self.claim.topic, self.claim.partition, int(batch.records[row]))
            message = alarm_message(alarm, *origin)
            if cohort.plan.config.on_alarm != "follow":
                self._settle(place, alarm.index - 1)
            # A held series stops at its alarm, so it must be heard of even if that lies in the backlog.
            is_news = message.offset >= self.claim.backlog_end and (alarm.ts or 0.0) >= self.trains_until
            if is_news or cohort.panel.lives["mode"][place.slot] == Mode.HELD:
                self.pending.alarms.append(Raised(place.number, cohort.digest, message))
                event = Alarmed(self.claim.id, place.number, message, spacing, self.clock())
                event.written = self.timestamps.at(message.offset)
                self.pending.events.append(event)
            self.save(place.number)

    def reject(
        self,
        key: bytes | None,
        value: bytes | None,
        offset: int,
        name: str | None,
        reason: Reason,
        detail: str,
        *by: str,
    ) -> None:
        """`by` names the rollup, if it is one that rejects the record."""
        claim, longest_key = self.claim, 4 * MAX_KEY_BYTES
        self.pending.rejects.append(
            RejectMessage(
                schema=1,
                id=message_id(claim.topic, claim.partition, offset, claim.topic_id or "", *by),
                reason=reason,
                detail=detail,
                topic=claim.topic,
                partition=claim.partition,
                offset=offset,
                series=name,
                key=key and key[:longest_key],
                value=value and value[:KEPT_BYTES],
                truncated=len(value or b"") > KEPT_BYTES or len(key or b"") > longest_key,
            )
        )

    def refuse(self, place: Place, error: RejectedError) -> None:
        """Count a rejected record against its series, so that a lasting refusal gets noticed."""
        refused = place.cohort.ledger["refused"]
        refused[place.slot] = min(refused[place.slot] + 1, REFUSALS_TO_WARN + 1)
        if refused[place.slot] == REFUSALS_TO_WARN:
            trouble = (
                f"Its records keep being rejected ({error.reason}). {error.detail} "
                "If the producer has changed for good, reset the series: it then takes the new regressors or seq."
            )
            self.troubles[place.number] = trouble
            self.pending.note(Incident.SERIES_REFUSED, f"{shown(place.name)}: {trouble}")
            self.save(place.number)

    def obey(self, request: Reset) -> None:
        """An operator's. The next checkpoint records that it was applied."""
        if request.accepts is None:
            self.reset(request.number, request.retires, request.everything)
        elif place := self.roster.by_number(request.number):
            self._accept(place, request.accepts)
        self.pending.resets.append(request.id)

    def _accept(self, place: Place, alarm_index: int) -> None:
        panel = place.cohort.panel
        if isinstance(place.cohort, Nursery):
            return
        if panel.lives["mode"][place.slot] == Mode.HELD:
            self.reset(place.number)
        elif panel.accept(place.slot, alarm_index):
            self._settle(place, cause="accepted")
            self.save(place.number)

    def reset(self, number: int, retires: bool = False, everything: bool = False) -> None:
        if (place := self.roster.by_number(number)) is None:
            return
        if retires:
            self.retire(place, Incident.SERIES_RETIRED, "was retired by an operator")
            return
        if place.cohort.ledger["refused"][place.slot] >= REFUSALS_TO_WARN:  # its producer may have started over
            place.cohort.ledger["seq"][place.slot] = NO_SEQ
        try:
            self._claim_monitor(place)
        except RejectedError:  # it has only a few rows, and so no baseline to drop
            return
        place = self.roster.with_monitor(place)
        place.cohort.panel.reset(place.slot, everything)
        self._settle(place, cause="reset")
        place.cohort.ledger["closeness"][place.slot] = 0
        self.save(number)
        if place.cohort.panel.leaving[place.slot]:
            self.move(place)

    def retire(self, place: Place, kind: Incident | None, why: str = "") -> None:
        if kind:
            self.pending.note(kind, f"{shown(place.name)} {why}. Its state and history are gone; its alarms remain.")
        if not isinstance(place.cohort, Nursery) or place.cohort.ledger["silent_at"][place.slot]:
            self._settle(place, cause="retired")
            self._settle(place, kind="silent", cause="retired")
        self.pending.retired.append(place.number)
        self.deferred.drop(place.number)
        self.journal.force_snapshot(place.number)
        self.troubles.pop(place.number, None)
        self.histograms.pop(place.number, None)
        self._described.discard(place.number)
        self.roster.remove(place)

    def move(self, place: Place) -> Place:
        plan = place.cohort.plan
        if self.roster.wanted_cohort(place.name, plan.width).plan.config != plan.config:  # and not only thresholds
            self.note_new_settings(place)
        self._settle(place)
        self.save(place.number)
        return self.roster.move(place)

    def note_new_settings(self, place: Place) -> None:
        self.pending.note(Incident.SETTINGS_CHANGED, f"{shown(place.name)} now runs under new settings.")
        self.save(place.number)

    def save(self, number: int) -> None:
        """Write this series whole at the next checkpoint."""
        self._described.add(number)
        self.journal.force_snapshot(number)

    def checkpoint(self) -> Checkpoint:
        """Hand over what has happened. If it cannot be committed, this shard must be thrown away."""
        self.apply_queued()
        for number in list(self.troubles):
            if (place := self.roster.by_number(number)) and not place.cohort.ledger["refused"][place.slot]:
                del self.troubles[number]
                self._described.add(number)
        self.pending.events += self._totals.news(self.clock())
        done, self.pending = self.pending, Checkpoint(self.claim)
        self.claim.checkpoints += 1
        done.claim, done.read_to = replace(self.claim), self.read_to
        done.new_numbers, self._first_new = range(self._first_new, self.claim.next_number), self.claim.next_number
        handles = [self.roster.handle_of(number) for number in self._described]
        for cohort, _, slots in self.roster.split(np.array(handles, np.int64)):
            done.plans[cohort.digest] = cohort.spec
            done.series += self._describe(cohort, slots)
        for row in done.series:
            self.journal.touch(row.number // BUCKET)
        self._described.clear()
        self.journal.write(done, self.clock())
        self.deferred.write(done)
        return done

    def census(self) -> dict[str, int]:
        """How many series are in each state, and how many are blind."""
        counts, blind = np.zeros(len(Phase) + 1, np.int64), 0
        for cohort in self.roster.cohorts:
            ledger = cohort.ledger
            phases = cohort.phases(np.arange(len(ledger)))
            stale = self.read_to - ledger["seen"] > ledger["stale_seconds"]
            counts += np.bincount(state_codes(phases, stale)[ledger["number"] > 0], minlength=len(counts))
            blind += int(cohort.are_blind(np.arange(len(ledger))).sum())
        return dict(zip(STATES, counts.tolist(), strict=True)) | {"blind": blind}

    def _settle(
        self, place: Place, index: int | None = None, kind: Kind = "change", cause: Cause | None = None
    ) -> None:
        """Whatever the series has ongoing, up to the observation `index` or its latest. With a `cause`, it ends."""
        cohort, slot = place
        index = int(cohort.counts[slot]) - 1 if index is None else index
        ts = (float(cohort.stamps(slot)) if index >= 0 else None) or self.clock()
        self.pending.events.append(Ended(self.claim.id, place.number, kind, "settled", index, ts, cause=cause))

    def _describe(self, cohort: Cohort, slots: Ints) -> Iterator[SeriesRow]:
        columns = (slots, cohort.ledger["number"][slots], cohort.phases(slots), cohort.ledger["stale_seconds"][slots])
        for slot, number, phase, stale_seconds in zip(*(column.tolist() for column in columns), strict=True):
            name, regressors, trouble = (
                cohort.names[slot],
                json.dumps(cohort.regressors[slot]),
                self.troubles.get(number),
            )
            yield SeriesRow(
                number, name, regressors, cohort.digest, phase, cohort.summary(slot), trouble, stale_seconds
            )
