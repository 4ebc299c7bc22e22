"""A series' rows as a chart needs them: what was observed, what was expected, and how far it usually strays."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vetowatch.limits.plan import Plan
from vetowatch.present.path import Path
from vetowatch.present.words import AlarmLike
from vetowatch.runtime.arrays import Floats, Records, Y
from vetowatch.runtime.readings import rates

_BAND = (0.005, 0.995)  # quantiles
_FEWEST_ROWS = 20  # that give a band


class Points(NamedTuple):
    """NaN where there is no value."""

    observed: Floats
    expected: Floats
    is_changed: Records  # between an alarm's onset and its end. The old baseline is expected there

    def band(self) -> tuple[Floats, Floats]:
        """Around the expected values. It holds 99% of these rows, leaving out the changed ones."""
        usual = (self.observed - self.expected)[~self.is_changed]
        usual = usual[np.isfinite(usual)]
        low, high = np.quantile(usual, _BAND) if len(usual) >= _FEWEST_ROWS else (np.nan, np.nan)
        return self.expected + low, self.expected + high


def points(path: Path, plan: Plan, alarms: Sequence[AlarmLike], ends: Mapping[int, int]) -> Points:
    """`ends` has, by an alarm's index, that of the observation at which it ended."""
    y = rates(path.inputs, plan.is_calibrated) if plan.config.transform == "rate" else path.inputs[:, Y]
    is_changed = np.zeros(len(y), bool)
    for alarm in alarms if plan.config.on_alarm == "follow" else ():
        stop = ends.get(alarm.index, path.stop) + 1
        is_changed[max(alarm.onset_index - path.first, 0) : max(stop - path.first, 0)] = True
    return Points(y, y - path.outputs["departure"], is_changed)
