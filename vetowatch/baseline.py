"""The baseline of a series that has changed: set aside, measured against, and taken back if the series recovers.

Each *kind* of change has a measure, which is 0 at the baseline. A kind is a column's number, or STUCK.
"""

import numpy as np
from msgspec import Struct

from vetowatch.arrays import Floats, Records
from vetowatch.engine.layout import RUN, SUM, X
from vetowatch.engine.noise import persistence
from vetowatch.engine.steps import REFERENCE_ROWS
from vetowatch.levels import level_before, median, roughness, spread, typical
from vetowatch.renewal import fit
from vetowatch.seasons import fitting_profile, follow_level
from vetowatch.state import Recent, State, from_bytes, to_bytes

LEVEL, _NOISE, STUCK = 0, -2, -1  # places among the measures
_UNLIKE = 5.0  # times any earlier peak


class Baseline(Struct):
    """Sizes are in working values."""

    saved: bytes  # the series' model and precedents
    count: int  # when it was set aside
    flat: bool
    noise: float  # the long-run standard deviation
    spread: float
    visible: tuple[float, float]  # the smallest steps up and down that it would catch
    ranges: list[float]
    usual: list[float]  # the measures before the change
    watched: float = 0.0  # the level at which the voters are watching now

    @classmethod
    def set_aside(cls, state: State, slot: int, length: int, before_rows: int) -> "Baseline":
        """The last `length` rows have changed, and `before_rows` before them give the level."""
        series, saved = state.series[slot], to_bytes(_with_precedents(state), [slot])[0]
        recent = state.recent(slot, length + REFERENCE_ROWS)
        before = Recent._make(part[: max(len(part) - length, 1)] for part in recent)
        level, visible = level_before(before.departures, before_rows), state.smallest_steps(slot)
        flat = series["flat"] or series["exact"]
        series["level"] += level
        series["following"] = True
        noise = 0.0 if flat else min(float(series["scale"]) / max(1 - persistence(series), 1e-9), 3 * max(visible))
        usual = _measures(state, slot, before._replace(departures=before.departures - level), flat)
        ranges, count = state.pasts["range"][slot].tolist(), int(series["count"])
        return cls(saved, count, bool(flat), noise, spread(before.departures), visible, ranges, [0.0, *usual[1:]])

    def measure(self, state: State, slot: int, rows: int) -> Floats:
        """Of the last so many rows, by kind."""
        sizes: Floats = np.subtract(_measures(state, slot, state.recent(slot, rows), self.flat), self.usual)
        return sizes

    def watch_at(self, state: State, slot: int, level: float, rows: int, length: int, only_level: bool) -> None:
        """Move the model to the `level` of the last `rows`. If it no longer fits, fit the last `length` rows alone."""
        series, plan, columns = state.series[slot], state.plan, state.columns[slot]
        self._restore(state, slot, state.model, "level", "following")
        recent = state.recent(slot, length)
        rough, usual, profile = roughness(recent.departures), self.usual[_NOISE], series["profile"]
        fits = only_level and not self.flat and usual / 2 <= rough <= 2 * usual
        fits &= spread(recent.departures) <= 2 * self.spread and fitting_profile(recent, profile) == profile
        if fits or (usable := min(length, plan.ring_rows) - plan.config.warmup) < 10:
            columns["centre"][1 + plan.width :] += series["level"] + level - columns["centre"][-1]
            columns["coefficient"][0] = state.factors[slot, 0, 1:] = 0.0
            state.factors[slot, 0, 0] = rows / 2  # only these rows vouch for the level
            state.begin_epoch(slot)
        else:
            series["provisional"], series["profile"] = True, fitting_profile(recent, profile)
            fit(state, slot, usable)
            series["doubts"], ranges = 0, state.pasts["range"][slot]
            if rough > usual > 0:
                np.maximum(ranges, np.multiply(self.ranges, rough / usual), out=ranges)
        state.level_off(slot, median(state.levels(slot, rows)))
        follow_level(state, slot, level - self.watched)
        series["apart"] = self.watched = level

    def take_back(self, state: State, slot: int, rows: int, abruptly: bool) -> None:
        """The last `rows` are at the baseline again. Replay the excursion as if no voter had fired, as a precedent."""
        series = state.series[slot]
        count, epoch = int(series["count"]), series["epoch"]
        self._restore(state, slot, _with_precedents(state))
        follow_level(state, slot, -self.watched)
        state.seasons["taught"][slot] = count
        known, restraint = state.tracks[slot].copy(), float(state.pasts["restraint"][slot])
        lead = state.plan.config.warmup + int(series["order"]) + 1
        state.rehearse(slot, state.recent_rows(slot, count - self.count + lead))
        self._restore(state, slot, state.model)
        state.begin_epoch(slot)
        level = median(state.levels(slot, rows))
        state.close_excursions(slot, level, REFERENCE_ROWS)  # the way back is routine too
        state.level_off(slot, level)
        # One clean excursion unlike any before does not refute the noise model of a series that had kept to it.
        is_unlike = state.tracks["highest"][slot, :SUM].max() > _UNLIKE * known["highest"][:SUM].max()
        if abruptly and is_unlike and restraint <= 1:
            known["peak"] = 0.0
            state.tracks[slot, SUM:RUN], state.pasts["restraint"][slot] = known[SUM:RUN], restraint
        series["since"], series["epoch"] = count - rows, epoch + 1

    def _restore(self, state: State, slot: int, arrays: tuple[Records, ...], *keeping: str) -> None:
        series = state.series[slot]
        kept = {name: series[name].copy() for name in ("count", "epoch", "since", "latest", *keeping)}
        from_bytes(arrays, slot, self.saved)
        for name, value in kept.items():
            series[name] = value
        series["epoch"] += 1
        series["renewed"] = False


def _with_precedents(state: State) -> tuple[Records, ...]:
    return (*state.model, state.pasts, state.tracks)


def _measures(state: State, slot: int, recent: Recent, flat: bool) -> list[float]:
    """The level, each slope's effect at one standard deviation, the noise, and −1 if all readings are equal."""
    departures = recent.departures
    level = float(departures.mean()) if flat else typical(departures)  # on a flat series, the outliers are the level
    measures = [level, *[0.0] * (state.plan.columns - 2), roughness(departures)]
    for j, column in enumerate(state.columns[slot, 1 : 1 + state.plan.width]):
        x = recent.rows[:, X + j] - column["anchor"]
        if (size := np.abs(x).mean()) > 0:
            measures[1 + j] = float(typical(np.sign(x) * departures) / size * column["spread"])
    return [*measures, -float((recent.readings == recent.readings[-1]).all())]
