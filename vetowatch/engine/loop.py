"""The per-observation loop. Its results cannot depend on batching: all it remembers is in the arrays."""

import numpy as np

from vetowatch.arrays import Floats, Ints, Record, Records
from vetowatch.engine.jit import hot
from vetowatch.engine.layout import MAX_ORDER, RUN, SCALES, STAMP, Event, Phase, X, Y
from vetowatch.engine.noise import limited
from vetowatch.engine.precedent import count_row
from vetowatch.engine.prefetch import prefetch
from vetowatch.engine.reach import baseline_part, beyond_range, fitted_part
from vetowatch.engine.regression import rounding
from vetowatch.engine.restraint import note_score
from vetowatch.engine.season import is_known, local_knots, profile_at, teach
from vetowatch.engine.steps import vote_steps
from vetowatch.engine.stuck import vote_stuck
from vetowatch.engine.training import next_epoch
from vetowatch.engine.values import reading, unwarped, warped, working
from vetowatch.engine.voters import is_stirring, vote_calibrated, vote_exact, vote_paper

_HOMEWARD = 16  # rows nearer the baseline than the change, net, that call for a review


@hot
def advance(
    rules: Records,
    lags: Ints,
    shape: Floats,
    zone: Floats,
    states: Records,
    all_columns: Records,
    factors: Floats,
    pasts: Records,
    tracks: Records,
    seasons: Records,
    rings: Floats,
    leaving: Records,
    scratch: Floats,
    slots: Ints,
    rows: Floats,
    steps: Records,
    first: int,
) -> tuple[int, int]:
    """Apply `rows[first:]` until a series needs a fit or a review, is parked or alarms. Returns that row and why."""
    rule, row, spare = rules[0], scratch[0], scratch[1]
    for i in range(first, len(slots)):
        slot, out = slots[i], steps[i]
        prefetch(slots, i, states, all_columns, factors, pasts, tracks, seasons, rings)
        series, columns, ring, past = states[slot], all_columns[slot], rings[slot], pasts[slot]
        _blank(out)
        if series.parked:
            continue
        at = _keep(rows[i], ring, series)
        out.epoch = series.epoch
        k = series.count - series.start - rule.train
        if series.phase != Phase.MONITORING.value:
            if series.phase == Phase.TRAINING.value and k == 0:
                return i, Event.FIT.value
            continue

        y, value, departure, slack = _take(ring, at, zone, rule, series, columns, seasons[slot])
        out.departure = y - unwarped(value - departure, series.knee) if series.knee else departure
        if series.count <= series.quiet:
            if series.count == series.quiet and not series.rehearsing:
                return i, Event.REVIEW.value
            continue

        out.k = k
        _whitened_row(row, ring, at, lags, zone, rule, series, columns, seasons[slot])
        boundary = shape[k - 1] if k <= len(shape) else shape[-1] * k / len(shape)  # a renewal may be late
        if series.exact:
            fired = vote_exact(row, spare, columns, factors[slot], out)
        elif not rule.calibrated:
            fired = vote_paper(row, boundary, series, factors[slot], out)
        else:
            # After a change, the lags reach back to the old level for a while.
            excused = np.inf if series.count - series.since <= rule.warmup + series.order else slack
            restraint = max(past.restraint, 1.0)
            fired, score = vote_calibrated(
                row, spare, boundary, excused, restraint, series, columns, factors[slot], out
            )
            if rule.by_precedent:
                count_row(past, tracks[slot])
                note_score(score, past, tracks[slot])
                floor = rounding(row, columns)
                fired |= _vote_by_precedent(y, slack, floor, ring, at, rule, series, columns, past, tracks[slot], out)
        if series.knee:
            out.residual = y - unwarped(value - out.residual, series.knee)

        if series.rehearsing:
            continue
        if fired:
            return i, Event.ALARM.value
        due = series.count >= series.due and (series.count >= series.overdue or not is_stirring(columns))
        if series.following:
            if _is_homeward(departure, series) or due:
                return i, Event.REVIEW.value
        elif due and series.count - series.since >= rule.train + rule.warmup:  # the last m rows become the training
            next_epoch(states, slot, rule.train, leaving[slot])
            return i, Event.PARKED.value if series.parked else Event.FIT.value
    return len(slots), Event.DONE.value


@hot
def _keep(given: Floats, ring: Floats, series: Record) -> int:
    """Put a row in the ring, and return its position. One without a time takes that of the row before."""
    at = series.count % len(ring)
    for j in range(len(given)):
        ring[at, j] = given[j]
    if np.isnan(given[STAMP]) and series.count and not series.rehearsing:
        ring[at, STAMP] = ring[at - 1, STAMP]
    series.count += 1
    return int(at)


@hot
def _take(
    ring: Floats, at: int, zone: Floats, rule: Record, series: Record, columns: Records, season: Record
) -> tuple[float, float, float, float]:
    """A row's reading, that warped, its departure from the baseline, and the error that is excused in it."""
    y = reading(ring, at, rule.rate)
    value, profile, usual, slack = warped(y, series.knee), 0.0, 0.0, 0.0
    adjusted = value - baseline_part(ring[at], columns)
    if rule.by_precedent:
        slack = beyond_range(ring[at], rule.train, series, columns)
    if rule.seasonal and not np.isnan(ring[at, STAMP]):
        when, teachable = local_knots(ring[at, STAMP], zone), slack < np.inf
        if series.usual_profile:
            usual = profile_at(when, season, series.usual_profile)
            profile = usual if series.profile else 0.0
            slack = slack if is_known(when, season, series.usual_profile) else np.inf
        if teachable:
            teach(adjusted, when, rule, series, season)
    for age in range(MAX_ORDER, 0, -1):
        series.latest[age] = series.latest[age - 1]
    series.latest[0] = value - profile
    return y, value, adjusted - usual - series.level, slack


@hot
def _whitened_row(
    row: Floats,
    ring: Floats,
    at: int,
    lags: Ints,
    zone: Floats,
    rule: Record,
    series: Record,
    columns: Records,
    season: Record,
) -> None:
    """The centred regression row, less the autoregression's share of those before it. Positions before 0 wrap round."""
    p, plain = ring.shape[1] - X, not (rule.rate or series.knee or series.profile)
    for j in range(len(row)):
        row[j] = j == 0
    for age in range(series.order + 1):
        weight = -series.ar[age - 1] if age else 1.0
        for j in range(p):
            row[1 + j] += weight * (ring[at - age, X + j] - columns[1 + j].centre)
        for j in range(len(lags) + 1):
            back = age + (lags[j] if j < len(lags) else 0)
            if plain:
                value = ring[at - back, Y]
            elif back <= MAX_ORDER:  # as it was: the profile has learnt from it since
                value = series.latest[back]
            else:
                value = working(ring, at - back, zone, rule, series, season)
            row[1 + p + j] += weight * (value - columns[1 + p + j].centre)


@hot
def _vote_by_precedent(
    y: float,
    slack: float,
    floor: float,
    ring: Floats,
    at: int,
    rule: Record,
    series: Record,
    columns: Records,
    past: Record,
    tracks: Records,
    out: Record,
) -> bool:
    level = series.latest[0] - fitted_part(ring[at], columns)
    level -= limited(level - past.reference, slack)
    step = vote_steps(level, floor, rule.by_precedent, past, tracks, rule)
    stuck = vote_stuck(y == reading(ring, at - 1, rule.rate), past, tracks, rule)
    if not rule.level:
        return False
    series.fired, out.step = step, 0.0
    for scale in range(SCALES):
        out.step = max(out.step, min(past.votes[scale], 1e30))
    off = y == 0 and ring.shape[1] > X  # if it should not be, the regression says so
    followed = past.run >= series.count - series.since - MAX_ORDER  # the run is the last change
    if not (series.flat or off or followed):
        out.stuck = stuck
        if stuck >= 1 and step < 0:
            series.fired, past.statistic, past.limit = RUN, past.run, past.run / stuck
    return bool(series.fired >= 0)


@hot
def _is_homeward(departure: float, series: Record) -> bool:
    nearer = abs(departure) < abs(departure - series.apart) / 2
    series.homeward = series.homeward + 1 if nearer else max(series.homeward - 1, 0)
    return bool(series.homeward >= _HOMEWARD)


@hot
def _blank(out: Record) -> None:
    out.epoch, out.k = -1, 0
    out.residual = out.cusum = out.boundary = out.step = out.stuck = out.departure = np.nan
    for watch in range(3):
        out.votes[watch, 0] = out.votes[watch, 1] = np.nan
