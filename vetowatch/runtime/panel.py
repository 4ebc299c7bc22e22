"""A panel: many series under one plan, and their life cycle. The library, the study and the worker all run this."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct, msgpack

from vetowatch.alarm import Alarm, Total, Update
from vetowatch.lifecycle import judging, modes
from vetowatch.lifecycle.adoption import adopt
from vetowatch.lifecycle.following import Following
from vetowatch.lifecycle.former import Former
from vetowatch.lifecycle.modes import Event, Mode, Phase
from vetowatch.lifecycle.outages import outage_totals
from vetowatch.lifecycle.renewal import note_trend, renew
from vetowatch.limits.blindness import BLIND, check_for_blindness
from vetowatch.limits.plan import Plan
from vetowatch.runtime.arrays import Bytes, Floats, Ints, Records
from vetowatch.runtime.layout import SERIES, STATE_FORMAT, STEP, UNFITTED_BYTES
from vetowatch.runtime.readings import as_kept
from vetowatch.runtime.series import Series
from vetowatch.runtime.state import State, from_bytes, to_bytes
from vetowatch.runtime.upgrade import upgrade

_PHASES = np.full(len(Mode), Phase.MONITORING, np.int8)  # by mode
_PHASES[[Mode.TRAINING, Mode.PARKED]] = Phase.TRAINING
_PHASES[Mode.HELD] = Phase.ALARMED


class Hit(NamedTuple):
    row: int  # of the batch
    alarm: Alarm
    spacing: float  # seconds between rows


class Outcome(NamedTuple):
    steps: Records  # one STEP for each row
    hits: list[Hit]
    updates: list[tuple[int, Update]]  # each with its row
    changed: list[int]  # slots whose phase or model changed


class _Extras(Struct, omit_defaults=True):
    """What only some series' saved state has."""

    following: Following | None = None
    former: Former | None = None
    rows: bytes = b""
    skips: bytes = b""


class Panel(State):
    """Rows are (time, y, *x). y and x are within ±LARGEST, or NaN if they are missing, as the time may be."""

    def __init__(self, plan: Plan, regressors: Sequence[str]) -> None:
        super().__init__(plan, regressors)
        self._changes = judging.Changes()
        self.following, self._former = self._changes.following, self._changes.former

    def step(self, slots: Ints, rows: Floats, marks: Bytes | None = None, steps: Records | None = None) -> Outcome:
        """Apply each row to its slot's series, in order.

        `marks` has the bits of `admission` for each row. `steps` is an array to fill, instead of a new one.
        """
        marks = np.zeros(len(slots), np.uint8) if marks is None else marks
        steps = np.empty(len(slots), STEP) if steps is None else steps
        return self.carry_on(slots, rows, marks, steps, *self.advance(slots, rows, marks, steps, 0))

    def carry_on(self, slots: Ints, rows: Floats, marks: Bytes, steps: Records, row: int, event: int) -> Outcome:
        """From where the loop has handed control back."""
        outcome = Outcome(steps, [], [], [])
        while event != Event.DONE:
            outcome.changed.append(slot := slots.item(row))
            if event == Event.FIT:
                self.renew(slot)
            elif event == Event.OUTAGE:
                self._report(slot, row, judging.judge_outage(Series(self, slot), self._changes, steps[row]), outcome)
            elif event in (Event.ALARM, Event.REVIEW):
                with np.errstate(all="ignore"):  # inputs near the largest allowed can overflow
                    self._judge(slot, row, event == Event.ALARM, outcome)
            row, event = self.advance(slots, rows, marks, outcome.steps, row + 1)
        return outcome

    def renew(self, slot: int) -> None:
        series = Series(self, slot)
        with np.errstate(all="ignore"):  # inputs near the largest allowed can overflow
            renew(series)
        check_for_blindness(series, is_renewal=True)
        if slot in self._former and self._former[slot].has_expired(series):
            del self._former[slot]

    def reset(self, slot: int, everything: bool = False) -> list[Update]:
        return judging.reset(Series(self, slot), self._changes, everything)

    def accept(self, slot: int, alarm_index: int) -> bool:
        """Make the level of this ongoing alarm the baseline. False if it is over, or a later one is ongoing too."""
        with np.errstate(all="ignore"):
            return judging.accept(Series(self, slot), self._changes, alarm_index)

    def totals(self, slot: int) -> dict[int, Total]:
        """Of each ongoing alarm, by its index."""
        alarms = self.following[slot].told if slot in self.following else ()
        if not (alarms or self.series["outage"]["told"][slot]):
            return {}
        series = Series(self, slot)
        return {told.index: told.total(series) for told in alarms} | outage_totals(series)

    def alarmed(self) -> list[int]:
        """The slots with an ongoing alarm."""
        changed = {slot for slot, following in self.following.items() if following.told}
        return sorted(changed.union(np.flatnonzero(self.series["outage"]["told"]).tolist()))

    def phases(self, slots: Ints) -> Records:
        """As users see them: a series that is watched while its alarm is ongoing is ALARMED too."""
        phases: Records = _PHASES[self.lives["mode"][slots]]
        phases[self.series["outage"]["told"][slots] > 0] = Phase.ALARMED.value
        for at, following in self._followed(slots):
            if following.told:
                phases[at] = Phase.ALARMED.value
        return phases

    def are_warned(self, slots: Ints) -> Records:
        warned: Records = self.series["diagnostics"]["flags"][slots] != 0
        warned |= self.series["admission"]["is_long"][slots]
        return warned

    def are_blind(self, slots: Ints | int) -> Records:
        blind: Records = self.series["diagnostics"]["flags"][slots] & BLIND.value != 0
        blind |= self.series["admission"]["is_long"][slots]
        return blind

    def remove(self, slot: int) -> None:
        self.following.pop(slot, None)
        self._former.pop(slot, None)
        super().remove(slot)

    def adopt(self, source: "Panel", old: int) -> int:
        """Take over a series that is training or between epochs, with the rows that it has collected."""
        slot = self.add()
        adopt(Series(self, slot), Series(source, old))
        source.remove(old)
        return slot

    def refit(self, source: "Panel", old: int, rows: Floats, marks: Bytes) -> int | None:
        """Take over a series in mid-epoch, and fit it on its latest `rows`. None if too few of them count."""
        stored = self.add()
        modes.begin_training(self.lives[stored], after=len(rows))  # so that it only collects them
        self.step(np.full(len(rows), stored), rows, marks)
        slot = self.add() if self.lives["count"][stored] >= self.plan.ring_rows else None
        if slot is not None:
            modes.end_epoch(source.series[old : old + 1], source.plan.config.train, True)
            with np.errstate(all="ignore"):
                adopt(Series(self, slot), Series(source, old), Series(self, stored))
            source.remove(old)
        self.remove(stored)
        return slot

    def take_whole(self, source: "Panel", old: int) -> int:
        """Take over a series as it is. The two plans may differ in their filters only."""
        slot = self.load(source.dump([old], with_rows=True)[0], source.rings[old, :0])
        source.remove(old)
        return slot

    def dump(self, slots: Sequence[int] | Ints, with_rows: bool = False) -> list[bytes]:
        """Each series' state. It leaves out the ring, if the latest rows that the series was given can refill that."""
        states = to_bytes(self.stored, slots)
        blank = bytes(len(states[0]) - UNFITTED_BYTES)  # all the rest, until the first fit
        extras = {at: _Extras(following) for at, following in self._followed(slots)}
        for at, slot in enumerate(np.asarray(slots).tolist() if self._former else ()):
            if slot in self._former:
                extras.setdefault(at, _Extras()).former = self._former[slot]
        are_irregular = self.lives["count"][slots] < self.series["admission"]["irregular_until"][slots]
        for at in np.flatnonzero(are_irregular | with_rows).tolist():
            slot, own = slots[at], extras.setdefault(at, _Extras())
            places = self.places(slot, self.rows_held(slot))
            own.rows, own.skips = self.rings[slot, places].tobytes(), self.skips[slot, places].tobytes()
        return [
            state + msgpack.encode(extras[at]) if at in extras else state.removesuffix(blank)
            for at, state in enumerate(states)
        ]

    def load(self, state: bytes, given: Floats, state_format: int = STATE_FORMAT) -> int:
        """A slot for a series saved by `dump`, with at least the latest rows that it was `given` and still needs."""
        slot = self.add()
        if state_format < STATE_FORMAT:
            if following := upgrade(Series(self, slot), state, given, state_format):
                self.following[slot] = following
            return slot
        if len(state) == UNFITTED_BYTES:
            rest = from_bytes([self.series], slot, state.ljust(SERIES.itemsize, b"\0"))
        else:
            rest = from_bytes(self.stored, slot, state)
        extras = msgpack.decode(rest, type=_Extras) if rest else _Extras()
        if extras.following:
            self.following[slot] = extras.following
        if extras.former:
            self._former[slot] = extras.former
        if extras.rows:
            rows = np.frombuffer(extras.rows).reshape(-1, given.shape[1])
            self.fill_ring(slot, rows, np.frombuffer(extras.skips, np.uint16))
        else:
            self.fill_ring(slot, as_kept(self.plan.rule, given))
        return slot

    def _followed(self, slots: Sequence[int] | Ints) -> list[tuple[int, Following]]:
        """Those of these series with a change that is being followed, by position."""
        if not self.following:
            return []
        own = self.lives["mode"][slots]
        positions = np.flatnonzero((own == Mode.WAITING.value) | (own == Mode.FOLLOWING.value)).tolist()
        return [(at, self.following[int(slots[at])]) for at in positions]

    def _judge(self, slot: int, row: int, has_crossed: bool, outcome: Outcome) -> None:
        series = Series(self, slot)
        verdict = judging.judge(series, self._changes, outcome.steps[row] if has_crossed else None)
        self._report(slot, row, verdict, outcome)
        if verdict.has_settled and not self.leaving[slot]:
            self.renew(slot)
            note_trend(series, series.recent(series.config.train).departures)
        elif series.mode == Mode.MONITORING:
            check_for_blindness(series, is_renewal=False)

    def _report(self, slot: int, row: int, verdict: judging.Verdict, outcome: Outcome) -> None:
        outcome.updates.extend((row, update) for update in verdict.updates)
        if verdict.alarm:
            outcome.hits.append(Hit(row, verdict.alarm, self.spacing(slot)))
