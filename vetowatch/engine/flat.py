"""Series that nearly always sit on one value: rare errors, a coarse gauge.

They have no noise to measure a change by. So each departure scores as an outlier does, whatever its size, and
Page's voters ask whether departures have become frequent. One alone is no alarm.
"""

import numpy as np

from vetowatch.arrays import Floats, Record, Records
from vetowatch.engine.arming import arm_page
from vetowatch.engine.jit import compiled, hot
from vetowatch.engine.layout import LEVEL
from vetowatch.engine.noise import CLIP

_SHARE = 0.95  # of the training rows


@hot
def is_flat(values: Floats, series: Record, columns: Records, factor: Floats) -> bool:
    """If so, the usual value replaces the fit."""
    usual, lead, same = values[0], 0, 0
    for value in values:  # Boyer and Moore's majority vote
        usual = usual if lead else value
        lead += 1 if value == usual else -1
    for value in values:
        same += value == usual
    explained = 2 * series.noise < columns[-1].spread * (same < len(values))  # the others, by the regressors
    if same < _SHARE * len(values) or explained:
        return False
    columns[-1].centre = usual
    for j in range(len(columns) - 1):
        columns[j].coefficient = columns[j].spread = factor[j, j] = 0.0
    return True


@compiled
def arm_flat(values: Floats, series: Record, columns: Records, limits: Floats) -> None:
    z, usual = np.zeros(len(values)), columns[-1].centre
    for t in range(len(values)):
        z[t] = CLIP * np.sign(values[t] - usual)
    series.sigma = series.scale = series.volatility = series.surge = 1.0
    series.clip, series.veto, series.previous = CLIP, np.inf, 0.0
    arm_page(columns[0], z, limits, LEVEL, 1.0)
