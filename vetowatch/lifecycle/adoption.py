"""Move a series that is training, or between epochs, to other settings."""

from vetowatch.lifecycle import epochs, modes
from vetowatch.lifecycle.renewal import renew
from vetowatch.model.relation_choice import forget_relation
from vetowatch.runtime.layout import PAST
from vetowatch.runtime.series import Series

_SAME_VALUES = ("method", "transform", "timezone", "season")  # the settings that what was learnt depends on


def start_over(series: Series, source: Series) -> None:
    """`series` is new, has other regressors than `source`, and only counts on from it."""
    for field in ("count", "index", "epoch"):
        series.life[field] = source.life[field]
    series.life["forgotten"] = source.count
    epochs.copy_parts(source.alone, series.alone, ("admission", "clock"))
    modes.begin_training(series.life, after=source.count + series.config.warmup)


def adopt(series: Series, source: Series) -> None:
    """`series` is new, and takes the rows that `source` has collected."""
    config, earlier, count = series.config, source.config, source.count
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
    start = max(int(source.life["start"]), count - held + lead)
    modes.begin_training(series.life, after=start)
    if count - start >= config.train:
        series.life["renewed"] = source.life["renewed"]
        renew(series)
