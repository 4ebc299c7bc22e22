"""Widen the CUSUMs' scale where a series' own history refutes the noise model that their thresholds rest on.

Under that model, the sum of the scores in a block over the root of its length is standard normal. The *restraint*
is 1 while the highest such value on record is plausible, and rises steeply with any excess.
"""

import numpy as np

from vetowatch.arrays import Record, Records
from vetowatch.engine.jit import hot
from vetowatch.engine.layout import SCALES, SUM
from vetowatch.engine.precedent import observe

_PLAUSIBLE = (3.8, 3.5, 3.25, 3.0, 2.7)  # for blocks of 3 to 243 rows. Longer ones are fewer, and so peak lower
_STEEPNESS = 4.0
HIGHEST = 6.0  # is enough to quieten the CUSUMs, and fades within a few thousand rows


@hot
def note_score(score: float, past: Record, tracks: Records) -> None:
    past.sums[0] += score
    size = 3
    for scale in range(SCALES):
        if past.seen % size:
            break
        observe(tracks[SUM + scale], min(abs(past.sums[scale]) / np.sqrt(size), HIGHEST), past.seen, size)
        if scale + 1 < SCALES:
            past.sums[scale + 1] += past.sums[scale]
        past.sums[scale] = 0.0
        size *= 3
    if past.seen % 9 == 0:
        set_restraint(past, tracks)


@hot
def set_restraint(past: Record, tracks: Records) -> None:
    excess = 0.0
    for scale in range(SCALES):
        excess = max(excess, tracks[SUM + scale].highest - _PLAUSIBLE[scale])
    past.restraint = 1 + _STEEPNESS * excess
