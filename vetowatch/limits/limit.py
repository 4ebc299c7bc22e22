"""A voter's limit, from α and the series' past."""

from vetowatch.limits import tuning
from vetowatch.runtime.arrays import Record
from vetowatch.runtime.jit import hot


@hot
def calibrated_limit(threshold: float, series: Record) -> float:
    return float(threshold * max(series.past.inflation, 1.0))


@hot
def empirical_limit(usual: float, margin: float, rows: int, series: Record, rule: Record) -> float:
    windows = max(series.past.seen, 1) / rows
    youth = 1 + tuning.YOUTH_WINDOWS / windows
    return float(usual * (margin * rule.caution) * youth * (tuning.WEEKLY_MARGIN if series.past.weekly else 1.0))
