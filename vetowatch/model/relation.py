"""A long-memory relationship between y and its regressors, for series that a line with even noise does not suit.

    e     = Σ curve_j(x_j)                          what is expected
    u     = the usual size of an error at that e
    value = base + (y − e) · scale / u              which all later stages monitor in place of y

So a curved relationship with uneven noise becomes a level with even noise. Where y is precise, u is raised towards a
fixed share of e. A loss of so many percent then moves every row's value alike.

Each regressor's column holds its curve, and y's holds the noise as a curve over e.
"""

import numpy as np

from vetowatch.limits import tuning
from vetowatch.model import seasons
from vetowatch.model.admission import LeftOut
from vetowatch.model.curves import CURVE, height
from vetowatch.model.robust import limited
from vetowatch.runtime.arrays import LARGEST, STAMP, Floats, Record, Records, X, record
from vetowatch.runtime.jit import hot, seldom

STATE = record(
    ("base", "<f8"),  # these two keep the values in y's own range, so that a learnt season stays valid
    ("scale", "<f8"),
    ("level", "<f8"),  # the mean of (y − e) / u in the latest training sample
    ("share", "<f8"),  # the mean noise over the mean of e
    ("noisiest", "<f8"),
    ("usual_unit", "<f8"),  # the mean of u / scale in that sample
    ("output", "<f8"),  # the most that is expected of a machine that can idle and stop, or 0
    ("gain", "<f8"),  # in log likelihood a row over a line, on rows that neither had seen
    ("idle_rows", "<i8"),  # there had been when it last learnt
    ("learnt", "<f8"),  # the share of that sample's lasting errors that the curves have taken in
    ("in_use", "?"),
    ("is_uneven", "?"),  # u varies. Not where the regressors explain little, as e then says little of y
    ("is_doubted", "?"),  # it has settled at an absurd level
    ("is_stale", "?"),  # the series has moved to a new baseline since
)
COLUMN = (("curve", CURVE),)


@seldom
def expected(given: Floats, own: Record, columns: Records) -> tuple[float, float, float]:
    """e, u, and the error that is excused because a regressor is beyond its curve's ends."""
    e = slack = 0.0
    for j in range(1, len(given) - X + 1):
        inside, beyond = height(columns[j].curve, given[X + j - 1])
        e += inside + beyond
        slack += tuning.CURVE_BEND * abs(beyond)
    return limited(e, LARGEST), unit(e, own, columns), min(slack, LARGEST)


@hot
def unit(e: float, own: Record, columns: Records) -> float:
    if not own.is_uneven:
        return float(own.scale)
    proportional = min(own.share * abs(e), tuning.MOST_NOISE_SHARE * own.noisiest)
    return float(max(height(columns[-1].curve, e)[0], proportional, tuning.LEAST_NOISE_SHARE * own.noisiest))


@hot
def standardised(value: float, given: Floats, own: Record, columns: Records) -> tuple[float, float]:
    """The value to monitor, and how much of the original one unit of that is."""
    if not own.in_use:
        return value, 1.0
    e, u, slack = expected(given, own, columns)
    error = value - e
    error -= limited(error - own.level * u, slack)
    return limited(own.base + error / u * own.scale, LARGEST), u / own.scale


@seldom
def is_at_rest(reading: float, given: Floats, zone: Floats, series: Record, columns: Records) -> tuple[int, float]:
    """Whether a machine is IDLE or STOPPED in this row, as a `LeftOut`, and what was expected of it."""
    own = series.relation
    if abs(reading) > tuning.IDLE_SHARE * own.output:
        return LeftOut.NO.value, np.nan
    e, u, slack = expected(given, own, columns)
    season = seasons.effect(given[STAMP], zone, series.season, series.expected.usual_profile)
    e += (series.expected.level + season - own.base) * u / own.scale if season else own.level * u
    is_plain = e - slack >= tuning.WORKING_NOISES * u
    has_stopped = is_plain and reading <= tuning.STOPPED_SHARE * e
    if e >= tuning.IDLE_SHARE * own.output:
        return LeftOut.STOPPED.value if has_stopped else LeftOut.NO.value, e
    is_idle = not is_plain and u < tuning.IDLE_NOISE * own.noisiest
    return LeftOut.IDLE.value if is_idle else LeftOut.NO.value, e
