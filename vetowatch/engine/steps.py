"""The step voters: has the level moved, and stayed moved, by far more than this series is used to?

They see values that are neither whitened nor clipped, so a step on a smooth series stays a step. At each
scale, rows are reduced to medians of blocks, and all of the last eight blocks must have moved:

    rise = the lowest of them − the level of the 243 rows before     (fall likewise)
    jump = the gap between them and the eight blocks before, after one to allow for the step itself

A burst that is shorter than the window scores nothing, and a ragged one loses half its range. Rise and fall suit
a series that keeps to a level, and jump one that wanders. A voter fires at a multiple of its routine peak.
"""

from vetowatch.arrays import Floats, Record, Records
from vetowatch.engine.jit import hot, seldom
from vetowatch.engine.layout import JUMP, SCALES, WINDOW
from vetowatch.engine.precedent import enter, observe, routine
from vetowatch.engine.restraint import set_restraint

_REFERENCE = 3  # the scale whose blocks, of 27 rows, give the level before
REFERENCE_ROWS = 243

# These were set on real series, at α = 0.01.
# By scale. Bursts that fill a short window have heavy tails, and long windows have few precedents.
_MARGINS, _JUMP_MARGIN = (6.0, 4.5, 3.0, 5.0, 5.0), 3.0
_WEEKLY = 0.75  # of those: what a weekly profile leaves is events, not routine
# The least routine peak, so that a lucky past sets no limit that noise alone could reach.
_NOISE, _JUMP_NOISE = 0.2, 0.3  # of a window's usual range
_WANDER = 2.5  # of the amount by which that range grows from 72 rows to 216, as a wandering series' does
_UNTRIED = 400  # rows. At this age, all of the 216 rows' range; half at twice the age, and so on


@seldom
def vote_steps(value: float, floor: float, real: bool, past: Record, tracks: Records, rule: Record) -> int:
    """Returns the track of a voter that fires, or −1. No step below `floor` does. `real` is false for made-up rows."""
    fired, size = -1, 1
    gap = abs(value - past.blocks[0, 0])
    if real and gap > floor and past.seen > past.levelled + 1:
        past.mark = min(past.mark or gap, gap)
    for scale in range(SCALES):
        blocks, filled = past.blocks[scale], (past.seen - past.levelled) * real
        for i in range(2 * WINDOW, 0, -1):
            blocks[i] = blocks[i - 1]
        blocks[0] = value
        if scale == _REFERENCE:
            past.reference = _median_of_nine(blocks, 3)
        reference = past.reference if scale < _REFERENCE else _median_of_nine(blocks, WINDOW)
        (low, high), (low_before, high_before) = _extremes(blocks, 0), _extremes(blocks, WINDOW + 1)
        ragged = (high - low) / 2
        jump = max(low - high_before, low_before - high) - ragged if filled >= (WINDOW + 3) * size else 0.0
        ragged *= scale < 2  # a long window is no burst
        past.votes[scale] = 0.0
        for kind, statistic in enumerate((low - reference - ragged, reference - high - ragged, jump)):
            track = kind * SCALES + scale
            if statistic > 0:
                limit = max(step_limit(track, past, tracks, rule), floor)
                past.votes[scale] = max(past.votes[scale], statistic / limit)
                if statistic > limit and fired < 0:
                    fired, past.statistic, past.limit = track, statistic, limit
            observe(tracks[track], statistic, past.seen, WINDOW * size)
        if filled >= WINDOW * size > past.run:  # while a series is off, it shows nothing of its noise
            _track_range(past, scale, high - low, past.seen // size - WINDOW + 1)
        size *= 3
        if past.seen % size:
            break
        value = _median(blocks[0], blocks[1], blocks[2])
    return fired


@seldom
def step_limit(track: int, past: Record, tracks: Records, rule: Record) -> float:
    scale = track % SCALES
    margin = (_JUMP_MARGIN if track >= JUMP and scale < _REFERENCE else _MARGINS[scale]) * rule.caution
    longer, shorter = past.range[_REFERENCE], past.range[_REFERENCE - 1]
    usual = 0.0 if track >= JUMP else max(_WANDER * (longer - shorter), longer * _UNTRIED / max(past.seen, _UNTRIED))
    while True:
        noise = (_JUMP_NOISE if track >= JUMP else _NOISE) * past.range[scale]
        usual = max(usual, routine(tracks[track], past.seen, WINDOW * 3**scale), noise)
        windows = max(past.seen, 1) / (WINDOW * 3**scale)
        if windows >= 6 or not scale:  # otherwise it is too young, and borrows from the scale below
            break
        scale, track = scale - 1, track - 1
    limit = usual * margin * (1 + 3 / windows) * (_WEEKLY if past.weekly else 1.0)
    return float(max(limit, 1.5 * past.mark if scale < 2 else 0.0))  # a coarse gauge flickers between two marks


@seldom
def close_excursions(rules: Records, pasts: Records, tracks: Records, slot: int, level: float, rows: int) -> None:
    """Enter the peaks under way as precedents, as they would stand after so many more rows at `level`."""
    past, own = pasts[slot], tracks[slot]
    for _ in range(rows):
        past.seen += 1
        vote_steps(level, 0.0, rows < 0, past, own, rules[0])  # false, but no constant, which would be compiled anew
    past.seen -= rows
    for track in own:
        enter(track)
    set_restraint(past, own)


@hot
def _track_range(past: Record, scale: int, spread: float, windows: int) -> None:
    """A step or a spike passes through the window, and must not count for much. Noise that has grown does."""
    usual, blocks = past.range[scale], past.blocks[scale]
    if windows > 2 * WINDOW:
        noise = _median(abs(blocks[0] - blocks[1]), abs(blocks[2] - blocks[3]), abs(blocks[4] - blocks[5]))
        spread = min(spread, 2 * max(usual, noise))
    past.range[scale] += (spread - usual) / min(windows, 48)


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
