"""The way of a row: admit → transform → expect → score → voters → limits → life cycle.

The results cannot depend on batching, since all that the loop remembers is in the arrays.
"""

import numpy as np

from vetowatch import voters
from vetowatch.lifecycle import modes
from vetowatch.lifecycle.modes import Event, Mode
from vetowatch.limits import empirical, inflation
from vetowatch.model import admission, expectation, holiday, relation, scores, transform
from vetowatch.model.admission import LeftOut
from vetowatch.model.noise import Kind
from vetowatch.runtime.arrays import STAMP, Bytes, Floats, Ints, Record, Records, Y
from vetowatch.runtime.jit import hot
from vetowatch.runtime.prefetch import prefetch
from vetowatch.voters import outage, page


@hot
def advance(
    rules: Records,
    lags: Ints,
    shape: Floats,
    zone: Floats,
    blank: Records,
    states: Records,
    all_columns: Records,
    factors: Floats,
    rings: Floats,
    skips: Records,
    leaving: Records,
    in_hand: Records,
    scratch: Floats,
    slots: Ints,
    rows: Floats,
    marks: Bytes,
    steps: Records,
    first: int,
) -> tuple[int, int]:
    """Apply `rows[first:]` until a series needs a fit or a review, is parked or alarms. Returns that row and why."""
    rule, row = rules[0], in_hand[0]
    for i in range(first, len(slots)):
        prefetch(slots, i, states, all_columns, factors, rings)
        steps[i] = blank[0]
        slot, out = slots[i], steps[i]
        series, columns, ring = states[slot], all_columns[slot], rings[slot]
        life = series.life
        if life.mode == Mode.PARKED.value:
            continue
        out.epoch = life.epoch
        if life.mode == Mode.REPLAYING.value:
            modes.number(row, len(ring), life, rule)
            row.is_ahead = False
        else:
            life.index += 1
            row.reading = np.nan
            out.left_out = admission.admit(rows[i], marks[i], row, ring, series, rule)
            has_stopped = False
            if not out.left_out and (series.relation.output or rule.holidays):
                is_holiday = marks[i] & admission.HOLIDAY != 0
                has_stopped = _watch_output(rows[i], is_holiday, row, zone, series, columns, rule, out)
            admission.note(out.left_out, len(ring), series)
            out.reading = row.reading
            if has_stopped:
                return i, Event.OUTAGE.value
            if out.left_out:
                if out.left_out == LeftOut.STOPPED.value:
                    modes.add_to_totals(row.reading, out.departure, life)
                if outage.has_ended(series):
                    return i, Event.OUTAGE.value
                if admission.has_news(series):
                    return i, Event.NOTICE.value
                continue
            modes.number(row, len(ring), life, rule)
            _keep(rows[i], row, ring, skips[slot], life)
            outage.note_output(series)

        if modes.has_model(life):
            transform.apply(row, ring, series, columns)
            modes.ask_for_refit(life, expectation.apply(row, ring, zone, series, columns, rule))
            out.departure = transform.in_own_units(row.departure, row, series)
            modes.add_to_totals(row.reading, out.departure, life)
        if modes.is_voting(row, life):
            out.k = row.k
            row.shape = shape[row.k - 1] if row.k <= len(shape) else shape[-1] * row.k / len(shape)
            scores.whiten(scratch[0], row, ring, lags, zone, series, columns)
            may_learn = not (life.mode == Mode.REPLAYING.value or rule.fixed or page.suspects_level(columns))
            scores.apply(scratch[0], scratch[1], may_learn, row, series, columns, factors[slot], rule)
            out.residual = transform.in_own_units(row.residual, row, series)
            fired = _vote(row, series, columns, rule, out)
        else:
            fired = 0

        event = modes.decide(row, fired, page.is_building_up(columns), leaving[slot], series, rule)
        if event != Event.DONE.value:
            return i, event
        if outage.has_ended(series) and life.mode != Mode.REPLAYING.value:
            return i, Event.OUTAGE.value
        if series.admission.is_long and life.mode != Mode.REPLAYING.value and admission.has_news(series):
            return i, Event.NOTICE.value
    return len(slots), Event.DONE.value


@hot
def _watch_output(
    given: Floats,
    is_holiday: bool,
    row: Record,
    zone: Floats,
    series: Record,
    columns: Records,
    rule: Record,
    out: Record,
) -> bool:
    """Leave out a holiday's row, and that of a machine at rest. Returns whether the outage voter fires."""
    expected = np.nan
    if modes.has_model(series.life):
        if series.relation.output:
            out.left_out, expected = relation.is_at_rest(row.reading, given, zone, series, columns)
        if not out.left_out and (is_holiday or (rule.holidays and series.outage.told)):  # which may outlast it
            out.left_out, expected = holiday.is_far_off(row.reading, given, zone, series, columns)
    out.departure = row.reading - expected
    if out.left_out == LeftOut.STOPPED.value:
        return outage.vote(given[STAMP], row.reading, expected, series, rule, out)
    if is_holiday:
        if not out.left_out:
            outage.note_output(series)
        out.left_out = LeftOut.PAUSED.value
    return False


@hot
def _keep(given: Floats, row: Record, ring: Floats, skips: Records, life: Record) -> None:
    """Put a row in the ring. One without a time takes that of the row before."""
    for j in range(len(given)):
        ring[row.at, j] = given[j]
    ring[row.at, Y] = row.reading
    if life.index > life.count or life.forgotten:  # or the ring has only zeros there
        skips[row.at] = life.index - life.count
    if np.isnan(given[STAMP]) and row.number > 1:
        ring[row.at, STAMP] = ring[row.at - 1, STAMP]


@hot
def _vote(row: Record, series: Record, columns: Records, rule: Record, out: Record) -> int:
    """Each voter's verdict, as a bit. The row then joins the past that later limits rest on."""
    keeps_past = rule.calibrated and series.noise.kind != Kind.EXACT.value
    if keeps_past:
        empirical.count_row(series)
    fired: int = voters.vote(row, series, columns, rule, out)
    if keeps_past:
        inflation.note_score(row.score / series.noise.scale, series)
    return fired
