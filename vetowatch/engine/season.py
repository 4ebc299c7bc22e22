"""Daily and weekly profiles, learnt from the clock by robust exponential smoothing (after Holt and Winters).

A profile has a knot at each half hour of local time, and is interpolated between them. It is kept apart from
the level, so that a step is neither absorbed nor echoed a cycle later. Both profiles are always learnt, and each
is scored on rows that it has not yet seen.
"""

import numpy as np

from vetowatch.arrays import Floats, Record
from vetowatch.engine.jit import hot, seldom
from vetowatch.engine.layout import DAY, KNOT_SECONDS, KNOTS, NONE, WEEK
from vetowatch.engine.noise import limited

MEMORY = (0, 6, 5)  # by profile: a knot is the mean of so many visits, and then forgets at that pace
_CLIP = 2.5  # mean absolute errors
_DRIFT = 12  # knots: the last few hours


@hot
def local_knots(stamp: float, zone: Floats) -> float:
    """Local time, in knots since 1970. `zone` has the times at which its offset changes, and the offsets."""
    low, high = 0, zone.shape[1]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if zone[0, middle] <= stamp else (low, middle)
    return float((stamp + zone[1, low]) / KNOT_SECONDS)


@hot
def profile_at(when: float, season: Record, profile: int) -> float:
    knot = int(np.floor(when + 0.5))
    return _interpolated(season, profile, knot, max(knot - when, 0.0), max(when - knot, 0.0))


@hot
def is_known(when: float, season: Record, profile: int) -> bool:
    """Whether the profile has had rows at this time, or within half an hour of it."""
    knot = int(np.floor(when + 0.5))
    known = not profile
    for near in (knot, knot - 1, knot + 1):
        known = known or season.visits[_place(profile, near)] > 0
    return known


@hot
def teach(value: float, when: float, rule: Record, series: Record, season: Record) -> None:
    """Gather a row into its knot. Late rows are passed over, but a clock that jumps far back is believed."""
    knot, gathered = int(np.floor(when + 0.5)), season.gathered
    if series.count <= season.taught or (gathered[0] and season.knot - KNOTS[DAY] < knot < season.knot):
        return
    season.taught = series.count
    if knot != season.knot and gathered[0]:
        verdict = season.verdict
        _close_knot(season, rule)
        if season.verdict != verdict and not series.following:
            series.due = series.overdue = 0
    # The profile in use learns nothing from a change whose level is not yet known, or that has lost its shape.
    frozen = series.usual_profile * (series.provisional or (series.count <= series.quiet and not series.rehearsing))
    season.knot, season.frozen = knot, max(season.frozen, frozen)
    gathered[0] += 1
    gathered[1] += value
    gathered[2] += max(knot - when, 0.0)
    gathered[3] += max(when - knot, 0.0)


@seldom
def _close_knot(season: Record, rule: Record) -> None:
    rows, knot = season.gathered[0], season.knot
    value, before, after = season.gathered[1] / rows, season.gathered[2] / rows, season.gathered[3] / rows
    for i in range(4):
        season.gathered[i] = 0.0
    step = min(max(knot - season.last_knot, 1), KNOTS[DAY]) if season.age else 1
    for profile in range(3):
        if not season.age:
            season.level[profile] = value
        error = value - season.level[profile]
        if profile:
            error -= _interpolated(season, profile, knot, before, after)
        if profile > season.frozen:
            _correct(season, profile, error, step)
        if season.frozen < WEEK:
            _score(season, profile, error, step)
    season.age, season.last_knot, season.frozen = season.age + step, knot, NONE
    season.verdict = _verdict(season, rule)


@hot
def _correct(season: Record, profile: int, error: float, step: int) -> None:
    """Share an error between the level and the knot. A large one counts in full only when it comes again."""
    at = _place(profile, season.knot)
    season.unit = season.unit or abs(error)
    if season.visits[at]:
        limit = _CLIP * season.scale[profile] or abs(error)
        tamed = limited(error, limit)
        strike = 0 if tamed == error else 1 if error > 0 else -1
        errors = min(max(season.age - KNOTS[profile], 0) / step + 1, 50.0)
        season.scale[profile] += (min(abs(error), 2 * limit) - season.scale[profile]) / errors
        season.level[profile] += tamed * min(step / KNOTS[profile], 0.25)  # any faster, and it would follow the cycle
        repeated = strike != 0 and strike == season.strikes[at]
        season.strikes[at], season.visits[at] = strike, min(season.visits[at] + 1, 100)
        error = error * 0.75 if repeated else tamed / min(season.visits[at], MEMORY[profile])
    else:
        error += _interpolated(season, profile, season.knot, 0.0, 0.0)
        season.visits[at] = 1
    if error:
        season.table[at] = limited(season.table[at] + error / season.unit, 1e30)


@hot
def _score(season: Record, profile: int, error: float, step: int) -> None:
    """Errors count about their own recent mean, so that a trend or a step favours no profile."""
    surprise = error - season.drift[profile]
    season.drift[profile] += surprise * min(step / _DRIFT, 0.25)
    for judged in range(max(profile, DAY), WEEK + 1):
        if season.age >= KNOTS[judged]:
            loss = season.loss[judged, profile]
            season.loss[judged, profile] = loss * (1 - min(step / (2 * KNOTS[WEEK]), 0.02)) + abs(surprise)


@hot
def _verdict(season: Record, rule: Record) -> int:
    """A profile must beat the simpler one clearly, the more so on few cycles, and then stays while it is no worse."""
    best = NONE
    for profile in range(DAY, WEEK + 1):
        cycles = season.age / KNOTS[profile] - 1
        needed = 1.0 if season.verdict == profile else 0.9 - 0.3 / max(cycles, 1.0)
        loss = season.loss[profile]
        if rule.allowed[profile] and cycles >= 1 and loss[profile] < needed * loss[best]:
            best = profile
    return best


@hot
def _interpolated(season: Record, profile: int, knot: int, before: float, after: float) -> float:
    """A knot that has had no rows takes its neighbour's value."""
    here, earlier, later = _place(profile, knot), _place(profile, knot - 1), _place(profile, knot + 1)
    if not season.visits[here]:
        here = earlier if season.visits[earlier] else later
    value = float(season.table[here])
    if season.visits[earlier]:
        value += before * (season.table[earlier] - season.table[here])
    if season.visits[later]:
        value += after * (season.table[later] - season.table[here])
    return float(value * season.unit)


@hot
def _place(profile: int, knot: int) -> int:
    return knot % KNOTS[DAY] if profile == DAY else KNOTS[DAY] + knot % KNOTS[WEEK]
