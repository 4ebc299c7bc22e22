"""Begin an epoch on the last m rows: choose its season and scale, fit it, and give a new series its past."""

from itertools import pairwise

import numpy as np

from vetowatch.lifecycle import epochs
from vetowatch.lifecycle.forgetting import forget_faults
from vetowatch.limits import inflation, tuning
from vetowatch.model import season_choice
from vetowatch.model.diagnostics import Flaw
from vetowatch.model.extrapolation import rows_in_new_range
from vetowatch.model.noise import Kind, clipped, kept_by_filter
from vetowatch.model.relation_choice import choose_relation, forget_relation, rows_at_rest
from vetowatch.model.robust import is_clean_step, median, spread, typical
from vetowatch.model.seasons import WEEK
from vetowatch.model.transform import log_threshold
from vetowatch.runtime.arrays import STAMP, Floats, X
from vetowatch.runtime.layout import MODEL, PAST
from vetowatch.runtime.series import Series
from vetowatch.runtime.sums import dot
from vetowatch.voters import drift


def renew(series: Series) -> None:
    config = series.config
    if config.baseline == "fixed" and series.life["renewed"] and series.noise_kind != Kind.UNKNOWN:
        epochs.begin(series)
        return
    if config.transform == "log":
        wanted = log_threshold(series.recent().readings, series.log_threshold, series.plan.is_calibrated)
        if _set_log_threshold(series, wanted):
            epochs.forget_past(series)
    if not series.plan.is_calibrated:
        epochs.fit(series, config.train)
        return

    forget_faults(series)
    has_moved = bool(series.expected["outside"] >= tuning.OUTSIDE_ROWS)
    is_fitted = _renew_relation(series)
    _renew_season(series, is_fitted, has_moved)
    _review_warnings(series)


def _renew_relation(series: Series) -> bool:
    """Choose between curves and a line. Returns whether it was trained, as it is when new or under another choice."""
    is_new = not (series.life["renewed"] and series.record["past"]["seen"])
    has_only_curves = is_new and series.relation["in_use"]
    if is_new and not has_only_curves:
        _train(series)
    if not (choose_relation(series) or has_only_curves):
        return is_new
    _leave_out_rest(series)
    if series.relation["is_uneven"]:  # the values are in other units
        epochs.forget_past(series)
    drift.begin_anew(series.alone, 0)
    _train(series)
    return True


def _renew_season(series: Series, is_fitted: bool, has_moved: bool) -> None:
    """Choose its profile and its scale, and fit under those. `has_moved` tells of regressors in a new range."""
    expected = series.expected
    profile, has_new_scale = expected["profile"], False
    if profile or series.record["season"]["verdict"]:
        has_new_scale = _set_log_threshold(series, season_choice.choose_season(series))
    if expected["profile"] != profile:
        wander = series.record["drift"][["variance", "variance_rows"]].item()  # which takes months to learn
        epochs.forget_past(series)
        if series.relation["in_use"]:
            series.record["drift"]["variance"], series.record["drift"]["variance_rows"] = wander
        _train(series)
    elif has_new_scale or not is_fitted:
        epochs.fit(series, _rows_to_fit(series) if has_moved else series.training_rows)
        if has_moved or has_new_scale:  # the windows' levels were measured in another way
            epochs.level_off(series, expected["level"] + median(series.recent(tuning.OUTSIDE_ROWS).departures))


def _review_warnings(series: Series) -> None:
    """For what the fit alone cannot know."""
    found = series.record["diagnostics"]
    if _comes_faster(series):
        found["flags"] |= Flaw.FASTER.value
    if series.relation["in_use"]:  # lags would switch that off, and count rows that it leaves out
        found["flags"] &= ~Flaw.SEASON.value
    if found["flags"] & Flaw.SEASON.value or series.config.season in ("day", "week"):
        season_choice.check_against_clock(series)


def learn_past(series: Series) -> None:
    """For a series in mid-epoch that has no past. The later rows are left out, as a change may be under way."""
    earlier, columns = series.copy(), series.columns.copy()
    departures = series.recent().departures
    later = len(departures) // 2
    epochs.level_off(series, series.expected["level"] + median(departures[:-later]))
    epochs.replay(series, but_last=later)
    inflation.close_excursions(series.alone)
    epochs.copy_parts(earlier, series.alone, ("life", *MODEL))
    series.columns[:] = columns
    series.expected["latest"] = np.resize(series.recent().values[::-1], len(series.expected["latest"]))


def note_trend(series: Series, departures: Floats) -> None:
    """A slope in rows that should have one level refutes the noise model, as the sum of a long block would."""
    if series.has_noise and len(departures) > 1:
        t = np.arange(len(departures), dtype=np.float64) - (len(departures) - 1) / 2
        whitened = (departures - typical(departures)) * kept_by_filter(series.noise)
        trend = dot(t, clipped(whitened, float(series.noise["clip"])))
        inflation.note_long_sum(series.record, abs(trend) / np.sqrt(dot(t, t)) / series.noise["scale"])


def _train(series: Series) -> None:
    """Fit rows that the voters have not seen, then replay them."""
    config, expected, season = series.config, series.expected, series.record["season"]
    rows = series.training_rows
    usable = epochs.fit(series, rows)
    departures = series.recent().departures
    if expected["profile"] and season["taught"] < series.count:
        season_choice.follow_level(series, expected["level"] - season["level"][expected["profile"]])
    if usable < rows and is_clean_step(departures, usable):  # which should not make such steps usual
        departures, earlier = departures[-usable:], series.copy()
        epochs.replay(series)  # for the seasons, which need every row
        epochs.copy_parts(earlier, series.alone, PAST)
    epochs.level_off(series, expected["level"] + median(departures[: tuning.FIRST_LEVEL_ROWS]))
    if len(departures) < rows:
        expected["level"] += typical(departures)
    series.record["past"]["weekly"] = expected["profile"] == WEEK
    epochs.replay(series, len(departures) + config.warmup)
    note_trend(series, departures)
    series.record["past"]["noisiest"] = spread(departures)
    inflation.close_excursions(series.alone)
    if expected["profile"]:  # it has learnt from these very rows
        for rank in ("highest", "second"):
            series.record["peaks"]["windows"][rank] /= 1 - season_choice.share_learnt(series)


def _leave_out_rest(series: Series) -> None:
    """Idle and stopped rows that were collected before the relation could tell them apart."""
    if series.relation["output"]:
        reasons = rows_at_rest(series)
        if tuning.RELATION_FEWEST_ROWS <= np.count_nonzero(reasons == 0) < len(reasons):
            series.state.keep_only(series.slot, reasons == 0)


def _comes_faster(series: Series) -> bool:
    """Whether the oldest rows in the ring were far further apart than rows are now."""
    oldest, spacing = series.count - series.rows_held(), float(series.record["clock"]["spacing"])
    stamps = (series.ring.item(at % len(series.ring), STAMP) for at in range(oldest, oldest + tuning.FEWEST_ROWS))
    return all(0 < tuning.FASTER * spacing < later - earlier for earlier, later in pairwise(stamps))


def _rows_to_fit(series: Series) -> int:
    x = series.recent_rows(series.config.train)[:, X:]
    return rows_in_new_range(x, series.columns[1 : 1 + series.plan.width], series.plan.columns)


def _set_log_threshold(series: Series, threshold: float) -> bool:
    """Put what has been learnt into the new values. Returns whether they differ."""
    record, old = series.record, series.log_threshold
    record["transform"]["threshold"] = threshold
    if threshold != old:
        forget_relation(series)
    if threshold != old and record["season"]["age"]:
        factor, peaks = season_choice.convert(record["season"], old, threshold), record["peaks"]["windows"]
        for sizes in (record["windows"]["range"], peaks["highest"], peaks["second"], series.columns["coefficient"]):
            sizes *= factor
        record["drift"]["variance"] *= factor * factor
        drift.begin_anew(series.alone, 0)
        record["windows"]["resolution"] = record["past"]["noisiest"] = 0.0
    return threshold != old
