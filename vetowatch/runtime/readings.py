"""What the monitor reads in rows that it is not monitoring now: for a plot, or to refill a ring."""

import numpy as np

from vetowatch.model import admission
from vetowatch.runtime.arrays import Floats, Records, Y
from vetowatch.runtime.jit import compiled
from vetowatch.runtime.layout import ROW, RULE, SERIES


def rates(rows: Floats, is_calibrated: bool = True) -> Floats:
    """A counter's readings. NaN for a row that has none."""
    rules = np.zeros(1, RULE)
    rules["rate"], rules["calibrated"] = True, is_calibrated
    return _readings(rules, np.zeros(1, SERIES), np.zeros(1, ROW), np.array(rows, order="C"), 0)


def as_kept(rules: Records, rows: Floats, states: Records | None = None) -> Floats:
    """Rows that all counted, as a ring holds them. `states`, a series' record as an array of one, gets their clock."""
    if states is None and not rules["rate"][0]:
        return rows
    states, kept = np.zeros(1, SERIES) if states is None else states, np.array(rows, order="C")
    kept[:, Y] = np.nan_to_num(_readings(rules, states, np.zeros(1, ROW), kept, admission.BORROWED_TIME))
    return kept


@compiled
def _readings(rules: Records, states: Records, in_hand: Records, rows: Floats, marks: int) -> Floats:
    out, row = np.empty(len(rows)), in_hand[0]
    for t in range(len(rows)):
        is_first = rules[0].rate and not states[0].counter.is_set
        reason = admission.admit(rows[t], marks, row, rows[:0], states[0], rules[0])
        out[t] = np.nan if reason or is_first else row.reading
    return out
