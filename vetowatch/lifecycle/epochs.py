"""The steps that renewals and reviews are made of: fit, start the voters, replay rows, and edit the series' past."""

import numpy as np

from vetowatch import voters
from vetowatch.lifecycle import modes
from vetowatch.limits import tuning
from vetowatch.limits.thresholds import thresholds_at
from vetowatch.model import fitting, seasons
from vetowatch.model.noise import MAX_ORDER, Kind, persistence
from vetowatch.model.season_choice import rows_a_knot, share_learnt
from vetowatch.runtime.arrays import Floats, Ints, Record, Records
from vetowatch.runtime.jit import compiled, hot, seldom
from vetowatch.runtime.layout import LEARNT, PART_BYTES, PAST, SERIES, STEP
from vetowatch.runtime.series import Series
from vetowatch.voters import windows

_BLANK = np.zeros(1, SERIES)


def fit(series: Series, rows: int) -> int:
    """Start an epoch on the last `rows`. Returns how many of them follow the last break among them."""
    plan, noise = series.plan, series.noise
    arrays = (series.alone, series.columns, series.factor, series.ring)
    # Profiles and curves have learnt from these very rows, so their noise looks smaller than what is to come.
    share = share_learnt(series) if series.expected["profile"] else 0.0
    of_curves = float(series.relation["learnt"]) if series.relation["in_use"] else 0.0
    usable = _fit(plan.rule, plan.lags, plan.table, plan.zone, *arrays, rows, max(share, of_curves))
    if share and series.noise_kind != Kind.FLAT:
        for field in ("sigma", "clip"):
            noise[field] /= 1 - share / np.fmax(rows_a_knot(series), 1.0)
    return usable


@compiled
def _fit(
    rules: Records,
    lags: Ints,
    table: Floats,
    zone: Floats,
    states: Records,
    columns: Records,
    factor: Floats,
    ring: Floats,
    rows: int,
    share_learnt: float,
) -> int:
    rule, series = rules[0], states[0]
    _begin(series, columns, rule)
    training, moved = fitting.fit(rows, ring, lags, zone, series, columns, factor, rule)
    if series.noise.kind != Kind.FLAT.value:
        series.noise.scale /= 1 - share_learnt
    # Under strong memory, that uncertainty is itself too low in just those rare samples that decide a small α.
    doubt = np.sqrt(rule.caution) if persistence(series.noise) > tuning.STRONG_MEMORY else 1.0
    voters.arm(training, thresholds_at(table, training.uncertainty * doubt), series, columns, rule)
    if not series.expected.provisional:
        fitting.make_baseline(series, columns)
        windows.move_levels(moved, series)
        seasons.move_levels(moved, series.season)
        seasons.note_spread(columns[-1].spread, series.expected.profile, series.season)
    return training.rows


def begin(series: Series) -> None:
    """Start an epoch with the model as it is, and the voters from nothing."""
    _begin_alone(series.plan.rule, series.alone, series.columns)


@seldom
def _begin_alone(rules: Records, states: Records, columns: Records) -> None:
    _begin(states[0], columns, rules[0])


@hot
def _begin(series: Record, columns: Records, rule: Record) -> None:
    modes.begin_epoch(series.life, rule)
    voters.restart(series, columns)
    series.expected.outside = 0
    for j in range(MAX_ORDER):
        series.noise.excess[j] = 0.0


def replay(series: Series, rows: int | None = None, but_last: int = 0) -> None:
    """Show the series its latest rows again, so that its limits and seasons learn from them. No voter fires."""
    config = series.config
    held = min(rows or series.count, series.rows_held() + (config.transform == "rate"), series.count)
    begin(series)
    lead = config.warmup + int(series.noise["order"]) + 1
    modes.begin_replay(series.life, series.count - held, lead, config.train)
    shown = held - but_last
    slots, marks = np.full(shown, series.slot), np.zeros(shown, np.uint8)
    series.state.advance(slots, series.ring, marks, np.empty(shown, STEP), 0)  # it reads the ring, and no rows
    begin(series)


def level_off(series: Series, level: float) -> None:
    """Let the voters believe that the series has always been at this level."""
    windows.level_off(series.record, level)
    series.record["past"]["sums"] = 0.0
    drop_excursions(series)


def drop_excursions(series: Series) -> None:
    """The peaks that are under way are not to count as usual."""
    series.record["all_peaks"]["open"] = 0.0


def forget_past(series: Series) -> None:
    copy_parts(_BLANK, series.alone, PAST)


def forget_everything(series: Series) -> None:
    copy_parts(_BLANK, series.alone, LEARNT)
    series.record["outage"]["lengths"] = 0  # the rest is of a stop under way, whose alarm has still to end
    series.columns[:], series.factor[:] = 0, 0.0


def copy_parts(source: Records, target: Records, parts: tuple[str, ...]) -> None:
    """From one series' record to another's, each as an array of one."""
    given, own = source.view(np.uint8).data, target.view(np.uint8).data
    for part in parts:
        own[PART_BYTES[part]] = given[PART_BYTES[part]]
