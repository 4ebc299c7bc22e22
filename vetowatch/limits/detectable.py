"""The smallest lasting step that a series' voters would catch within 100 rows, about nine times in ten."""

import math

from vetowatch import voters
from vetowatch.limits import tuning
from vetowatch.model.noise import Kind
from vetowatch.runtime.arrays import DOWN, UP, Records
from vetowatch.runtime.jit import seldom
from vetowatch.runtime.series import Series


def smallest_steps(series: Series, surely: bool = False) -> tuple[float, float]:
    """Up and down, in monitored values. Infinite if no voter could. Unless `surely`, those that might be caught."""
    if series.plan.is_calibrated:
        return _by_voters(series.plan.rule, series.alone, series.columns, len(series.config.lags), surely)
    step = _by_papers_rule(series)
    return step, step


@seldom
def _by_voters(rules: Records, states: Records, columns: Records, lags: int, surely: bool) -> tuple[float, float]:
    up = voters.smallest_step(UP, surely, lags, states[0], columns, rules[0])
    down = voters.smallest_step(DOWN, surely, lags, states[0], columns, rules[0])
    return up, down


def _by_papers_rule(series: Series) -> float:
    """Q(k) gains the step at each row, and must pass the boundary where that is widest, against its own wander."""
    plan, horizon = series.plan, series.config.epoch_length
    kept = 1 - sum(series.columns["coefficient"][1 + plan.width : -1].tolist())  # by the lags
    if kept <= 0:
        return math.inf
    if series.noise["kind"] == Kind.EXACT:
        return 0.0
    wander = series.noise["scale"] * math.sqrt(horizon * (1 + horizon / series.config.train))
    boundary = plan.shape[-1] * series.record["veto"]["constant"]
    return float(boundary + wander) / min(tuning.DETECTABLE_ROWS, horizon) / kept
