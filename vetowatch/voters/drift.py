"""The voter for a slow loss. It compares the level with a reference that renewals do not move.

    D = an exponentially weighted mean of the last hundred rows − the reference

It fires when |D| passes both what the noise model allows and a multiple of D's own past root mean square. An
*excursion* lasts until D next changes sign. Only then do its rows join the reference and that scale, so a drift that
goes on teaches neither. A series that has never crossed its reference has always trended, and is followed instead.
"""

from typing import TYPE_CHECKING

import numpy as np

from vetowatch.lifecycle.modes import Mode
from vetowatch.limits import tuning
from vetowatch.limits.inflation import inflated
from vetowatch.limits.limit import limit
from vetowatch.model.breaks import stretch_above
from vetowatch.model.fitting import Training
from vetowatch.model.noise import Kind, persistence
from vetowatch.model.robust import limited, median
from vetowatch.runtime.arrays import Floats, Record, Records, X, finite, record
from vetowatch.runtime.jit import compiled, hot, seldom
from vetowatch.voters.interface import Change, Origin, Sighting

if TYPE_CHECKING:
    from vetowatch.runtime.series import Series

LASTING = record(
    ("recent", "<f8"),  # the weighted mean
    ("scatter", "<f8"),  # of the rows about it, by which they are clipped
    ("reference", "<f8"),
    ("reference_rows", "<f8"),
    ("variance", "<f8"),  # of D
    ("variance_rows", "<f8"),
    ("sum", "<f8"),  # over the excursion: of the rows less the reference,
    ("squares", "<f8"),  # and of D²
    ("rows", "<i8"),
    ("onset_index", "<i8"),  # as Page has it: when the rows' sum last fell back to an allowance
    ("onset_ts", "<f8"),
    ("onset_sum", "<f8"),  # `sum` and `rows` then
    ("onset_rows", "<i8"),
    ("limit", "<f8"),
    ("least", "<f8"),  # limit, once a drift has proved smaller than min_change
    ("kept", "<f8"),  # the share of a lasting shift that the filter and the lags of y leave in a residual
    ("fits", "<i4"),  # in its line
    ("outside", "<i4"),  # rows of this epoch beyond all that the line has seen
    ("age", "<i8"),  # rows since the reference was begun
    ("probation", "<i4"),  # the age before which no crossing counts
    ("is_anchored", "?"),  # it has crossed since
    ("was_anchored", "?"),  # ever, so a trend that goes on after a change is a further loss
    ("is_explained", "?"),  # mostly by its regressors
    ("is_started", "?"),  # later replays are of excursions, and teach nothing
)
COLUMN = record(  # a line with a long memory, in place of each epoch's own
    ("slope", "<f8"),
    ("centre", "<f8"),
    ("squares", "<f8"),  # of the regressor, which are the slope's weight
    ("low", "<f8"),
    ("high", "<f8"),
    ("recent", "<f8"),  # its weighted mean
)
PATH = (("drift", "<f4"),)  # |D|, as a fraction of its limit


@hot
def vote(row: Record, series: Record, columns: Records, rule: Record, out: Record) -> bool:
    own, is_live = series.drift, series.life.mode == Mode.MONITORING.value
    is_training = series.life.mode == Mode.REPLAYING.value and not own.is_started
    if series.noise.kind != Kind.NOISY.value or not (rule.calibrated and rule.level and (is_live or is_training)):
        return False
    own.is_started = is_live
    before = own.recent - own.reference
    level = _take(series.expected.latest[0] - _effect(series, columns, rule), row.slack, series)
    departure = own.recent - own.reference
    own.sum += level - own.reference
    own.squares += departure**2
    own.rows += 1
    probation = own.probation if own.is_explained else tuning.DRIFT_PROBATION
    has_crossed = is_live and departure * before < 0 and (own.age > probation or rule.fixed)
    own.least = 0.0 if has_crossed else own.least
    is_sure = rule.fixed or (own.was_anchored and own.is_explained and own.age > tuning.DRIFT_YOUTH_ROWS)
    own.is_anchored |= has_crossed or (is_sure and is_live)
    own.was_anchored |= own.is_anchored
    if has_crossed or not own.is_anchored or _wanders(series, rule):
        _end_excursion(series, rule.fixed and is_live)
    if own.age % tuning.DRIFT_REVIEW_ROWS == 1 or own.rows == 1:
        own.limit = _limit(series, columns, rule)
    allowance = tuning.DRIFT_ONSET_SHARE * own.limit * (own.rows - own.onset_rows)
    if own.rows == 0 or np.sign(departure) * (own.sum - own.onset_sum) <= allowance:
        own.onset_index, own.onset_ts, own.onset_sum, own.onset_rows = series.life.index, row.stamp, own.sum, own.rows
    if own.age <= tuning.DRIFT_ROWS:
        return False
    out.drift = abs(departure) / own.limit
    return bool(out.drift >= 1)


@hot
def _effect(series: Record, columns: Records, rule: Record) -> float:
    """Of the newest row's regressors."""
    total, is_outside = 0.0, False
    for j in range(1, rule.regressors + 1):
        line, x = columns[j].drift, columns[j].given
        line.recent += (x - line.recent) / tuning.DRIFT_ROWS
        total += line.slope * (x - line.centre)
        is_outside |= max(line.low - x, x - line.high) > tuning.DRIFT_BEYOND * (line.high - line.low)
    series.drift.outside += is_outside and not series.relation.in_use
    return total


@compiled
def arm(training: Training, thresholds: Floats, series: Record, columns: Records, rule: Record) -> None:
    """Average this fit's slopes into the line. Where the regressors have moved for good, no line may suit both."""
    own = series.drift
    if series.expected.provisional:
        return
    if own.outside >= tuning.OUTSIDE_ROWS:
        _begin_anew(own)
    own.fits, own.outside = min(own.fits + 1, tuning.DRIFT_MEMORY // rule.train + 1) if own.age else 1, 0
    explained, kept_by_lags = 0.0, 1.0
    for j in range(rule.regressors + 1, len(columns) - 1):
        kept_by_lags -= columns[j].plain
    kept_by_lags = max(kept_by_lags, 1 / rule.train)
    own.kept = kept_by_lags * (1 - persistence(series.noise))
    for j in range(1, rule.regressors + 1):
        column, line = columns[j], columns[j].drift
        if not own.age:
            line.slope = line.squares = 0.0
            line.centre = line.recent = column.centre
            line.low, line.high = column.low, column.high
        line.low, line.high = min(line.low, column.low), max(line.high, column.high)
        squares = training.rows * column.spread**2
        if squares > 0 and not series.relation.in_use:
            line.squares = min(line.squares, own.fits * max(squares, line.squares / (own.fits + 1))) + squares
            line.slope += (column.plain / kept_by_lags - line.slope) * (squares / line.squares)
        explained += abs(column.plain) * column.spread
        moved = (column.centre - line.centre) / own.fits
        line.centre += moved
        own.recent += line.slope * moved
        own.reference += line.slope * moved
    own.is_explained = explained > series.noise.sd and not series.expected.profile
    own.is_explained |= series.relation.in_use and series.relation.is_uneven


@hot
def _take(level: float, slack: float, series: Record) -> float:
    """Returns the level as it counts."""
    own = series.drift
    own.age += 1
    if own.age == 1:
        own.recent = own.reference = series.expected.level
        own.scatter = series.noise.sd
    error = level - own.recent
    error = limited(error - limited(error, slack), tuning.DRIFT_CLIP * own.scatter)
    level, gain = own.recent + error, 1 / min(own.age + 1, tuning.DRIFT_ROWS)
    own.recent += gain * error
    own.scatter += (max(abs(error), tuning.DRIFT_LEAST_SCATTER * series.noise.sd) - own.scatter) / tuning.DRIFT_ROWS
    return float(level)


@hot
def _end_excursion(series: Record, is_fixed: bool) -> None:
    own = series.drift
    if not is_fixed:
        own.reference_rows = min(own.reference_rows, tuning.DRIFT_MEMORY) + own.rows
        own.reference += own.sum / own.reference_rows
    if own.age > tuning.DRIFT_ROWS:
        own.variance_rows = min(own.variance_rows, tuning.DRIFT_MEMORY) + own.rows
        own.variance += (own.squares - own.rows * own.variance) / own.variance_rows
    own.sum, own.squares, own.rows = 0.0, 0.0, 0


@hot
def _wanders(series: Record, rule: Record) -> bool:
    """Like a random walk, which has no level to come back to."""
    return bool(series.noise.scale > tuning.DRIFT_WANDER * series.noise.sd * series.drift.kept and not rule.fixed)


@hot
def _standard_error(series: Record, columns: Records, rule: Record) -> float:
    """Of D, under the noise model."""
    variance = 1 / (2 * tuning.DRIFT_ROWS) + 1 / max(series.drift.reference_rows, 1.0)
    for j in range(1, rule.regressors + 1):
        line = columns[j].drift
        if line.squares > 0:
            variance += (line.recent - line.centre) ** 2 / line.squares
    long_run = series.noise.scale / max(series.drift.kept, 1e-9)
    return float(long_run * np.sqrt(variance))


@seldom
def _limit(series: Record, columns: Records, rule: Record) -> float:
    """A relationship is meant to hold. A metric on its own follows its load, and gets a wider margin."""
    own = series.drift
    calibrated = tuning.DRIFT_ERRORS * rule.caution * _standard_error(series, columns, rule)
    calibrated = calibrated if own.is_explained or rule.fixed else inflated(calibrated, series)
    experience = max(own.variance_rows, 1.0) / tuning.DRIFT_YOUTH_ROWS
    needed = limit(calibrated, np.sqrt(own.variance), tuning.DRIFT_MARGIN, experience, rule)
    return float(max(needed * (1.0 if own.is_explained or rule.fixed else tuning.DRIFT_LONE_FACTOR), own.least))


@hot
def smallest_step(way: int, surely: bool, lags: int, series: Record, columns: Records, rule: Record) -> float:
    own = series.drift
    if not (surely and own.age > tuning.DRIFT_ROWS and series.noise.kind == Kind.NOISY.value):
        return np.inf
    reached = 1 - np.exp(-tuning.DETECTABLE_ROWS / tuning.DRIFT_ROWS)
    step = (own.limit + tuning.BAD_LUCK * max(np.sqrt(own.variance), _standard_error(series, columns, rule))) / reached
    return float(step) if step < tuning.DRIFT_CLIP * own.scatter else np.inf


def begin_anew(states: Records, probation: int) -> None:
    """At whatever level the series has now. Its scale stays."""
    _begin_alone(states)
    states["drift"]["probation"] = probation


@seldom
def _begin_alone(states: Records) -> None:
    _begin_anew(states[0].drift)


@hot
def _begin_anew(own: Record) -> None:
    own.age = own.rows = own.onset_rows = own.probation = 0
    own.sum = own.onset_sum = own.squares = own.reference_rows = own.least = 0.0
    own.is_anchored = own.is_started = False


def come_back(series: Record) -> None:
    """An excursion that raised an alarm is over, and teaches nothing."""
    own = series["drift"]
    own["recent"], own["sum"], own["squares"], own["rows"] = own["reference"], 0.0, 0.0, 0
    own["onset_sum"] = own["onset_rows"] = 0
    own["onset_index"], own["onset_ts"] = series["life"]["index"], series["clock"]["stamps"][0] or np.nan


def note_alarm(series: Record) -> None:
    """Its own alarm may be wander that it has not met before, so it asks a little more of the next."""
    own = series["drift"]
    seen = max(own["variance"], own["squares"] / max(own["rows"], 1))
    own["variance"] = min(seen, own["limit"] ** 2 / tuning.DRIFT_MARGIN**2) * tuning.DRIFT_LESSON


def wait_for(series: Record, factor: float) -> None:
    """A drift that is so many times the present one."""
    own = series["drift"]
    own["least"] = own["limit"] = abs(own["recent"] - own["reference"]) * factor


def sighting(series: "Series", step: Record) -> Sighting:
    """A step has its onset among the latest rows. A ramp's is kept up as the rows come."""
    own, recent = series.record["drift"], series.recent()
    lines, departure = series.columns["drift"][1 : 1 + series.plan.width], float(own["recent"] - own["reference"])
    effects = ((recent.rows[:, X:] - lines["centre"]) * lines["slope"]).sum(axis=1)
    levels = recent.values - recent.profile - effects - own["reference"]
    shares = np.nan_to_num(levels / departure).clip(*tuning.STEP_SHARES)
    length = max(stretch_above(shares, 0.5), min(tuning.FEWEST_ROWS, len(shares)))
    origin = None
    earlier = shares[:-length]
    is_step = len(earlier) >= tuning.DRIFT_ROWS / 2 and abs(earlier.mean()) < tuning.DRIFT_STEP_SHARE
    if own["rows"] > length and not is_step:
        length = min(length, tuning.DRIFT_ROWS)
        rows, total = int(own["rows"] - own["onset_rows"]), float(own["sum"] - own["onset_sum"])
        origin = Origin(int(own["onset_index"]), float(own["onset_ts"]), rows, total) if rows > length else None
    before = median((recent.departures - levels)[-length:])
    change = Change(min(length, max(len(shares) // 2, 1)), departure)
    return Sighting("drift", finite(departure), finite(own["limit"]), change=change, before=before, origin=origin)
