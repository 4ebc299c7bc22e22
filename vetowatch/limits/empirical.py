"""What a series has done before: the two highest peaks of each of its statistics, slowly fading.

Real noise wanders and bursts in ways that no training sample pins down, so a voter must also go well beyond
what the same statistic has reached in the past. What has happened twice is usual; once is not.
"""

from vetowatch.limits import tuning
from vetowatch.runtime.arrays import Record, record
from vetowatch.runtime.jit import hot

SUMS = 5  # lengths of block whose sums `inflation` keeps the peaks of

STATE = record(
    ("seen", "<i8"),  # rows: the series' age
    ("weekly", "<i8"),  # 1 if the values are what a weekly profile leaves
    ("inflation", "<f8"),  # of the CUSUMs' scale
    ("noisiest", "<f8"),  # the widest spread of a training sample's departures, fading
    ("last_size", "<f8"),  # of the latest excursion that was followed,
    ("last_seen", "<i8"),  # and the age at which that ended
    ("sums", "<f8", SUMS),  # of the scores in the blocks being filled
)
PEAK = record(
    ("highest", "<f8"),
    ("second", "<f8"),
    ("open", "<f8"),  # the peak of the excursion under way
    ("closes", "<i8"),  # the age at which that is over, unless it rises further
)


@hot
def observe(peaks: Record, statistic: float, seen: int, window: int) -> None:
    if statistic > peaks.open:
        peaks.open, peaks.closes = statistic, seen + max(tuning.EXCURSION_GAP, 2 * window)
    elif seen >= peaks.closes:
        close(peaks)


@hot
def close(peaks: Record) -> None:
    """End the excursion under way."""
    peaks.second = max(peaks.second, min(peaks.open, peaks.highest))
    peaks.highest = max(peaks.highest, peaks.open)
    peaks.open = 0.0


@hot
def usual_peak(peaks: Record, seen: int, window: int) -> float:
    is_young = seen < max(tuning.YOUNG_ROWS, tuning.YOUNG_WINDOWS * window)
    return float(peaks.highest if is_young else peaks.second)


@hot
def count_row(series: Record) -> None:
    series.past.seen += 1
    if series.past.seen % tuning.FADE_ROWS == 0:
        fade = tuning.WEEKLY_FADE if series.past.weekly else tuning.FADE
        for i in range(len(series.all_peaks)):
            series.all_peaks[i].highest *= fade
            series.all_peaks[i].second *= fade
