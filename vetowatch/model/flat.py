"""Series that nearly always sit on one value: rare errors, a coarse gauge.

They have no noise to measure a change by. So each departure scores as an outlier does, whatever its size, and
Page's voters ask whether departures have become frequent. One alone is no alarm.
"""

import numpy as np

from vetowatch.limits import tuning
from vetowatch.runtime.arrays import Floats, Record, Records
from vetowatch.runtime.jit import compiled, hot


@hot
def is_flat(values: Floats, noise: Record, columns: Records, factor: Floats) -> bool:
    """If so, the usual value replaces the fit."""
    usual, lead, same = values[0], 0, 0
    for value in values:  # Boyer and Moore's majority vote
        usual = usual if lead else value
        lead += 1 if value == usual else -1
    for value in values:
        same += value == usual
    others_are_explained = same < len(values) and tuning.FLAT_EXPLAINED * noise.sd < columns[-1].spread
    if same < tuning.FLAT_SHARE * len(values) or others_are_explained:
        return False
    columns[-1].centre = usual
    for j in range(len(columns) - 1):
        columns[j].coefficient = columns[j].spread = factor[j, j] = 0.0
    return True


@compiled
def flat_scores(values: Floats, usual: float, noise: Record) -> Floats:
    z = np.zeros(len(values))
    for t in range(len(values)):
        z[t] = tuning.CLIP * np.sign(values[t] - usual)
    noise.sigma = noise.scale = noise.volatility = noise.surge = 1.0
    noise.clip, noise.previous = tuning.CLIP, 0.0
    return z
