"""What a row on a public holiday must be to matter: nearly nothing, or several times the usual peak.

Holidays move a series by a share of its level, however small its noise is, so the test is of shares. They also move
its hours, so a night that is as busy as a day is no surge.
"""

import numpy as np

from vetowatch.lifecycle.modes import Mode
from vetowatch.limits import tuning
from vetowatch.model import seasons
from vetowatch.model.admission import LeftOut
from vetowatch.model.expectation import baseline_effect
from vetowatch.model.relation import standardised
from vetowatch.model.transform import from_logs, to_logs
from vetowatch.runtime.arrays import STAMP, Floats, Record, Records
from vetowatch.runtime.jit import hot, seldom


@seldom
def is_far_off(reading: float, given: Floats, zone: Floats, series: Record, columns: Records) -> tuple[int, float]:
    """STOPPED if it is, IDLE if too little was expected to tell, or NO. With what was expected."""
    threshold = series.transform.threshold
    logs = to_logs(reading, threshold)
    value, unit = standardised(logs, given, series.relation, columns)
    season = seasons.effect(given[STAMP], zone, series.season, series.expected.usual_profile)
    baseline = logs - (value - baseline_effect(given, columns) - season - series.expected.level) * unit
    expected = from_logs(baseline, threshold)
    noise = expected - from_logs(baseline - series.noise.sd * unit, threshold)
    peak = from_logs(baseline + (_highest(series.season, series.expected.usual_profile) - season) * unit, threshold)
    verdict: int = _judge(reading, expected, peak, noise)
    if verdict == LeftOut.STOPPED.value and series.life.mode == Mode.FOLLOWING.value:  # it may be known already
        verdict = _judge(reading, from_logs(baseline + series.life.apart * unit, threshold), peak, noise)
    return verdict, expected


@hot
def _highest(season: Record, profile: int) -> float:
    highest = -np.inf if profile else 0.0
    for knot in range(seasons.KNOTS[profile]):
        highest = max(highest, seasons.profile_at(float(knot), season, profile))
    return highest


@hot
def _judge(reading: float, expected: float, peak: float, noise: float) -> int:
    if abs(reading - expected) > max(
        tuning.HOLIDAY_SURGE * max(abs(expected), abs(peak)), tuning.HOLIDAY_SURGE_NOISES * noise
    ):
        return LeftOut.STOPPED.value
    if abs(reading) > tuning.HOLIDAY_COLLAPSE * abs(expected):
        return LeftOut.NO.value
    return LeftOut.STOPPED.value if abs(expected) > tuning.HOLIDAY_COLLAPSE_NOISES * noise else LeftOut.IDLE.value
