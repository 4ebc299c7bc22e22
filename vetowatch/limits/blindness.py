"""Notice a series that could not see a plain change, so that it is not shown as healthy."""

import math

import numpy as np

from vetowatch.limits import tuning
from vetowatch.limits.detectable import in_own_units
from vetowatch.model.diagnostics import Flaw
from vetowatch.runtime.arrays import Y
from vetowatch.runtime.series import Series

BLIND = Flaw.BLIND_TO_ZERO | Flaw.BLUNTED


def check_for_blindness(series: Series, is_renewal: bool) -> None:
    """Set its flags. Only a renewal adds to what is usual, and a blunt one slowly."""
    found, usual = series.record["diagnostics"], series.record["usual_detectable"]
    found["flags"] &= ~BLIND.value
    if not series.has_noise or "level" not in series.config.watch:
        return
    level, up, down = in_own_units(series)
    if down >= level > 0 and series.config.direction != "up" and _is_above_zero(series):
        found["flags"] |= Flaw.BLIND_TO_ZERO.value
    # A series that has grown has larger steps, and one that has shrunk larger shares. Neither is blunted.
    step = min(up, down)
    now = (step, step / abs(level) if level else math.inf)
    if all(0 < was * tuning.BLUNTED < size for was, size in zip(usual.tolist(), now, strict=True)):
        found["flags"] |= Flaw.BLUNTED.value
    for i, size in enumerate(now if is_renewal else ()):
        if 0 < size < math.inf:
            least, most = tuning.USUAL_DETECTABLE_STEPS
            was = usual.item(i)
            usual[i] = min(max(size, was * least), was * most) if was else size


def _is_above_zero(series: Series) -> bool:
    """Zero is nothing special to a series that crosses it, or often sits there."""
    readings = series.recent_rows()[:, Y]
    return bool(readings.min() >= 0 and np.count_nonzero(readings) > len(readings) / 2)
