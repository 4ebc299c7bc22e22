"""Begin an epoch on the last m rows: choose its season and scale, fit it, and give a new series its precedents."""

import numpy as np

from vetowatch.arrays import Floats
from vetowatch.engine.layout import SUM, WEEK, Doubt, X
from vetowatch.engine.noise import clipped, persistence
from vetowatch.engine.reach import OUTSIDE
from vetowatch.engine.sums import dot
from vetowatch.knees import choose_log_knee
from vetowatch.levels import is_clean_step, median, typical
from vetowatch.seasons import choose_season, doubt_seasons, follow_level, rows_a_knot, share_learnt
from vetowatch.state import State


def renew(state: State, slot: int) -> None:
    config, series = state.plan.config, state.series[slot]
    if config.transform == "log":
        choose_log_knee(state, slot)
    if not state.plan.by_precedent:
        state.fit(slot, config.train)
        return
    unwatched, outside = not (series["renewed"] and state.pasts[slot]["seen"]), series["outside"] >= OUTSIDE
    if unwatched:
        _train(state, slot)
    profile, knee = series["profile"], series["knee"]
    if profile or state.seasons[slot]["verdict"]:
        choose_season(state, slot)
    if series["profile"] != profile:
        state.forget_precedents(slot)
        _train(state, slot)
    elif series["knee"] != knee or not unwatched:
        fit(state, slot, _rows_in_range(state, slot) if outside else config.train)
        if outside or series["knee"] != knee:  # the step voters' levels were measured in another way
            state.level_off(slot, series["level"] + median(state.recent(slot, OUTSIDE).departures))
    if series["doubts"] & Doubt.SEASON.value or config.season in ("day", "week"):
        doubt_seasons(state, slot)


def fit(state: State, slot: int, rows: int) -> int:
    """As `State.fit`. A profile has learnt from these very rows, so their noise looks smaller than what is to come."""
    series, usable = state.series[slot], state.fit(slot, rows)
    if series["profile"] and not series["flat"]:
        share = share_learnt(state, slot)
        for field in ("scale", "veto", "allowance"):
            series[field] /= 1 - share
        for field in ("sigma", "clip"):
            series[field] /= 1 - share / np.fmax(rows_a_knot(state, slot), 1.0)
    return usable


def note_trend(state: State, slot: int, departures: Floats) -> None:
    """A slope in rows that should have one level refutes the noise model, as the sum of a long block would."""
    series, t = state.series[slot], np.arange(len(departures), dtype=np.float64) - (len(departures) - 1) / 2
    if not (series["flat"] or series["exact"]) and len(departures) > 1:
        whitened = clipped((departures - typical(departures)) * (1 - persistence(series)), float(series["clip"]))
        state.note_sum(slot, abs(dot(t, whitened)) / np.sqrt(dot(t, t)) / series["scale"])


def _train(state: State, slot: int) -> None:
    """Fit rows that the voters have not seen, then rehearse on them."""
    series, config = state.series[slot], state.plan.config
    usable = fit(state, slot, config.train)
    departures = state.recent(slot).departures
    if series["profile"] and state.seasons["taught"][slot] < series["count"]:
        follow_level(state, slot, series["level"] - state.seasons["level"][slot, series["profile"]])
    if usable < config.train and is_clean_step(departures, usable):  # which is no precedent
        departures = departures[-usable:]
        kept = state.pasts[slot].copy(), state.tracks[slot].copy()
        state.rehearse(slot, state.recent_rows(slot))  # for the seasons, which need every row
        state.pasts[slot], state.tracks[slot] = kept
    state.level_off(slot, series["level"] + median(departures[:81]))
    series["level"] += typical(departures) * (len(departures) < config.train)
    state.pasts["weekly"][slot] = series["profile"] == WEEK
    state.rehearse(slot, state.recent_rows(slot, len(departures) + config.warmup))
    note_trend(state, slot, departures)
    state.close_excursions(slot)
    for field in ("highest", "second") if series["profile"] else ():
        state.tracks[field][slot, :SUM] /= 1 - share_learnt(state, slot)


def _rows_in_range(state: State, slot: int) -> int:
    """If the regressors have moved to another range, the rows since: one line may not suit both."""
    m, columns = state.plan.config.train, state.columns[slot, 1 : 1 + state.plan.width]
    x = state.recent_rows(slot, m)[::-1, X:]
    outside = (x < columns["low"]) | (x > columns["high"])
    rows = int((outside.any(axis=1) - 0.25).cumsum().argmax()) + 1
    was_constant = (outside.any(axis=0) & (columns["low"] == columns["high"])).any()
    return m if was_constant or rows < max(OUTSIDE, 5 * state.plan.columns) else rows
