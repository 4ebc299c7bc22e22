"""The window voters: has the level moved, and stayed moved, by far more than this series is used to?

They see values that are neither whitened nor clipped, so a step on a smooth series stays a step. Rows are reduced to
medians of blocks of 1, 3 and 9, and at each of those *scales* all of the last eight blocks must have moved:

    rise = the lowest of them − the level of the 243 rows before     (fall likewise)
    jump = the gap between them and the eight blocks before, after one to allow for the step itself

A burst that is shorter than the window scores nothing, and a ragged one loses half its range. Rise and fall suit
a series that keeps to a level, and jump one that wanders. Each fires at a multiple of its usual peak.
"""

from typing import TYPE_CHECKING

import numpy as np

from vetowatch.limits import empirical, tuning
from vetowatch.limits.limit import limit
from vetowatch.model.breaks import stretch_above
from vetowatch.model.noise import Kind
from vetowatch.model.robust import REFERENCE_ROWS, limited, typical
from vetowatch.runtime.arrays import UP, Floats, Record, Records, finite, record
from vetowatch.runtime.jit import hot, seldom
from vetowatch.voters.interface import Change, Sighting

if TYPE_CHECKING:
    from vetowatch.runtime.series import Series

SCALES, WINDOW = 5, 8  # blocks
VOTING = 3  # scales. The longer ones, of 27 and 81 rows, only tell of the level before and of wander
_RISE, _FALL, _JUMP = 0, VOTING, 2 * VOTING  # a statistic's number is one of these plus its scale
_REFERENCE = 3  # the scale whose blocks, of 27 rows, give the level before
_BURST_SCALES = 2  # the windows below this scale are short enough for a burst, or a gauge's flicker, to fill

LASTING = record(
    ("resolution", "<f8"),  # the smallest difference yet between successive values
    ("levelled", "<i8"),  # the series' age when the blocks were last set to one level
    ("reference", "<f8"),  # the level before the windows
    ("statistic", "<f8"),  # that last fired, and its limit
    ("limit", "<f8"),
    ("range", "<f8", SCALES),  # the usual one within a window
    ("votes", "<f4", VOTING),  # the latest, as fractions of their limits
    ("fired", "<i4"),  # the number of the statistic that last fired
    ("blocks", "<f8", (SCALES, 2 * WINDOW + 1)),  # newest first
)
PEAKS = 3 * VOTING
PATH = (("step", "<f4"),)  # the highest vote


@hot
def vote(row: Record, series: Record, columns: Records, rule: Record, out: Record) -> bool:
    own = series.windows
    if series.noise.kind == Kind.EXACT.value or not rule.calibrated:
        return False
    level = row.level - limited(row.level - own.reference, row.slack)
    gap, filled = abs(level - own.blocks[0, 0]), series.past.seen - own.levelled
    if gap > row.rounding and filled > 1:
        own.resolution = min(own.resolution or gap, gap)
    fired = _take(level, row.rounding, series.past.seen, filled, series, rule)
    if not rule.level:
        return False
    out.step = 0.0
    for scale in range(VOTING):
        out.step = max(out.step, min(own.votes[scale], 1e30))
    return fired


@seldom
def _take(value: float, floor: float, seen: int, filled: int, series: Record, rule: Record) -> bool:
    """No step below `floor` fires. Only the last `filled` rows in the blocks are real ones."""
    own, fired, size = series.windows, False, 1
    for scale in range(SCALES):
        blocks = own.blocks[scale]
        for i in range(2 * WINDOW, 0, -1):
            blocks[i] = blocks[i - 1]
        blocks[0] = value
        if scale == _REFERENCE:
            own.reference = _median_of_nine(blocks, 3)
        low, high = _extremes(blocks, 0)
        if scale < VOTING:
            fired |= _vote_at(scale, low, high, floor, seen, filled, fired, series, rule)
        if filled >= WINDOW * size > series.stuck.run:  # while a series is off, it shows nothing of its noise
            _track_range(own, scale, high - low, seen // size - WINDOW + 1)
        size *= 3
        if seen % size:
            break
        value = _median(blocks[0], blocks[1], blocks[2])
    return fired


@hot
def _vote_at(
    scale: int, low: float, high: float, floor: float, seen: int, filled: int, fired: bool, series: Record, rule: Record
) -> bool:
    """`low` and `high` are the window's extremes. If a shorter one has `fired`, that is the one to tell of."""
    own, size = series.windows, 3**scale
    low_before, high_before = _extremes(own.blocks[scale], WINDOW + 1)
    half_range = (high - low) / 2
    ragged = half_range if scale < _BURST_SCALES else 0.0
    rise, fall = low - own.reference - ragged, own.reference - high - ragged
    jump = max(low - high_before, low_before - high) - half_range if filled >= (WINDOW + 3) * size else 0.0

    own.votes[scale] = 0.0
    for kind, statistic in enumerate((rise, fall, jump)):
        number = kind * VOTING + scale
        if statistic > 0:
            needed = max(_limit(number, series, rule), floor)
            own.votes[scale] = max(own.votes[scale], statistic / needed)
            if statistic > needed and not fired:
                fired, own.fired, own.statistic, own.limit = True, number, statistic, needed
        empirical.observe(series.peaks.windows[number], statistic, seen, WINDOW * size)
    return fired


@seldom
def _limit(number: int, series: Record, rule: Record) -> float:
    own, seen = series.windows, series.past.seen
    scale, is_jump = number % VOTING, number >= _JUMP
    margin = tuning.JUMP_MARGIN if is_jump else tuning.STEP_MARGINS[scale]
    usual = 0.0
    if not is_jump:
        longer, shorter = own.range[_REFERENCE], own.range[_REFERENCE - 1]
        untried = longer * tuning.UNTRIED_ROWS / max(seen, tuning.UNTRIED_ROWS)
        usual = max(tuning.WANDER_GROWTH * (longer - shorter), untried)
    while True:
        rows = WINDOW * 3**scale
        noise = (tuning.JUMP_NOISE if is_jump else tuning.STEP_NOISE) * own.range[scale]
        usual = max(usual, empirical.usual_peak(series.peaks.windows[number], seen, rows), noise)
        if seen >= tuning.FEWEST_WINDOWS * rows or not scale:
            break
        scale, number = scale - 1, number - 1
    flicker = tuning.RESOLUTION_STEPS * own.resolution if scale < _BURST_SCALES else 0.0
    margin *= tuning.WEEKLY_MARGIN if series.past.weekly else 1.0
    return limit(flicker, usual, margin, max(seen, 1) / (tuning.YOUTH_WINDOWS * rows), rule)


@hot
def _track_range(own: Record, scale: int, spread: float, windows: int) -> None:
    """A step or a spike passes through the window, and must not count for much. Noise that has grown does."""
    usual, blocks = own.range[scale], own.blocks[scale]
    if windows > 2 * WINDOW:
        noise = _median(abs(blocks[0] - blocks[1]), abs(blocks[2] - blocks[3]), abs(blocks[4] - blocks[5]))
        spread = min(spread, tuning.RANGE_GROWTH * max(usual, noise))
    own.range[scale] += (spread - usual) / min(windows, tuning.RANGE_MEMORY)


@hot
def smallest_step(way: int, surely: bool, lags: int, series: Record, columns: Records, rule: Record) -> float:
    own, peaks, seen, step = series.windows, series.peaks.windows, series.past.seen, np.inf
    for scale in range(len(tuning.SURE_MARGINS) if rule.calibrated and rule.level else 0):
        margin = tuning.SURE_MARGINS[scale] if surely else 1.0
        jump = _limit(_JUMP + scale, series, rule) + tuning.BAD_LUCK * own.range[scale]
        if surely:  # a jump has one chance, which a burst beside the onset spoils unless the step is the larger
            jump = max(jump, (jump + empirical.usual_peak(peaks[_JUMP], seen, 0)) / margin)
        number = (_RISE if way == UP else _FALL) + scale
        level = _limit(number, series, rule) + tuning.WORST_BLOCK * own.range[scale]
        level += tuning.STANDING_APART * empirical.usual_peak(peaks[number], seen, 0)
        step = min(step, margin * min(jump, level))
    return step


@seldom
def run_on(rules: Records, states: Records, level: float, rows: int) -> None:
    """Note the peaks that so many more rows at `level` would bring."""
    series = states[0]
    for ahead in range(1, rows + 1):
        _take(level, 0.0, series.past.seen + ahead, 0, series, rules[0])


@hot
def move_levels(by: float, series: Record) -> None:
    own = series.windows
    own.reference += by
    for scale in range(SCALES):
        for i in range(2 * WINDOW + 1):
            own.blocks[scale, i] += by


def level_off(series: Record, level: float) -> None:
    """Believe that the series has always been at this level."""
    own = series["windows"]
    own["blocks"], own["reference"], own["votes"] = level, level, 0.0
    own["levelled"] = series["past"]["seen"]


def long_run_levels(series: Record) -> Floats:
    """The longest blocks that the series has filled."""
    levels: Floats = series["windows"]["blocks"][-1, : max(series["past"]["seen"] // 3 ** (SCALES - 1), 1)]
    return levels


def sighting(series: "Series", step: Record) -> Sighting:
    own = series.record["windows"]
    kind, scale = divmod(int(own["fired"]), VOTING)
    window, way = WINDOW * 3**scale, (1, -1, 0)[kind]
    levels = series.recent(
        min(series.count - int(series.life["since"]), tuning.ONSET_ROWS + series.config.warmup)
    ).levels
    change = _change(levels, window, way)
    name, before_rows = (f"step:{window}", REFERENCE_ROWS) if way else (f"jump:{window}", change.length)
    statistic, needed = finite(own["statistic"]), finite(own["limit"])
    return Sighting(name, statistic, needed, change=change, is_empirical=True, before_rows=before_rows)


def _change(levels: Floats, window: int, way: int) -> Change:
    """The best split into two levels, with no spike counting for much. `way` is 0 for a jump."""
    reference = REFERENCE_ROWS if way else 0
    levels = levels[-(3 * window + reference) :]
    now, before = typical(levels[-window:]), typical(levels[: max(len(levels) - window, 1)])
    if way and (now - before) * way <= 0:
        return Change(min(window, len(levels)), way * (abs(now - before) or 1e-300))
    shares = np.nan_to_num((levels - before) / (now - before)).clip(*tuning.STEP_SHARES)
    shortest = min(window - window // WINDOW, len(levels))
    length = max(stretch_above(shares, 0.5), shortest)
    size = typical(levels[-length:]) - typical(levels[: max(len(levels) - length, 1)][-(reference or window) :])
    return Change(length, size if np.sign(size) == np.sign(now - before) else now - before)


@hot
def _extremes(blocks: Floats, first: int) -> tuple[float, float]:
    low = high = blocks[first]
    for i in range(1, WINDOW):
        low, high = min(low, blocks[first + i]), max(high, blocks[first + i])
    return low, high


@hot
def _median(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@hot
def _median_of_nine(blocks: Floats, first: int) -> float:
    """Tukey's ninther."""
    return _median(
        _median(blocks[first], blocks[first + 1], blocks[first + 2]),
        _median(blocks[first + 3], blocks[first + 4], blocks[first + 5]),
        _median(blocks[first + 6], blocks[first + 7], blocks[first + 8]),
    )
