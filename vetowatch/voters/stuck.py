"""The voter for a sensor that sticks: a run of equal values far longer than the series is used to."""

from typing import TYPE_CHECKING

import numpy as np

from vetowatch.limits import empirical, tuning
from vetowatch.limits.limit import limit
from vetowatch.model.noise import MAX_ORDER, Kind
from vetowatch.runtime.arrays import Record, Records, record
from vetowatch.runtime.jit import hot
from vetowatch.voters.interface import STUCK, Change, Sighting

if TYPE_CHECKING:
    from vetowatch.runtime.series import Series

LASTING = record(("run", "<i8"), ("limit", "<f8"))
PEAKS = 1
PATH = (("stuck", "<f4"),)  # the run, as a fraction of its limit


@hot
def vote(row: Record, series: Record, columns: Records, rule: Record, out: Record) -> bool:
    own, peaks, seen = series.stuck, series.peaks.stuck[0], series.past.seen
    if series.noise.kind == Kind.EXACT.value or not rule.calibrated:
        return False
    own.run = own.run + 1 if row.repeats else 1
    usual = max(empirical.usual_peak(peaks, seen, 0), tuning.STUCK_SHORTEST)
    own.limit = limit(0.0, usual, tuning.STUCK_MARGIN, np.inf, rule)
    share = own.run / own.limit
    empirical.observe(peaks, own.run, seen, 0)

    is_the_last_change = own.run >= row.number - series.life.since - MAX_ORDER
    # Whether a machine should be off is for its regression to say.
    if not rule.level or series.noise.kind == Kind.FLAT.value or row.is_off or is_the_last_change:
        return False
    out.stuck = share
    return bool(share >= 1)


def sighting(series: "Series", step: Record) -> Sighting:
    own = series.record["stuck"]
    length = series.rows_held(min(int(own["run"]), tuning.ONSET_ROWS + series.config.warmup))
    change = Change(length, -float(series.noise["sd"]))
    return Sighting("stuck", float(own["run"]), float(own["limit"]), STUCK, change, is_empirical=True)
