"""Which of a series' profiles an epoch uses, and whether it adds to the level or multiplies it."""

import numpy as np

from vetowatch.limits import tuning
from vetowatch.model.diagnostics import Flaw
from vetowatch.model.expectation import Recent
from vetowatch.model.robust import mean, spread, typical
from vetowatch.model.seasons import DAY, KNOT_SECONDS, KNOTS, NONE, WEEK
from vetowatch.model.transform import all_from_logs, all_to_logs, stretch
from vetowatch.runtime.arrays import Record
from vetowatch.runtime.series import Series


def choose_season(series: Series) -> float:
    """Put the best profile to use. Returns the log threshold that goes with it."""
    expected, is_new = series.expected, not series.expected["profile"]
    expected["profile"] = series.record["season"]["verdict"]
    recent = series.recent()
    expected["profile"] = fitting_profile(recent, expected["profile"])
    if series.config.transform == "log" or series.has_standard_values:
        return series.log_threshold
    if not expected["profile"]:
        return 0.0
    has_both = series.plan.width and expected["profile"] == expected["usual_profile"]
    interaction = _interaction(recent, series.log_threshold) if has_both else 0.0
    return _log_threshold(recent, series.log_threshold, is_new, interaction)


def fitting_profile(recent: Recent, profile: int) -> int:
    """`profile`, unless these rows have plainly lost their season, as in an outage."""
    is_lost = tuning.SEASON_LOST * spread(recent.values) < spread(recent.values - recent.profile)
    return NONE if is_lost else profile


def follow_level(series: Series, by: float) -> None:
    """Tell the profiles of a step. To one that is longer than the one in use, it may be a part of the season."""
    if profile := series.expected["usual_profile"]:
        season = series.record["season"]
        season["level"][: profile + 1] += by
        season["drift"][: profile + 1] -= by
        season["frozen"] = profile


def share_learnt(series: Series) -> float:
    """How much of the latest cycle's errors the profile in use has taken in."""
    profile = int(series.expected["profile"])
    cycles = int(series.record["season"]["age"]) // KNOTS[profile]
    return 1 / min(max(cycles, 2), tuning.SEASON_MEMORY[profile])


def rows_a_knot(series: Series) -> float:
    """NaN without times."""
    clock = series.record["clock"]
    return KNOT_SECONDS / max(float(clock["spacing"]), 1e-3) if clock["is_set"] else np.nan


def mean_profile(season: Record, profile: int) -> float:
    own = slice(sum(KNOTS[:profile]), sum(KNOTS[: profile + 1]))
    is_known = season["visits"][own] > 0
    total = season["table"][own].sum(where=is_known, dtype=float)
    return float(total / np.count_nonzero(is_known) * season["unit"])


def check_against_clock(series: Series) -> None:
    """A cycle that the clock will explain needs no remedy, and a season that is asked for needs a clock."""
    found, wanted, rows = series.record["diagnostics"], series.config.season, rows_a_knot(series)
    if np.isnan(rows):
        if wanted in ("day", "week"):
            found["flags"] |= Flaw.NO_TIMES.value
    elif wanted != "none" and found["period"]:
        cycles_a_week = KNOTS[WEEK] * rows / found["period"]
        if any(abs(cycles_a_week / whole - 1) < tuning.CYCLE_BY_CLOCK for whole in (1, 7, 14)):
            found["flags"] &= ~Flaw.SEASON.value


def convert(season: Record, old: float, new: float) -> float:
    """Put the profiles under another log threshold. Returns the factor by which sizes change at the usual level."""
    table, levels = season["table"].astype(float) * season["unit"], season["level"].copy()
    middle = float(all_from_logs(levels[DAY] + table[: KNOTS[DAY]].mean(), old))
    by_knot = np.repeat([DAY, WEEK], KNOTS[DAY:])
    season["level"] = all_to_logs(all_from_logs(levels, old), new)
    table = all_to_logs(all_from_logs(table + levels[by_knot], old), new) - season["level"][by_knot]
    season["unit"] = np.abs(table).max()
    season["table"] = table / (season["unit"] or 1.0)
    season["drift"] = season["gathered"] = 0.0
    factor = min(max(stretch(middle, old) / stretch(middle, new), 1e-100), 1e100)
    season["spread"] *= factor
    season["scale"] *= factor
    season["loss"] *= factor
    return factor


def _interaction(recent: Recent, threshold: float) -> float:
    """In standard errors, the evidence that the season multiplies the regressors' effect, and does not add to it.

    To second order, log(1 + s + e) = s + e − s·e. So under the wrong choice the errors follow the product s·e.
    """
    baseline = all_to_logs(recent.readings, threshold) - recent.departures
    season, level = recent.profile - mean(recent.profile), 1.0 if threshold else mean(baseline)
    product = season * (baseline - mean(baseline) - season) / level
    size, noise = float((product * product).sum()), spread(recent.departures)
    if not (0 < size < np.inf and noise > 0):
        return 0.0
    errors = (recent.departures - typical(recent.departures)).clip(-tuning.CLIP * noise, tuning.CLIP * noise)
    share = (product * errors).sum() / size + bool(threshold)  # 1 if it multiplies, and 0 if it adds
    return float((share - 0.5) * np.sqrt(size) / (tuning.SEASON_MEMORY_ERROR * noise))


def _log_threshold(recent: Recent, present: float, is_new: bool, interaction: float) -> float:
    """0 for a season that adds. Most multiply, so that is assumed unless the noise is much the same high and low."""
    expected = all_from_logs(recent.profile + typical(recent.values - recent.profile), present)
    wanted = tuning.SEASON_LOG_SHARE * float(mean(expected))
    if recent.readings.min() < 0 or not wanted > 0:
        return 0.0
    order, half = expected[1:].argsort(kind="stable"), len(expected) // 2
    noise = np.abs(np.diff(recent.readings - expected))[order]
    level = np.maximum(expected[1:], wanted)[order]
    with np.errstate(all="ignore"):
        # From the cycle's lower half to its upper, noise that adds does not grow, and counts' grows half as fast
        # as the level. The line is drawn between the two.
        growth = np.log(np.divide(typical(noise[half:]), typical(noise[:half])))
        line = np.log(mean(level[half:]) / mean(level[:half])) / 4
        errors = (growth - line) * np.sqrt(half) / tuning.SEASON_GROWTH_ERROR
    errors = interaction if abs(interaction) > tuning.SEASON_SURE else errors
    multiplies = errors > tuning.SEASON_SURE or ((is_new or present) and not errors < -tuning.SEASON_SURE)
    if not multiplies:
        return 0.0
    return present if wanted / tuning.SEASON_LOG_DRIFT < present < wanted * tuning.SEASON_LOG_DRIFT else wanted
