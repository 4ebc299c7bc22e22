"""From y to the value that is monitored.

reading = y, or a counter's rate
working value = the reading, in logs above a knee if there is one, less the season's profile
"""

import numpy as np

from vetowatch.arrays import Floats, Record, Records
from vetowatch.engine.jit import compiled, hot, seldom
from vetowatch.engine.layout import LARGEST, STAMP, Y
from vetowatch.engine.noise import limited
from vetowatch.engine.season import local_knots, profile_at


@hot
def reading(ring: Floats, at: int, rate: bool) -> float:
    """A rate is by the second, or by the row where time does not move. Negative positions wrap round."""
    if not rate:
        return float(ring[at, Y])
    gained, seconds = ring[at, Y] - ring[at - 1, Y], ring[at, STAMP] - ring[at - 1, STAMP]
    if seconds < 0:  # a late row
        gained, seconds = -gained, -seconds
    if gained < 0:  # the counter restarted from zero
        gained = ring[at, Y]
    return limited(gained / seconds if seconds > 0 else gained, LARGEST)


@hot
def warped(value: float, knee: float) -> float:
    """log(value / knee), continued below the knee as a straight line, so that zero and less have a place."""
    if not knee:
        return value
    return float(np.log(min(value / knee, 1e300))) if value > knee else max(value / knee - 1, -LARGEST)


@hot
def unwarped(value: float, knee: float) -> float:
    if not knee:
        return value
    return limited(knee * (np.exp(min(value, 700.0)) if value > 0 else value + 1), 4 * LARGEST)


@seldom
def working(ring: Floats, at: int, zone: Floats, rule: Record, series: Record, season: Record) -> float:
    return warped(reading(ring, at, rule.rate), series.knee) - seasonal(ring[at, STAMP], zone, season, series.profile)


@hot
def seasonal(stamp: float, zone: Floats, season: Record, profile: int) -> float:
    return profile_at(local_knots(stamp, zone), season, profile) if profile and stamp == stamp else 0.0


@compiled
def recent_values(
    rules: Records, zone: Floats, states: Records, seasons: Records, rings: Floats, slot: int, rows: int
) -> Floats:
    """For the last `rows` rows: readings, warped readings, the profile in use, and the baseline's."""
    series, ring, out = states[slot], rings[slot], np.zeros((4, rows))
    for t in range(rows):
        at = (series.count - rows + t) % len(ring)
        out[0, t] = reading(ring, at, rules[0].rate)
        out[1, t] = warped(out[0, t], series.knee)
        for i, profile in enumerate((series.profile, series.usual_profile)):
            out[2 + i, t] = seasonal(ring[at, STAMP], zone, seasons[slot], profile)
    return out
