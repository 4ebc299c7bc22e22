"""Give a series a new model under other settings, from the rows that it has collected or that were stored."""

import numpy as np

from vetowatch.lifecycle import epochs, modes
from vetowatch.lifecycle.renewal import renew
from vetowatch.model.relation_choice import forget_relation
from vetowatch.runtime.layout import PAST
from vetowatch.runtime.series import Series
from vetowatch.runtime.state import SKIPS

_SAME_VALUES = ("method", "transform", "timezone", "season")  # the settings that what was learnt depends on


def start_over(series: Series, source: Series) -> None:
    """`series` is new, has other regressors than `source`, and only counts on from it."""
    for field in ("count", "index", "epoch"):
        series.life[field] = source.life[field]
    series.life["forgotten"] = source.count
    epochs.copy_parts(source.alone, series.alone, ("admission", "clock"))
    modes.begin_training(series.life, after=source.count + series.config.warmup)


def adopt(series: Series, source: Series, stored: Series | None = None) -> None:
    """`series` is new, and takes the rows that `source` has collected, or those that `stored` has in its place."""
    config, earlier = series.config, source.config
    for field in ("count", "index", "epoch", "forgotten"):
        series.life[field] = source.life[field]
    epochs.copy_parts(source.alone, series.alone, ("admission", "clock", "counter"))
    if series.plan.is_calibrated and all(getattr(config, name) == getattr(earlier, name) for name in _SAME_VALUES):
        kept = ("transform", "season", "relation", "outage", "usual_detectable", *PAST)  # these take weeks to learn
        epochs.copy_parts(source.alone, series.alone, kept)
        for field in ("profile", "usual_profile"):
            series.expected[field] = source.expected[field]
        series.columns[: 1 + series.plan.width] = source.columns[: 1 + series.plan.width]
        series.columns["curve"][-1] = source.columns["curve"][-1]
        if config.curve != earlier.curve or not series.plan.may_have_relation:
            if source.relation["in_use"]:
                epochs.forget_past(series)
            forget_relation(series)
    start = _take_stored_rows(series, stored) if stored else _take_ring(series, source)
    modes.begin_training(series.life, after=start)
    if series.count - start >= config.train:
        # Rows from further back than the source's own may hold a break, which a first training looks for.
        series.life["renewed"] = source.life["renewed"] and config.train <= earlier.train
        renew(series)


def _take_stored_rows(series: Series, stored: Series) -> int:
    """Returns the count after which its training begins."""
    is_rate = series.config.transform == "rate"
    series.life["count"] = count = max(series.count, stored.count)
    held = stored.rows_held(stored.count - is_rate)
    places = stored.state.places(stored.slot, held)
    left_out_before = int(series.life["index"] - stored.life["index"]) - (count - stored.count)
    skips = stored.state.skips[stored.slot, places].astype(np.int64) + left_out_before
    series.state.fill_ring(series.slot, stored.ring[places], skips % SKIPS)
    series.life["forgotten"] = count - held
    series.record["admission"]["irregular_until"] = count + series.plan.ring_rows
    epochs.copy_parts(stored.alone, series.alone, ("counter",))
    return count - held + series.config.warmup - is_rate


def _take_ring(series: Series, source: Series) -> int:
    """Likewise."""
    config, earlier, count = series.config, source.config, source.count
    # The source's ring is only sure to hold the rows that its own training would use.
    collected = min(count - int(source.life["start"]), earlier.train) + earlier.warmup
    has_same_readings = (config.transform == "rate") == (earlier.transform == "rate")
    held = source.rows_held(collected) if collected and has_same_readings else 0
    places = source.state.places(source.slot, held)
    series.state.fill_ring(series.slot, source.ring[places], source.state.skips[source.slot, places])
    series.life["forgotten"] = count - held
    if not has_same_readings:
        series.alone["counter"] = 0
    if source.has_irregular_rows:
        series.record["admission"]["irregular_until"] = count + series.plan.ring_rows
    lead = config.warmup - (config.transform == "rate" and 0 < held < count)  # a counter's readings are whole
    return max(int(source.life["start"]), count - held + lead)
