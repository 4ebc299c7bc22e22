"""Follow a change until the series has recovered or settled, and decide what the user hears of it.

A *crossing* is a voter reaching its limit. The baseline is then set aside, and after a short wait the voters watch
the new level. Every crossing is followed, so one that is filtered out blinds nothing; it becomes an alarm only if it
is news, and matters. A *review* comes after the wait, then ever more rarely, and when rows head for the baseline.
"""

from dataclasses import replace

import numpy as np
from msgspec import Struct, field

from vetowatch.alarm import Ending, Update
from vetowatch.arrays import Floats
from vetowatch.baseline import LEVEL, STUCK, Baseline
from vetowatch.engine.training import PATIENCE
from vetowatch.explain import Crossing, with_levels
from vetowatch.levels import FEWEST, is_clean_step, is_step_not_slope, median, roughness
from vetowatch.state import State

WAIT = 30  # rows of a change that give its level
# An ongoing change is news again after a further step that makes it so much larger, or a drift that does.
_STEPPED, _DRIFTED = 1.5, 8.0


class Told(Struct):
    """An ongoing alarm. `start` and `size` are measures: the one that the user knew before it, and with it."""

    index: int
    kind: int
    start: float
    size: float


class Following(Struct):
    baseline: Baseline
    kind: int  # of the first crossing
    latest: dict[int, Crossing] = field(default_factory=dict)  # by kind: the last that led away from the baseline
    largest: dict[int, float] = field(default_factory=dict)  # by kind
    told: list[Told] = field(default_factory=list)


class Review:
    """One look at one series. Afterwards `raised` and `updates` are what to tell, and `ending` ends the following."""

    def __init__(self, state: State, slot: int, following: Following) -> None:
        self._state, self._slot, self._own, self._baseline = state, slot, following, following.baseline
        self._series, self._config = state.series[slot], state.plan.config
        self._count = int(self._series["count"])
        self.raised: Crossing | None = None
        self.updates: list[Update] = []
        self.ending = ""

    def crossed(self, crossing: Crossing) -> None:
        own, series, kind, way = self._own, self._series, crossing.kind, crossing.way
        first, onset = not own.latest, crossing.alarm.onset_index
        length = self._count - onset
        sizes, error = self._measure(length), self._baseline.noise / np.sqrt(length)
        size = way * error if first and sizes[kind] * way <= 0 else sizes[kind]
        clean = kind != LEVEL or is_clean_step(self._departures(length + 4 * FEWEST), length)
        if first or size * way > 0:
            self._keep(crossing)
            # The rows that made a voter fire overstate a small change.
            self._note(kind, way * max(abs(size) - 2.5 * error, abs(size) / 2))
            if first or self._is_news(crossing, sizes, clean):
                self._recover_those_past(kind, size, 0.0)
                self._tell(kind, size, remeasure=not first)
        if not clean:  # any other movement shows how the series behaves, even if it never comes back
            self._state.close_excursions(self._slot)
        self._state.tracks["peak"][self._slot] = 0.0
        series["since"], series["quiet"] = onset, self._next_look(max(onset + WAIT, self._count + 5))

    def review(self) -> None:
        own, series, state, slot = self._own, self._series, self._state, self._slot
        length, waited = self._count - int(series["since"]), series["quiet"] == self._count
        if not series["since"]:  # the loop wants a refit at once, for a regressor whose effect is unknown
            self.settle()
            return
        rows = min(self._rows_needed(length), length)
        sizes, lasting = self._measure(rows), self._measure(length)
        back = [self._review_kind(kind, sizes[kind], lasting[kind], waited) for kind in sorted({LEVEL, *own.latest})]
        settles = int(series["since"]) + max(state.plan.ring_rows, self._config.min_rows)
        if all(back) and not self.raised:
            self._end(own.told[:], "recovered")
            lately = np.sort(np.abs(self._departures(2 * WAIT)))[-FEWEST // 2 :].min()
            self._baseline.take_back(state, slot, rows, 2 * lately > abs(own.largest.get(LEVEL, 0.0)))
            self.ending = "recovered"
        elif self._count >= settles and not self.raised:
            self.settle()
        else:
            if waited or series["provisional"]:
                self._baseline.watch_at(state, slot, float(sizes[LEVEL]), rows, length, set(own.latest) == {LEVEL})
            series["due"], series["homeward"] = self._next_look(min(self._count + max(length, FEWEST), settles)), 0
            series["overdue"] = series["due"] + PATIENCE * (series["due"] == settles)

    def settle(self) -> None:
        self._end(self._own.told[:], "settled")
        self.ending = "settled"

    def _is_news(self, crossing: Crossing, sizes: Floats, clean: bool) -> bool:
        """Whether a crossing tells more than the ongoing alarms have."""
        baseline, (alarm, kind, *_), way = self._baseline, crossing, crossing.way
        size, known, length = sizes[kind] * way, max(self._known(kind) * way, 0.0), self._count - alarm.onset_index
        if kind == STUCK:
            return not known
        if self._series["fired"] < 0 and self._series["provisional"]:  # a few rows' fit is no judge of what is routine
            return False
        if kind != LEVEL:  # and no step that was taken for another kind of change
            return bool(size > max(_STEPPED * known, baseline.noise / 2, abs(sizes[LEVEL] - baseline.watched)))
        since = self._departures(self._count - int(self._series["since"]))
        stepped = clean or (size > _STEPPED * known and is_step_not_slope(since, length))
        clear = self._visible(way) + (self._series["fired"] < 0) * 3 * baseline.noise / np.sqrt(length)
        return bool(size > known + clear and (stepped or size > _DRIFTED * known))

    def _review_kind(self, kind: int, size: float, lasting: float, waited: bool) -> bool:
        """`size` is the measure of the latest rows, `lasting` of all since the onset. Returns whether it is back."""
        own = self._own
        self._note(kind, size)
        near, visible = abs(own.largest[kind]) / 3, max(self._visible(size), self._baseline.spread)
        if kind == LEVEL:
            near = min(near, visible) if own.kind == LEVEL or self._known(kind) else visible
        self._recover_those_past(kind, size, near)
        if kind in own.latest and not self.raised:
            way = own.latest[kind].way
            known, held = max(self._known(kind) * way, 0.0), min(size * way, lasting * way)
            held_back = kind == own.kind and not known and way * own.largest[kind] > 0  # by a filter, so far
            if held > near and (held_back or held > max(_DRIFTED * known, known + self._visible(way))):
                self._tell(kind, size, remeasure=True)
            elif waited and known and not (kind == LEVEL and self._tell_step_within_wait(size)) and held > known:
                next(told for told in reversed(own.told) if told.kind == kind).size = float(held * way)
        return bool(abs(size) <= near or (kind == LEVEL and size * own.largest[kind] < 0 and abs(size) <= visible))

    def _tell_step_within_wait(self, size: float) -> bool:
        known, departures = self._known(LEVEL), self._departures(self._count - int(self._series["since"]))
        later = int(np.sign((departures[::-1] - (size + known) / 2) * size).cumsum().argmax()) + 1
        if size / known > 2 + self._visible(size) / abs(known) and is_step_not_slope(departures, later):
            crossing, ts = self._own.latest[LEVEL], self._state.time_of(self._slot, later)
            alarm = replace(crossing.alarm, onset_index=self._count - later, onset_ts=ts)
            self._own.latest[LEVEL] = crossing._replace(alarm=alarm)
            self._tell(LEVEL, size, remeasure=True)
        return bool(self.raised)

    def _tell(self, kind: int, size: float, remeasure: bool) -> None:
        """Raise the kind's latest crossing as an alarm, if it passes the user's filters."""
        crossing, config = self._own.latest[kind], self._config
        alarm, length = crossing.alarm, self._count - crossing.alarm.onset_index
        if remeasure:
            changed = self._state.recent(self._slot, min(length, self._rows_needed(length)))
            alarm = with_levels(alarm, changed, self._known(LEVEL), float(self._series["knee"]))
            shift = alarm.after - alarm.before if kind == LEVEL else alarm.shift
            alarm = replace(alarm, index=self._count - 1, ts=self._state.time_of(self._slot), shift=shift)
        change = alarm.after - alarm.before if kind == LEVEL else alarm.shift
        large = kind == STUCK or change * crossing.way >= config.smallest_change(alarm.before)
        # A large change shows at once when it ends, so one that stops just short of min_rows does not pass.
        plain = config.min_rows and kind == LEVEL and abs(size) > 4 * self._baseline.noise
        lasted = length >= config.min_rows and not (plain and self._measure(2)[LEVEL] / size < 0.4)
        if large and lasted and config.direction in ("both", alarm.direction):
            self.raised = crossing._replace(alarm=alarm)
            self._own.told.append(Told(alarm.index, kind, self._known(kind), float(size)))

    def _keep(self, crossing: Crossing) -> None:
        """A change that waits for min_rows keeps its onset, though it crosses again as it grows."""
        earlier = self._own.latest.get(crossing.kind)
        if earlier and earlier.way == crossing.way and self._config.min_rows and not self._known(crossing.kind):
            alarm = replace(crossing.alarm, onset_index=earlier.alarm.onset_index, onset_ts=earlier.alarm.onset_ts)
            crossing = crossing._replace(alarm=alarm)
        self._own.latest[crossing.kind] = crossing

    def _recover_those_past(self, kind: int, size: float, near: float) -> None:
        """An alarm has recovered once the series is back near where it began, or beyond."""
        steps = ((told, told.size - told.start) for told in self._own.told if told.kind == kind)
        over = [told for told, step in steps if (size - told.start) * np.sign(step) <= min(near, abs(step) / 3)]
        self._end(over, "recovered")

    def _end(self, alarms: list[Told], kind: Ending) -> None:
        for told in alarms:
            self._own.told.remove(told)
            ts = self._state.time_of(self._slot)
            self.updates.append(Update(kind=kind, index=self._count - 1, alarm_index=told.index, ts=ts))

    def _next_look(self, latest: int) -> int:
        """`latest`, or sooner when a change will have lasted min_rows."""
        lasts = (crossing.alarm.onset_index + self._config.min_rows for crossing in self._own.latest.values())
        return min(latest, *(count if count > self._count else latest for count in lasts))

    def _rows_needed(self, length: int) -> int:
        """To tell the smallest of the changes from the baseline, by five standard errors."""
        own, departures = self._own, self._departures(length)
        smallest = min((abs(own.largest[kind]) for kind in own.latest if kind != STUCK), default=np.inf)
        noise = float(np.diff(departures).std()) if self._baseline.flat and length > 1 else roughness(departures)
        errors = np.fmin(np.divide(5 * max(noise, self._baseline.noise), smallest or 1e-300), 1e3)
        return max(FEWEST, int(errors**2))

    def _note(self, kind: int, size: float) -> None:
        self._own.largest[kind] = max(self._own.largest.get(kind, 0.0), float(size), key=abs)

    def _known(self, kind: int) -> float:
        """The measure that the user was last told of."""
        return next((told.size for told in reversed(self._own.told) if told.kind == kind), 0.0)

    def _visible(self, way: float) -> float:
        return self._baseline.visible[bool(way < 0)]

    def _measure(self, rows: int) -> Floats:
        return self._baseline.measure(self._state, self._slot, rows)

    def _departures(self, rows: int) -> Floats:
        return self._state.recent(self._slot, rows).departures


def dismiss_return(state: State, slot: int, crossing: Crossing) -> bool:
    """If a step voter has only seen the series come back to its usual level, from an excursion that raised no alarm."""
    series, past = state.series[slot], state.pasts[slot]
    long_run = past["blocks"][-1, : max(past["seen"] // 81, 1)]  # medians of 81 rows
    usual, now = median(long_run), median(state.levels(slot, int(series["count"]) - crossing.alarm.onset_index))
    off = max(abs(now - usual), 2 * median(np.abs(long_run - usual)))
    if not (crossing.kind == LEVEL and series["fired"] >= 0 and 4 * off < abs(crossing.size)):
        return False
    state.close_excursions(slot)
    state.level_off(slot, usual)
    state.begin_epoch(slot)
    series["epoch"] += 1
    return True
