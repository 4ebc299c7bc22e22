"""Which of a series' profiles an epoch uses, and whether it adds to the level or multiplies it."""

import numpy as np

from vetowatch.engine.layout import KNOT_SECONDS, KNOTS, NONE, STAMP, WEEK, Doubt
from vetowatch.engine.season import MEMORY
from vetowatch.knees import set_knee
from vetowatch.levels import spread, typical, unwarp
from vetowatch.state import Recent, State

_KNEE = 0.1  # a season multiplies the values above this share of the mean, and adds to those below
_SURE = 4.0  # standard errors, since every renewal asks again


def choose_season(state: State, slot: int) -> None:
    series = state.series[slot]
    new, series["profile"] = not series["profile"], state.seasons["verdict"][slot]
    recent = state.recent(slot)
    series["profile"] = fitting_profile(recent, series["profile"])
    if state.plan.config.transform != "log":
        set_knee(state, slot, _knee(recent, float(series["knee"]), new) if series["profile"] else 0.0)


def fitting_profile(recent: Recent, profile: int) -> int:
    """`profile`, unless these rows have plainly lost their season, as in an outage."""
    return NONE if 2 * spread(recent.warped) < spread(recent.warped - recent.profile) else profile


def follow_level(state: State, slot: int, by: float) -> None:
    """Tell the profiles of a step. To one that is longer than the one in use, it may be a part of the season."""
    if profile := state.series["usual_profile"][slot]:
        season = state.seasons[slot]
        season["level"][: profile + 1] += by
        season["drift"][: profile + 1] -= by
        season["frozen"] = profile


def share_learnt(state: State, slot: int) -> float:
    """How much of the latest cycle's errors the profile in use has taken in."""
    profile = int(state.series["profile"][slot])
    return 1 / min(max(int(state.seasons["age"][slot]) // KNOTS[profile], 2), MEMORY[profile])


def rows_a_knot(state: State, slot: int) -> float:
    """NaN without times."""
    spacing = np.sort(np.diff(state.recent_rows(slot, 49)[:, STAMP]))
    return KNOT_SECONDS / float(np.maximum(spacing[len(spacing) // 2], 1e-3))


def doubt_seasons(state: State, slot: int) -> None:
    """A cycle that the clock will explain needs no remedy, and a season that is asked for needs a clock."""
    series, wanted = state.series[slot], state.plan.config.season
    if np.isnan(rows := rows_a_knot(state, slot)):
        series["doubts"] |= Doubt.NO_TIMES.value * (wanted in ("day", "week"))
    elif wanted != "none" and series["season"]:
        cycles_a_week = KNOTS[WEEK] * rows / series["season"]
        if any(abs(cycles_a_week / whole - 1) < 0.1 for whole in (1, 7, 14)):
            series["doubts"] &= ~Doubt.SEASON.value


def _knee(recent: Recent, knee: float, new: bool) -> float:
    """0 for a season that adds. Most multiply, so that is assumed unless the noise is much the same high and low."""
    expected = unwarp(recent.profile + typical(recent.warped - recent.profile), knee)
    wanted = _KNEE * float(expected.mean())
    if recent.readings.min() < 0 or not wanted > 0:
        return 0.0
    order, half = expected[1:].argsort(kind="stable"), len(expected) // 2
    noise, level = np.abs(np.diff(recent.readings - expected))[order], np.maximum(expected[1:], wanted)[order]
    with np.errstate(all="ignore"):
        # From the curve's lower half to its upper, noise that adds does not grow, and counts' grows half as fast.
        growth = np.log(np.divide(typical(noise[half:]), typical(noise[:half])))
        errors = (growth - np.log(level[half:].mean() / level[:half].mean()) / 4) * np.sqrt(half) / 1.5
    if errors < -_SURE or not (new or knee or errors > _SURE):
        return 0.0
    return knee if wanted / 8 < knee < wanted * 8 else wanted
