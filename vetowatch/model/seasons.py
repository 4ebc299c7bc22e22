"""Daily and weekly profiles, learnt from the clock by robust exponential smoothing (after Holt and Winters).

A profile has a knot at each half hour of local time, and is interpolated between them. It is kept apart from
the level, so that a step is neither absorbed nor echoed a cycle later. Both profiles are always learnt, and each
is scored on rows that it has not yet seen.
"""

import numpy as np

from vetowatch.limits import tuning
from vetowatch.model.robust import limited
from vetowatch.runtime.arrays import Floats, Record, record
from vetowatch.runtime.jit import hot, seldom

NONE, DAY, WEEK = 0, 1, 2
KNOT_SECONDS = 1_800
KNOTS = (0, 48, 336)  # by profile. The table has the day's, then the week's
_MOST_VISITS = 100  # that are counted

STATE = record(
    ("taught", "<i8"),  # the count up to which rows have been learnt
    ("knot", "<i8"),  # whose rows are being gathered, counted from 1970 in local time
    ("gathered", "<f8", 4),  # their number, their sum, and their summed distances before and after it
    ("last_knot", "<i8"),
    ("age", "<i8"),  # in knots, without the gaps
    ("unit", "<f8"),  # of the table, so that single precision serves for any y
    ("spread", "<f8"),  # of the values, by which a wild one is known
    ("frozen", "<i4"),  # the profiles up to this one do not learn from the knot being gathered
    ("verdict", "<i4"),  # the profile that predicts best
    ("level", "<f8", 3),  # by profile, as are the rest
    ("scale", "<f8", 3),  # the mean absolute error
    ("drift", "<f8", 3),  # the mean error of the last few hours
    ("loss", "<f8", (3, 3)),  # each profile's errors about that, since the row's profile could predict
    ("table", "<f4", sum(KNOTS)),
    ("visits", "i1", sum(KNOTS)),
    ("strikes", "i1", sum(KNOTS)),  # the sign of the last error, if it was large
)


@hot
def effect(stamp: float, zone: Floats, season: Record, profile: int) -> float:
    return profile_at(local_knots(stamp, zone), season, profile) if profile and not np.isnan(stamp) else 0.0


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
def teach(value: float, when: float, number: int, frozen: int, season: Record, rule: Record) -> bool:
    """Gather a row into its knot. Returns whether another profile now predicts best.

    Late rows are passed over, but a clock that jumps far back is believed.
    """
    knot, gathered, verdict = int(np.floor(when + 0.5)), season.gathered, season.verdict
    is_late = gathered[0] and season.knot - KNOTS[DAY] < knot < season.knot
    if number <= season.taught or is_late:
        return False
    season.taught = number
    if knot != season.knot and gathered[0]:
        _close_knot(season, rule)
    season.knot, season.frozen = knot, max(season.frozen, frozen)
    gathered[0] += 1
    gathered[1] += value
    gathered[2] += max(knot - when, 0.0)
    gathered[3] += max(when - knot, 0.0)
    return bool(season.verdict != verdict)


@hot
def move_levels(by: float, season: Record) -> None:
    for profile in range(3):
        season.level[profile] += by
    season.gathered[1] += by * season.gathered[0]


@hot
def note_spread(spread: float, profile: int, season: Record) -> None:
    """Of a training sample. What a profile leaves says nothing of the season's size."""
    season.spread = max(spread, season.spread * (1.0 if profile else tuning.SEASON_SPREAD_FADE))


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
    if abs(error) > tuning.SEASON_WILD * season.spread > 0 and not (season.visits[at] or season.strikes[at]):
        season.strikes[at] = 1 if error > 0 else -1
        return
    season.unit = season.unit or abs(error)
    if season.visits[at]:
        limit = tuning.SEASON_CLIP * season.scale[profile] or abs(error)
        clipped = limited(error, limit)
        strike = 0 if clipped == error else 1 if error > 0 else -1
        errors = min(max(season.age - KNOTS[profile], 0) / step + 1, tuning.SEASON_SCALE_MEMORY)
        season.scale[profile] += (min(abs(error), 2 * limit) - season.scale[profile]) / errors
        season.level[profile] += clipped * min(step / KNOTS[profile], tuning.SEASON_MOST_GAIN)
        repeated = strike != 0 and strike == season.strikes[at]
        season.strikes[at], season.visits[at] = strike, min(season.visits[at] + 1, _MOST_VISITS)
        visits = min(season.visits[at], tuning.SEASON_MEMORY[profile])
        error = error * tuning.SEASON_REPEAT_GAIN if repeated else clipped / visits
    else:
        error += _interpolated(season, profile, season.knot, 0.0, 0.0)
        season.visits[at] = 1
    if error:
        season.table[at] = limited(season.table[at] + error / season.unit, 1e30)


@hot
def _score(season: Record, profile: int, error: float, step: int) -> None:
    """Errors count about their own recent mean, so that a trend or a step favours no profile."""
    surprise = limited(error - season.drift[profile], tuning.SEASON_WILD * season.spread or np.inf)
    season.drift[profile] += surprise * min(step / tuning.SEASON_DRIFT_KNOTS, tuning.SEASON_MOST_GAIN)
    kept = 1 - min(step / tuning.SEASON_LOSS_KNOTS, tuning.SEASON_LOSS_MOST_DECAY)
    for judged in range(max(profile, DAY), WEEK + 1):
        if season.age >= KNOTS[judged]:
            season.loss[judged, profile] = season.loss[judged, profile] * kept + abs(surprise)


@hot
def _verdict(season: Record, rule: Record) -> int:
    """A profile must beat the simpler one clearly, the more so on few cycles, and then stays while it is no worse."""
    best = NONE
    for profile in range(DAY, WEEK + 1):
        cycles = season.age / KNOTS[profile] - 1
        needed = 1.0 if season.verdict == profile else tuning.SEASON_ADVANTAGE - tuning.SEASON_YOUTH / max(cycles, 1.0)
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
