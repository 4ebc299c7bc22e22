"""If a series' CUSUMs have been larger in the past than its noise explains, their scale is inflated to match.

Under the noise model, the sum of the scores in a block over the root of its length is standard normal. The inflation
is 1 while the highest such value on record is plausible, and rises steeply with any excess.
"""

import numpy as np

from vetowatch.limits import tuning
from vetowatch.limits.empirical import SUMS, close, observe
from vetowatch.runtime.arrays import Record, Records
from vetowatch.runtime.jit import hot, seldom


@hot
def inflated(scale: float, series: Record) -> float:
    return float(scale * max(series.past.inflation, 1.0))


@hot
def note_score(score: float, series: Record) -> None:
    past, size = series.past, 3
    past.sums[0] += score
    for scale in range(SUMS):
        if past.seen % size:
            break
        standardised = min(abs(past.sums[scale]) / np.sqrt(size), tuning.HIGHEST_SUM)
        observe(series.peaks.sums[scale], standardised, past.seen, size)
        if scale + 1 < SUMS:
            past.sums[scale + 1] += past.sums[scale]
        past.sums[scale] = 0.0
        size *= 3
    if past.seen % tuning.INFLATION_ROWS == 0:
        _update(series)


def note_long_sum(series: Record, standardised: float) -> None:
    """Any other value that is standard normal under the noise model, to be judged with the longest blocks."""
    peaks = series["peaks"]["sums"][-1]
    peaks["highest"] = np.fmax(peaks["highest"], min(standardised, tuning.HIGHEST_SUM))


@seldom
def close_excursions(states: Records) -> None:
    """Count the peaks that are under way now, and not when they have passed."""
    series = states[0]
    for i in range(len(series.all_peaks)):
        close(series.all_peaks[i])
    _update(series)


@hot
def _update(series: Record) -> None:
    excess = 0.0
    for scale in range(SUMS):
        excess = max(excess, series.peaks.sums[scale].highest - tuning.PLAUSIBLE_SUMS[scale])
    series.past.inflation = 1 + tuning.INFLATION_STEEPNESS * excess
