"""A panel: many series under one plan, and their life cycle. The library, the study and the worker all run this."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import msgpack

from vetowatch.alarm import Alarm, Update
from vetowatch.arrays import Floats, Ints, Records
from vetowatch.baseline import Baseline
from vetowatch.engine.layout import SERIES, STEP, Event, Phase
from vetowatch.engine.training import next_epoch
from vetowatch.explain import explain
from vetowatch.following import Following, Review, dismiss_return
from vetowatch.plan import Plan
from vetowatch.renewal import note_trend, renew
from vetowatch.state import State, from_bytes, to_bytes
from vetowatch.upgrade import format_1_size, load_format_1


class Hit(NamedTuple):
    row: int  # of the batch
    alarm: Alarm
    spacing: float  # seconds between rows


class Outcome(NamedTuple):
    steps: Records  # one STEP for each row
    hits: list[Hit]
    updates: list[tuple[int, Update]]  # each with its row
    changed: list[int]  # slots whose phase or model changed


class Panel(State):
    """Rows are (time, y, *x). y and x are finite and within ±LARGEST; the time may be NaN."""

    def __init__(self, plan: Plan, regressors: Sequence[str]) -> None:
        super().__init__(plan)
        self.regressors = tuple(regressors)
        self.names = (*regressors, *(f"y[t-{lag}]" for lag in plan.config.lags))
        self.following: dict[int, Following] = {}  # by slot

    def step(self, slots: Ints, rows: Floats, steps: Records | None = None) -> Outcome:
        """Apply each row to its slot's series, in order. `steps` is an array to fill, instead of a new one."""
        steps = np.empty(len(slots), STEP) if steps is None else steps
        return self.carry_on(slots, rows, steps, *self.advance(slots, rows, steps, 0))

    def carry_on(self, slots: Ints, rows: Floats, steps: Records, row: int, event: int) -> Outcome:
        """From where the loop has handed control back."""
        outcome = Outcome(steps, [], [], [])
        while event != Event.DONE:
            outcome.changed.append(slot := slots.item(row))
            if event == Event.FIT:
                self.renew(slot)
            elif event != Event.PARKED:
                with np.errstate(all="ignore"):  # inputs near the largest allowed can overflow
                    self._judge(slot, row, event == Event.ALARM, outcome)
            row, event = self.advance(slots, rows, outcome.steps, row + 1)
        return outcome

    def renew(self, slot: int) -> None:
        renew(self, slot)

    def reset(self, slot: int) -> list[Update]:
        """Start a new epoch that trains on the rows to come. Ongoing alarms have then settled."""
        updates = []
        if slot in self.following:
            review = Review(self, slot, self._stop_following(slot))
            review.settle()
            updates = review.updates
        self.forget_precedents(slot)
        self._next_epoch(slot, 0)
        return updates

    def ongoing(self, slot: int) -> list[int]:
        """The indexes of the series' ongoing alarms."""
        return [told.index for told in self.following[slot].told] if slot in self.following else []

    def phases(self, slots: Ints) -> Records:
        """As users see them: a series that is watched while its alarm is ongoing is ALARMED too."""
        phases = self.series["phase"][slots]
        for at in np.flatnonzero(self.series["following"][slots]).tolist() if self.following else ():
            phases[at] = Phase.ALARMED if self.following[int(slots[at])].told else phases[at]
        return phases

    def remove(self, slot: int) -> None:
        self.following.pop(slot, None)
        super().remove(slot)

    def adopt(self, source: "Panel", old: int) -> int:
        """Take over a series that is training or between epochs, with the rows that it has collected."""
        slot = self.add()
        series, before, config, earlier = self.series[slot], source.series[old], self.plan.config, source.plan.config
        for field in ("count", "epoch", "renewed"):
            series[field] = before[field]
        same_values = all(
            getattr(config, name) == getattr(earlier, name) for name in ("transform", "timezone", "season")
        )
        if same_values and self.plan.by_precedent and source.plan.by_precedent:  # seasons take weeks to learn
            for field in ("knee", "profile", "usual_profile"):
                series[field] = before[field]
            for name in ("pasts", "tracks", "seasons"):
                getattr(self, name)[slot] = getattr(source, name)[old]
            self.columns[slot, : 1 + self.plan.width] = source.columns[old, : 1 + self.plan.width]
        # The source's ring is only sure to hold the rows that its own training would use.
        rows = source.recent_rows(old)[max(before["start"] - before["count"], -earlier.train) - earlier.warmup :]
        self.fill_ring(slot, rows)
        series["start"] = max(before["start"], before["count"] - len(rows) + config.warmup)
        if series["count"] - series["start"] >= config.train:
            renew(self, slot)
        else:
            series["renewed"] = False
        source.remove(old)
        return slot

    def dump(self, slots: Sequence[int] | Ints) -> list[bytes]:
        """Each series' state, without its recent rows."""
        states = to_bytes(self.stored, slots)
        blank = bytes(len(states[0]) - SERIES.itemsize)  # all the rest, until the first fit
        states = [state.removesuffix(blank) for state in states]
        for i in np.flatnonzero(self.series["following"][slots]).tolist():
            states[i] += msgpack.encode(self.following[int(slots[i])])
        return states

    def load(self, state: bytes, recent: Floats) -> int:
        """A slot for a series saved by `dump`, given at least the rows that its epoch still needs."""
        slot = self.add()
        if len(state) == format_1_size(self.plan):
            load_format_1(self, slot, state)
        elif len(state) == SERIES.itemsize:
            from_bytes([self.series], slot, state)
        elif rest := from_bytes(self.stored, slot, state):
            self.following[slot] = msgpack.decode(rest, type=Following)
        self.fill_ring(slot, recent)
        return slot

    def _judge(self, slot: int, row: int, crossed: bool, outcome: Outcome) -> None:
        """A voter has fired, or a change that is being followed is due for review."""
        crossing = explain(self, slot, self.names, outcome.steps[row]) if crossed else None
        raised, ending = crossing, ""
        if self.plan.by_precedent:
            if crossing and slot not in self.following:
                if dismiss_return(self, slot, crossing):
                    return
                length = crossing.alarm.index + 1 - crossing.alarm.onset_index
                baseline = Baseline.set_aside(self, slot, length, crossing.before_rows)
                self.following[slot] = Following(baseline, crossing.kind)
            review = Review(self, slot, self.following[slot])
            review.crossed(crossing) if crossing else review.review()
            raised, ending = review.raised, review.ending
            if self.plan.config.on_alarm == "follow":
                outcome.updates.extend((row, update) for update in review.updates)
        if raised:
            outcome.hits.append(Hit(row, raised.alarm, self.spacing(slot)))
        after = self.plan.config.on_alarm if raised else "follow"
        if slot in self.following and (ending or after != "follow"):
            self._stop_following(slot)
        if after == "hold":
            self.series["phase"][slot] = Phase.ALARMED
        elif after == "retrain":
            self._next_epoch(slot, 0)
        elif ending == "settled":
            self._next_epoch(slot, self.plan.config.train)
            if not self.leaving[slot]:
                self.renew(slot)
                note_trend(self, slot, self.recent(slot, self.plan.config.train).departures)

    def _stop_following(self, slot: int) -> Following:
        series = self.series[slot]
        series["following"], series["provisional"], series["profile"] = False, False, series["usual_profile"]
        return self.following.pop(slot)

    def _next_epoch(self, slot: int, reused_rows: int) -> None:
        series = self.series[slot]
        series["quiet"], series["since"] = 0, series["since"] * bool(reused_rows)
        next_epoch(self.series, slot, reused_rows, self.leaving[slot])
