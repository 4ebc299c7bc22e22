"""The smallest lasting step that a series' voters would catch within 100 rows, about nine times in ten."""

import math

from vetowatch import voters
from vetowatch.limits import tuning
from vetowatch.model.noise import Kind
from vetowatch.model.season_choice import mean_profile
from vetowatch.model.transform import all_from_logs
from vetowatch.runtime.arrays import DOWN, UP, Records
from vetowatch.runtime.jit import seldom
from vetowatch.runtime.series import Series


def smallest_steps(series: Series, surely: bool = False) -> tuple[float, float]:
    """Up and down, in monitored values. Infinite if no voter could. Unless `surely`, those that might be caught."""
    if series.plan.is_calibrated:
        return _by_voters(series.plan.rule, series.alone, series.columns, len(series.config.lags), surely)
    step = _by_papers_rule(series)
    return step, step


def in_own_units(series: Series) -> tuple[float, float, float]:
    """The series' usual reading, and the steps up and down from there that it would surely catch."""
    threshold, level, unit = series.log_threshold, usual_value(series), usual_unit(series)
    up, down = (step * unit for step in smallest_steps(series, surely=True))
    if not threshold:
        return level, up, down
    usual, higher, lower = all_from_logs([level, level + up, level - down], threshold).tolist()
    return usual, higher - usual, usual - lower


def usual_value(series: Series) -> float:
    """Its mean over a season, in logs if it is."""
    profile = int(series.expected["profile"])
    middle = mean_profile(series.record["season"], profile) if profile else 0.0
    return float(series.columns["plain"][-1] + middle * usual_unit(series))


def usual_unit(series: Series) -> float:
    return float(series.relation["usual_unit"]) if series.relation["in_use"] else 1.0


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
    if series.noise_kind == Kind.EXACT:
        return 0.0
    wander = series.noise["scale"] * math.sqrt(horizon * (1 + horizon / series.config.train))
    boundary = plan.shape[-1] * series.record["veto"]["constant"]
    return float(boundary + wander) / min(tuning.DETECTABLE_ROWS, horizon) / kept
