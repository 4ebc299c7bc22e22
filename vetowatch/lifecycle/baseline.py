"""The baseline of a series that has changed: set aside, measured against, and taken back if the series recovers.

Each kind of change has a *measure*, which is 0 at the baseline.
"""

import numpy as np
from msgspec import Struct

from vetowatch.lifecycle import epochs, modes
from vetowatch.limits import inflation, tuning
from vetowatch.limits.detectable import smallest_steps
from vetowatch.model.expectation import Recent
from vetowatch.model.noise import kept_by_filter
from vetowatch.model.robust import REFERENCE_ROWS, median, roughness, spread, typical
from vetowatch.model.season_choice import fitting_profile, follow_level
from vetowatch.runtime.arrays import Floats, Record, X
from vetowatch.runtime.layout import MODEL, PAST
from vetowatch.runtime.series import Series
from vetowatch.voters import drift, windows

_NOISE = -2  # its place among the measures


class Baseline(Struct):
    """Sizes are in monitored values."""

    saved: bytes  # the series as it was
    count: int  # when it was set aside
    flat: bool
    noise: float  # the long-run standard deviation
    spread: float
    visible: tuple[float, float]  # the smallest steps up and down that it would catch
    ranges: list[float]  # the windows' usual ones
    usual: list[float]  # the measures before the change
    watched: float = 0.0  # the level at which the voters are watching now

    @classmethod
    def set_aside(cls, series: Series, length: int, level: float) -> "Baseline":
        """The last `length` rows have changed, from a departure of `level`."""
        saved, recent = series.packed(), series.recent(length + REFERENCE_ROWS)
        before = recent.part(slice(max(len(recent.rows) - length, 1)))
        if (steady := series.count - length - int(series.life["since"])) >= tuning.FEWEST_ROWS:
            before = before.part(slice(-steady, None))  # without an earlier excursion
        visible = smallest_steps(series)
        modes.begin_totals(series.life)
        series.expected["level"] += level
        flat, noise = not series.has_noise, float(series.noise["scale"]) / kept_by_filter(series.noise)
        usual = _measures(series, before._replace(departures=before.departures - typical(before.departures)), flat)
        return cls(
            saved=saved,
            count=series.count,
            flat=flat,
            noise=0.0 if flat else min(noise, tuning.NOISE_AT_MOST * max(visible)),
            spread=spread(before.departures),
            visible=visible,
            ranges=series.record["windows"]["range"].tolist(),
            usual=[0.0, *usual[1:]],
        )

    def measure(self, series: Series, rows: int) -> Floats:
        """Of the last so many rows, by kind."""
        sizes: Floats = np.subtract(_measures(series, series.recent(rows), self.flat), self.usual)
        return sizes

    def watch_at(self, series: Series, level: float, rows: int, length: int, only_level: bool) -> None:
        """Move the model to the `level` of the last `rows`. If it no longer fits, fit the last `length` rows alone."""
        expected, own_level = series.expected, float(series.expected["level"])
        self._restore(series, MODEL)
        modes.count_epoch(series.life)
        expected["level"] = own_level
        recent = series.recent(length)
        usable = min(length, series.training_rows + series.config.warmup) - series.config.warmup
        if (only_level and self._still_fits(recent, expected["profile"])) or usable < tuning.FEWEST_REFIT_ROWS:
            _move_model(series, own_level + level, rows)
        else:
            expected["provisional"], expected["profile"] = True, fitting_profile(recent, expected["profile"])
            epochs.fit(series, usable)
            series.record["diagnostics"]["flags"] = 0
            rough, ranges = roughness(recent.departures), series.record["windows"]["range"]
            if rough > self.usual[_NOISE] > 0:
                np.maximum(ranges, np.multiply(self.ranges, rough / self.usual[_NOISE]), out=ranges)
        epochs.level_off(series, median(series.recent(rows).levels))
        follow_level(series, level - self.watched)
        modes.move_apart(series.life, level)
        self.watched = level

    def give_way(self, series: Series, only_level: bool) -> None:
        """To the model of the rows since the change, which becomes the baseline."""
        length, expected = series.rows_held(series.count - int(series.life["since"])), series.expected
        level = float(self.measure(series, length)[0])
        self.watch_at(series, level, length, length, only_level)
        if expected["provisional"]:
            expected["provisional"] = False
            epochs.fit(series, min(length, series.training_rows + series.config.warmup) - series.config.warmup)
        else:
            expected["level"] += level
        modes.recover(series.life, length)
        epochs.level_off(series, median(series.recent(length).levels))

    def take_back(self, series: Series, rows: int, size: float, abruptly: bool) -> None:
        """The last `rows` are at the baseline again. Replay the excursion as if no voter had fired, as its past."""
        record = series.record
        self._restore(series, MODEL + PAST)
        follow_level(series, -self.watched)
        record["season"]["taught"] = series.count
        known = series.copy()[0]
        lead = series.config.warmup + int(series.noise["order"]) + 1
        epochs.replay(series, series.count - self.count + lead)
        self._restore(series, MODEL)
        modes.count_epoch(series.life)
        epochs.begin(series)
        level = median(series.recent(rows).levels)
        windows.run_on(series.plan.rule, series.alone, level, REFERENCE_ROWS)  # the way back is usual too
        inflation.close_excursions(series.alone)
        epochs.level_off(series, level)
        _unlearn_if_rare(series, known, size, abruptly)
        drift.come_back(record)
        modes.recover(series.life, rows)

    def _still_fits(self, recent: Recent, profile: int) -> bool:
        usual, ratio = self.usual[_NOISE], tuning.REFIT_RATIO
        is_as_rough = usual / ratio <= roughness(recent.departures) <= ratio * usual
        is_as_wide = spread(recent.departures) <= ratio * self.spread
        return not self.flat and is_as_rough and is_as_wide and fitting_profile(recent, profile) == profile

    def _restore(self, series: Series, parts: tuple[str, ...]) -> None:
        """These parts of its record, and its regression. The latest rows' values stay."""
        latest = series.expected["latest"].copy()
        saved, series.columns[:], series.factor[:] = series.unpacked(self.saved)
        epochs.copy_parts(saved, series.alone, parts)
        series.expected["latest"] = latest


def _unlearn_if_rare(series: Series, known: Record, size: float, abruptly: bool) -> None:
    """A fault must not teach a series to miss the next. `known` is its record from before this one was replayed."""
    past, peaks, clock = series.record["past"], series.record["peaks"], series.record["clock"]
    within = tuning.UNTIMED_RECURRENCE_ROWS
    if clock["spacing"]:
        within = max(tuning.RECURRENCE_SECONDS / clock["spacing"], tuning.RECURRENCE_ROWS)
    is_recent = known["past"]["seen"] - past["last_seen"] <= within
    has_recurred = is_recent and past["last_size"] / (size or 1e-300) >= tuning.RECURRENCE_SHARE
    past["last_size"], past["last_seen"] = size, past["seen"]
    if has_recurred:
        return
    now, before = peaks["windows"], known["peaks"]["windows"]
    reached = np.where(now["highest"] > before["highest"], now["highest"], now["second"]).max()
    usual = max(before["second"].max(), tuning.STEP_NOISE * known["windows"]["range"][0])
    is_brief_and_far = not reached > usual and abs(size) > tuning.FAR_EXCURSION * known["noise"]["sd"] > 0
    if abruptly and (reached > tuning.UNLIKE_PEAKS * usual or is_brief_and_far):  # it says nothing of the noise
        series.record["windows"]["range"], past["inflation"] = known["windows"]["range"], known["past"]["inflation"]
        peaks["sums"] = known["peaks"]["sums"]
        for voter in ("windows", "stuck"):
            peaks[voter]["second"] = known["peaks"][voter]["second"]
        epochs.drop_excursions(series)


def _move_model(series: Series, level: float, rows: int) -> None:
    """To the level that the last so many rows have."""
    columns, factor = series.columns, series.factor
    columns["centre"][1 + series.plan.width :] += level - columns["centre"][-1]  # y and its lags
    columns["coefficient"][0] = factor[0, 1:] = 0.0
    factor[0, 0] = rows / 2  # only these rows vouch for the level
    epochs.begin(series)


def _measures(series: Series, recent: Recent, flat: bool) -> list[float]:
    """The level, each slope's effect at one standard deviation, the noise, and −1 if all readings are equal."""
    departures = recent.departures
    level = float(departures.mean()) if flat else typical(departures)  # on a flat series, the outliers are the level
    slopes = [0.0] * (series.plan.columns - 2)
    for j, column in enumerate(series.columns[1 : 1 + series.plan.width]):
        x = recent.rows[:, X + j] - column["anchor"]
        if (size := np.abs(x).mean()) > 0:
            slopes[j] = float(typical(np.sign(x) * departures) / size * column["spread"])
    is_stuck = (recent.readings == recent.readings[-1]).all()
    return [level, *slopes, roughness(departures), -1.0 if is_stuck else 0.0]
