"""Follow a change until the series has recovered or settled, and decide what the user hears of it.

A *crossing* is a voter reaching its limit. The baseline is then set aside, and after a short wait the voters watch
the new level. Every crossing is followed, so one that is filtered out blinds nothing; it becomes an alarm only if it
is news, and matters. A *review* comes after the wait, then ever more rarely, and when rows head for the baseline.
"""

from dataclasses import replace

import numpy as np
from msgspec import Struct, field

from vetowatch.alarm import Ending, Total, Update
from vetowatch.lifecycle import epochs, modes
from vetowatch.lifecycle.baseline import Baseline
from vetowatch.lifecycle.explain import Crossing, agreeing, total_of, with_levels
from vetowatch.lifecycle.modes import Mode, Refit
from vetowatch.limits import inflation, tuning
from vetowatch.limits.tuning import FEWEST_ROWS, WAIT
from vetowatch.model.breaks import stretch_above
from vetowatch.model.robust import is_clean_step, is_step_not_slope, median, roughness
from vetowatch.runtime.arrays import Floats, finite
from vetowatch.runtime.series import Series
from vetowatch.voters import drift, windows
from vetowatch.voters.interface import LEVEL, STUCK


class Told(Struct):
    """An ongoing alarm. `start` and `size` are measures: the one that the user knew before it, and with it."""

    index: int
    kind: int
    start: float
    size: float
    before_following: Total = Total(0.0, 0.0)  # its total, less the series' running one

    def total(self, series: Series) -> Total:
        gained, expected = self.before_following
        return Total(finite(gained + series.life["gained"]), finite(expected + series.life["expected"]))


class Following(Struct):
    baseline: Baseline
    kind: int  # of the first crossing
    latest: dict[int, Crossing] = field(default_factory=dict)  # by kind: the last that led away from the baseline
    largest: dict[int, float] = field(default_factory=dict)  # by kind
    told: list[Told] = field(default_factory=list)


class Review:
    """One look at one series. Afterwards `raised` and `updates` are what to tell, and `ending` ends the following."""

    def __init__(self, series: Series, following: Following) -> None:
        self._series, self._own, self._baseline = series, following, following.baseline
        self._config, self._count = series.config, series.count
        self._length = series.count - int(series.life["since"])  # rows at the present level
        self.raised: Crossing | None = None
        self.updates: list[Update] = []
        self.ending = ""

    def crossed(self, crossing: Crossing) -> None:
        kind, way, onset = crossing.kind, crossing.way, crossing.onset
        is_first, length = not self._own.latest, self._count - onset
        sizes, error = self._measure(length), self._baseline.noise / np.sqrt(length)
        size = way * error if is_first and sizes[kind] * way <= 0 else sizes[kind]
        is_clean = kind != LEVEL or is_clean_step(self._departures(length + 4 * FEWEST_ROWS), length)
        if is_first or size * way > 0:
            self._keep(crossing)
            self._note(kind, way * max(abs(size) - tuning.OVERSTATED_ERRORS * error, abs(size) / 2))
            if is_first or self._is_news(crossing, sizes, is_clean):
                self._recover_those_past(kind, size, 0.0)
                self._tell(kind, size, remeasure=not is_first)
        if not is_clean:  # any other movement shows how the series behaves, even if it never comes back
            inflation.close_excursions(self._series.alone)
        epochs.drop_excursions(self._series)
        modes.wait(self._series.life, onset, self._next_look(max(onset + WAIT, self._count + tuning.LEAST_WAIT)))

    def review(self) -> None:
        own, series, length = self._own, self._series, self._length
        if int(series.life["refit"]) == Refit.UNKNOWN_EFFECT:
            self.settle()
            return
        has_waited = series.mode == Mode.WAITING
        rows = min(self._rows_needed(length), length)
        sizes, lasting = self._measure(rows), self._measure(length)
        self._relabel_as_level(min(sizes[LEVEL], lasting[LEVEL], key=abs))
        kinds = sorted({LEVEL, *own.latest})
        are_back = [self._review_kind(kind, sizes[kind], lasting[kind], has_waited) for kind in kinds]
        settles = self._count - length + max(series.plan.ring_rows, self._config.min_rows)
        if self._config.baseline == "fixed":  # it never does, and is reviewed as often
            settles = self._count + series.plan.ring_rows
        if all(are_back) and not self.raised:
            self._recover(rows)
        elif self._count >= settles and not self.raised:
            self.settle()
        else:
            if has_waited or series.expected["provisional"]:
                self._baseline.watch_at(series, float(sizes[LEVEL]), rows, length, set(own.latest) == {LEVEL})
            due = self._next_look(min(self._count + max(length, FEWEST_ROWS), settles))
            modes.schedule_review(series.life, due, may_be_late=due == settles)

    def settle(self) -> None:
        self.end_all("settled")

    def end_all(self, ending: Ending) -> None:
        self._end(self._own.told[:], ending)
        self.ending = ending

    def _recover(self, rows: int) -> None:
        self.end_all("recovered")
        largest = self._own.largest.get(LEVEL, 0.0)
        lately = np.sort(np.abs(self._departures(2 * WAIT)))[-FEWEST_ROWS // 2 :].min()
        is_abrupt = 2 * lately > abs(largest)
        self._baseline.take_back(self._series, rows, largest, is_abrupt)

    def _relabel_as_level(self, size: float) -> None:
        """A step can pass for a change of another kind at first. If that was held back, the step is still news."""
        own, is_clear = self._own, abs(size) > tuning.UNTOLD_LEVEL * max(self._visible(size), self._baseline.spread)
        if is_clear and "level" in self._config.watch and not (own.told or {LEVEL, STUCK} & own.latest.keys()):
            crossing, way = own.latest[own.kind], "up" if size > 0 else "down"
            alarm = replace(crossing.alarm, regressor=None, slope_change=None, slope_before=None)
            alarm = replace(alarm, watch="level", direction=way, shift=float(size))
            own.latest[LEVEL], own.kind = crossing._replace(alarm=alarm, kind=LEVEL), LEVEL

    def _is_news(self, crossing: Crossing, sizes: Floats, is_clean: bool) -> bool:
        """Whether a crossing tells more than the ongoing alarms have."""
        baseline, kind, way = self._baseline, crossing.kind, crossing.way
        size, known = sizes[kind] * way, max(self._known(kind) * way, 0.0)
        length = self._count - crossing.onset
        if kind == STUCK:
            return not known
        if not crossing.is_empirical and self._series.expected["provisional"]:
            return False  # a few rows' fit is no judge of what is usual
        if kind != LEVEL:  # and no step that was taken for another kind of change
            level_moved = abs(sizes[LEVEL] - baseline.watched)
            return bool(size > max(tuning.NEWS_STEP * known, baseline.noise / 2, level_moved))
        is_larger = size > tuning.NEWS_STEP * known
        has_stepped = is_clean or (is_larger and is_step_not_slope(self._departures(self._length), length))
        error = 0.0 if crossing.is_empirical else tuning.NEWS_ERRORS * baseline.noise / np.sqrt(length)
        is_clear = size > known + (self._visible(way) + error)
        return bool(is_clear and (has_stepped or size > tuning.NEWS_DRIFT * known))

    def _review_kind(self, kind: int, size: float, lasting: float, has_waited: bool) -> bool:
        """`size` is the measure of the latest rows, `lasting` of all since the onset. Returns whether it is back."""
        own = self._own
        self._note(kind, size)
        near = abs(own.largest[kind]) / tuning.NEAR_SHARE
        visible = max(self._visible(size), self._baseline.spread)
        if kind == LEVEL:
            near = min(near, visible) if own.kind == LEVEL or self._known(kind) else visible
        self._recover_those_past(kind, size, near)
        if kind in own.latest and not self.raised:
            self._tell_what_has_grown(kind, size, lasting, near, has_waited)
        has_overshot = kind == LEVEL and size * own.largest[kind] < 0
        return bool(abs(size) <= near or (has_overshot and abs(size) <= visible))

    def _tell_what_has_grown(self, kind: int, size: float, lasting: float, near: float, has_waited: bool) -> None:
        own, way = self._own, self._own.latest[kind].way
        known, held = max(self._known(kind) * way, 0.0), min(size * way, lasting * way)
        was_filtered = kind == own.kind and not known and way * own.largest[kind] > 0
        has_grown = held > max(tuning.NEWS_DRIFT * known, known + self._visible(way))
        if held > near and (was_filtered or has_grown):
            self._tell(kind, size, remeasure=True)
        elif has_waited and known:
            if kind == LEVEL:
                self._tell_step_within_wait(size)
            if held > known and not self.raised:  # the wait has measured the change better than its alarm did
                next(told for told in reversed(own.told) if told.kind == kind).size = float(held * way)

    def _tell_step_within_wait(self, size: float) -> None:
        known, departures = self._known(LEVEL), self._departures(self._length)
        later = stretch_above(np.sign((departures - (size + known) / 2) * size))
        is_larger = size / known > tuning.STEP_IN_WAIT + self._visible(size) / abs(known)
        if is_larger and is_step_not_slope(departures, later):
            crossing = self._own.latest[LEVEL]
            alarm = replace(
                crossing.alarm, onset_index=self._series.index_of(later), onset_ts=self._series.time_of(later)
            )
            self._own.latest[LEVEL] = crossing._replace(alarm=alarm, onset=self._count - later)
            self._tell(LEVEL, size, remeasure=True)

    def _tell(self, kind: int, size: float, remeasure: bool) -> None:
        """Raise the kind's latest crossing as an alarm, if it passes the user's filters."""
        crossing, series, config = self._own.latest[kind], self._series, self._config
        alarm, length = crossing.alarm, self._count - crossing.onset
        if alarm.watch == "slopes" and series.has_standard_values and self._known(LEVEL):
            return  # no loss moves all parts of a curve quite alike
        if remeasure:
            changed = series.recent(min(length, self._rows_needed(length)))
            alarm = with_levels(alarm, changed, self._known(LEVEL), series.log_threshold)
            alarm = agreeing(replace(alarm, index=series.index_of(), ts=series.time_of()))
        is_large = kind == STUCK or alarm.shift * crossing.way >= config.smallest_change(alarm.before)
        has_lasted = length >= config.min_rows and not (config.min_rows and self._has_just_ended(kind, size))
        if is_large and has_lasted and config.direction in ("both", alarm.direction):
            total = total_of(series.recent(length), 0.0, series.log_threshold, crossing.earlier)
            self.raised = crossing._replace(alarm=replace(alarm, total=total.gained))
            offset = Total(total.gained - float(series.life["gained"]), total.expected - float(series.life["expected"]))
            self._own.told.append(Told(alarm.index, kind, self._known(kind), float(size), offset))

    def _has_just_ended(self, kind: int, size: float) -> bool:
        """A large change shows at once when it ends, so one that stops just short of min_rows does not pass."""
        is_plain = kind == LEVEL and abs(size) > tuning.PLAIN_CHANGE * self._baseline.noise
        return bool(is_plain and self._measure(2)[LEVEL] / size < tuning.PLAIN_ENDED)

    def _keep(self, crossing: Crossing) -> None:
        """A change that waits for min_rows keeps its onset, though it crosses again as it grows."""
        earlier = self._own.latest.get(crossing.kind)
        if earlier and earlier.way == crossing.way and self._config.min_rows and not self._known(crossing.kind):
            alarm = replace(crossing.alarm, onset_index=earlier.alarm.onset_index, onset_ts=earlier.alarm.onset_ts)
            crossing = crossing._replace(alarm=alarm, onset=earlier.onset)
        self._own.latest[crossing.kind] = crossing

    def _recover_those_past(self, kind: int, size: float, near: float) -> None:
        """An alarm has recovered once the series is back near where it began, or beyond."""
        for told in [told for told in self._own.told if told.kind == kind]:
            step = told.size - told.start
            if (size - told.start) * np.sign(step) <= min(near, abs(step) / tuning.NEAR_SHARE):
                self._end([told], "recovered")

    def _end(self, alarms: list[Told], kind: Ending) -> None:
        for told in alarms:
            self._own.told.remove(told)
            self.updates.append(
                Update(
                    kind=kind,
                    index=int(self._series.life["index"]) - 1,
                    alarm_index=told.index,
                    total=told.total(self._series).gained,
                    ts=self._series.time_of(),
                )
            )

    def _next_look(self, latest: int) -> int:
        """`latest`, or sooner when a change will have lasted min_rows."""
        lasts = (crossing.onset + self._config.min_rows for crossing in self._own.latest.values())
        return min([latest, *(count for count in lasts if count > self._count)])

    def _rows_needed(self, length: int) -> int:
        """To tell the smallest of the changes from the baseline."""
        own, departures = self._own, self._departures(length)
        smallest = min((abs(own.largest[kind]) for kind in own.latest if kind != STUCK), default=np.inf)
        noise = float(np.diff(departures).std()) if self._baseline.flat and length > 1 else roughness(departures)
        errors = np.divide(tuning.MEASURE_ERRORS * max(noise, self._baseline.noise), smallest or 1e-300)
        return max(FEWEST_ROWS, int(np.fmin(errors, 1e3) ** 2))

    def _note(self, kind: int, size: float) -> None:
        self._own.largest[kind] = max(self._own.largest.get(kind, 0.0), float(size), key=abs)

    def _known(self, kind: int) -> float:
        """The measure that the user was last told of."""
        return next((told.size for told in reversed(self._own.told) if told.kind == kind), 0.0)

    def _visible(self, way: float) -> float:
        return self._baseline.visible[bool(way < 0)]

    def _measure(self, rows: int) -> Floats:
        return self._baseline.measure(self._series, rows)

    def _departures(self, rows: int) -> Floats:
        return self._series.recent(rows).departures


def dismiss_drift(series: Series, crossing: Crossing) -> bool:
    """If it is only a run of bursts, or below `min_change`. That would settle, and so hide a loss in small stages."""
    alarm = crossing.alarm
    if alarm.voter != "drift":
        return False
    moved = median(series.recent(tuning.DRIFT_ROWS).departures) - crossing.level
    are_bursts = not series.record["drift"]["is_explained"] and moved / crossing.size < tuning.DRIFT_MEDIAN_SHARE
    if not are_bursts and abs(alarm.shift) >= series.config.smallest_change(alarm.before):
        return False
    drift.wait_for(series.record, tuning.DRIFT_RETRY)
    return True


def dismiss_return(series: Series, crossing: Crossing) -> bool:
    """If a window has only seen the series come back to its usual level, from an excursion that raised no alarm."""
    long_run = windows.long_run_levels(series.record)
    usual, now = median(long_run), median(series.recent(series.count - crossing.onset).levels)
    off = max(abs(now - usual), 2 * median(np.abs(long_run - usual)))
    if not (crossing.kind == LEVEL and crossing.is_empirical and tuning.RETURN_SHARE * off < abs(crossing.size)):
        return False
    inflation.close_excursions(series.alone)
    epochs.level_off(series, usual)
    epochs.begin(series)
    modes.count_epoch(series.life, is_renewed=bool(series.life["renewed"]))
    return True
