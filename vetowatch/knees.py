"""A series' knee: the reading above which it is monitored in logs. `engine.values` applies it."""

import numpy as np

from vetowatch.engine.layout import DAY, KNOTS, SUM, WEEK
from vetowatch.levels import slope_of, unwarp, warp
from vetowatch.state import State


def choose_log_knee(state: State, slot: int) -> None:
    """Far below every value, or among the smallest where there are zeros. It moves only if the values sink to it."""
    readings, knee = state.recent(slot).readings, state.series["knee"][slot]
    positive = np.sort(readings[readings > 0])
    if not len(positive):
        wanted = knee or 1.0
    else:
        wanted = positive[0] / 16 if len(positive) == len(readings) else positive[len(positive) // 20]
    if not knee or (wanted < knee / 16 and np.median(readings) < 4 * knee):
        set_knee(state, slot, max(float(wanted), 1e-300))
        state.forget_precedents(slot)


def set_knee(state: State, slot: int, knee: float) -> None:
    """Put what has been learnt into the new working values."""
    series, season = state.series[slot], state.seasons[slot]
    if knee == (old := float(series["knee"])):
        return
    series["knee"] = knee
    if not season["age"]:
        return
    table, levels = season["table"].astype(float) * season["unit"], season["level"].copy()
    middle = float(unwarp(levels[DAY] + table[: KNOTS[DAY]].mean(), old))
    by_knot = np.repeat([DAY, WEEK], KNOTS[DAY:])
    season["level"] = warp(unwarp(levels, old), knee)
    table = warp(unwarp(table + levels[by_knot], old), knee) - season["level"][by_knot]
    season["unit"] = np.abs(table).max()
    season["table"] = table / (season["unit"] or 1.0)
    season["drift"] = season["gathered"] = state.pasts["mark"][slot] = 0.0
    steps = state.tracks[slot, :SUM]
    sizes = (season["scale"], season["loss"], state.pasts["range"][slot], steps["highest"], steps["second"])
    for size in (*sizes, state.columns["coefficient"][slot]):
        size *= slope_of(middle, old) / slope_of(middle, knee)
