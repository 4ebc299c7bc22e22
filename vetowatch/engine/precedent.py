"""What a series has done before: the two highest peaks of each of its statistics, slowly fading.

Real noise wanders and bursts in ways that no training sample pins down, so a voter must also go well beyond
what the same statistic has reached in the past. What has happened twice is routine; once is not.
"""

from vetowatch.arrays import Record, Records
from vetowatch.engine.jit import hot

_APART = 160  # rows without a new high that end an excursion, so that one event counts once
_YOUNG = 1_000  # rows, until which the highest peak serves: there has hardly been time for a second
_FADE_ROWS = 243
_FADE = 0.97  # a peak halves in 5,500 rows
_WEEKLY_FADE = 0.9  # or in 1,600: a series with a weekly profile spans months, and its routine follows the year


@hot
def observe(track: Record, statistic: float, seen: int, window: int) -> None:
    if statistic > track.peak:
        track.peak, track.closes = statistic, seen + max(_APART, 2 * window)
    elif seen >= track.closes:
        enter(track)


@hot
def enter(track: Record) -> None:
    """End the excursion under way."""
    track.second = max(track.second, min(track.peak, track.highest))
    track.highest = max(track.highest, track.peak)
    track.peak = 0.0


@hot
def routine(track: Record, seen: int, window: int) -> float:
    return float(track.highest if seen < max(_YOUNG, 12 * window) else track.second)


@hot
def count_row(past: Record, tracks: Records) -> None:
    past.seen += 1
    if past.seen % _FADE_ROWS == 0:
        for track in tracks:
            track.highest *= _WEEKLY_FADE if past.weekly else _FADE
            track.second *= _WEEKLY_FADE if past.weekly else _FADE
