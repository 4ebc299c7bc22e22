"""The smallest lasting step that a series' voters would catch within 100 rows, about nine times in ten."""

import numpy as np

from vetowatch.arrays import Record, Records
from vetowatch.engine.jit import hot, seldom
from vetowatch.engine.layout import DOWN, FALL, JUMP, PAGE_SHIFTS, RISE, UP
from vetowatch.engine.noise import persistence
from vetowatch.engine.precedent import routine
from vetowatch.engine.steps import step_limit

ROWS = 100
_LUCK = 1.3  # standard deviations of bad luck that are allowed for
# By scale: a step must be so much larger than a step voter's limit to pass it whatever a real series does meanwhile.
# The longest window nearly fills the rows, and so has one chance.
_SURE = (1.7, 1.7, 2.4)


@seldom
def smallest_steps(
    rules: Records,
    states: Records,
    columns: Records,
    pasts: Records,
    tracks: Records,
    lags: int,
    slot: int,
    surely: bool,
) -> tuple[float, float]:
    """Up and down, in working values. Infinite if no voter could. Unless `surely`, it is those that might be caught."""
    rule, series, past = rules[0], states[slot], pasts[slot]
    up = _by_cusums(UP, lags, rule, series, columns[slot], max(past.restraint, 1.0))
    down = _by_cusums(DOWN, lags, rule, series, columns[slot], max(past.restraint, 1.0))
    scale = 0
    while rule.by_precedent and rule.level and scale < len(_SURE):
        margin = _SURE[scale] if surely else 1.0
        jump = step_limit(JUMP + scale, past, tracks[slot], rule) + 1.3 * past.range[scale]
        if surely:  # a jump has one chance, which a burst beside the onset spoils unless the step is the larger
            jump = max(jump, (jump + routine(tracks[slot, JUMP], past.seen, 0)) / margin)
        up = min(up, margin * min(jump, _by_level(RISE + scale, scale, past, tracks[slot], rule)))
        down = min(down, margin * min(jump, _by_level(FALL + scale, scale, past, tracks[slot], rule)))
        scale += 1
    return up, down


@hot
def _by_level(track: int, scale: int, past: Record, tracks: Records, rule: Record) -> float:
    """The window's worst block lies half a range short, and the series may stand apart from its reference."""
    return float(
        step_limit(track, past, tracks, rule) + 0.6 * past.range[scale] + 0.5 * routine(tracks[track], past.seen, 0)
    )


@hot
def _by_cusums(way: int, lags: int, rule: Record, series: Record, columns: Records, restraint: float) -> float:
    """Page's sum gains shift · z − cumulant a row, and must reach its limit. Whitening and lags dilute the step."""
    z, level = np.inf, columns[0]
    for i, shift in enumerate(PAGE_SHIFTS):
        z = min(z, (level.limit[i] / ROWS + level.cumulant[i, way]) / shift)
    error = z * restraint + _LUCK * np.sqrt(1 / ROWS + 1 / rule.train)
    error *= series.scale * (1 + ROWS / (2 * rule.train))  # meanwhile the recursive fit learns a part of it
    kept = 1.0
    for j in range(len(columns) - 1 - lags, len(columns) - 1):
        kept -= columns[j].coefficient
    kept *= 1 - persistence(series)
    return float(error / kept) if kept > 0 and error < series.clip / 2 else np.inf
