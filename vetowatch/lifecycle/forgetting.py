"""What a renewal throws away, so that a fault which was never followed does not blind the series for months.

That is a fault in the first training, or one that outlasted the former baseline.
"""

import numpy as np

from vetowatch.lifecycle import epochs
from vetowatch.limits import tuning
from vetowatch.model.robust import median, spread
from vetowatch.model.season_choice import rows_a_knot
from vetowatch.model.seasons import DAY, KNOTS, NONE
from vetowatch.model.transform import all_to_logs
from vetowatch.runtime.arrays import Floats, X, Y
from vetowatch.runtime.series import Series


def forget_faults(series: Series) -> None:
    values = all_to_logs(series.recent_rows()[:, Y], series.log_threshold)
    ordered, cut = np.sort(values), len(values) // tuning.WILD_SHARE + 1
    low, high = ordered[cut], ordered[-1 - cut]
    if low == high:
        return
    reach = tuning.WILD_RANGES * (high - low)
    if ordered[0] < low - reach or ordered[-1] > high + reach:
        _leave_out_wild(series, values, (values >= low - reach) & (values <= high + reach))
    is_relation_spoilt = series.relation["noisiest"] > tuning.ABSURD * (high - low)
    is_season_spoilt = _is_season_spoilt(series, high - low, len(values))
    if is_season_spoilt:
        series.alone["season"] = 0
    if is_relation_spoilt or (is_season_spoilt and series.expected["profile"]):
        threshold = series.log_threshold if series.config.transform == "log" else 0.0
        epochs.forget_everything(series)
        series.record["transform"]["threshold"] = threshold
    elif _has_calmed(series, high - low):
        epochs.forget_past(series)


def _leave_out_wild(series: Series, values: Floats, are_tame: Floats) -> None:
    """A few absurd readings, such as a fault code, would set the scale of every sum of squares."""
    spells = np.count_nonzero(np.diff(are_tame, prepend=True, append=True)) // 2
    x = series.recent_rows()[:, X:]
    wildest_x = np.abs(x - np.median(x, axis=0)).argmax(axis=0)
    follows_a_regressor = (wildest_x == np.abs(values - median(values)).argmax()).any()
    if spells <= tuning.WILD_SPELLS and not follows_a_regressor:
        series.state.keep_only(series.slot, are_tame)


def _is_season_spoilt(series: Series, width: float, rows: int) -> bool:
    """Whether it was learnt from far wider swings than these rows show, though they span a whole day."""
    season = series.record["season"]
    if not season["age"]:
        return False
    if not rows >= KNOTS[DAY] * rows_a_knot(series):
        return bool(season["spread"] > tuning.ABSURD * width)
    judged = min(max(season["age"] - KNOTS[DAY], 1), tuning.SEASON_LOSS_KNOTS)
    day, losses = season["table"][: KNOTS[DAY]].tolist(), season["loss"][DAY]
    swings = (max(day) - min(day)) * season["unit"]
    has_large_errors = min(losses[NONE], losses[DAY]) / judged > tuning.SPOILT_ERRORS * width
    return bool(has_large_errors or max(swings, season["spread"]) > tuning.SPOILT_SEASON * width)


def _has_calmed(series: Series, width: float) -> bool:
    """Whether its limits were learnt from far noisier rows than these."""
    past = series.record["past"]
    if not (series.has_noise and past["seen"]):
        return False
    noise = spread(series.recent().departures)
    has_calmed = 0 < noise < past["noisiest"] / tuning.CALMED
    widest = max(series.record["windows"]["range"].tolist())
    has_calmed = has_calmed or (widest > tuning.CALMED * width and not series.relation["in_use"])
    past["noisiest"] = max(noise, past["noisiest"] * tuning.NOISIEST_FADE)
    return bool(has_calmed)
