"""The per-observation loop. Its results cannot depend on batching: all it remembers is in the arrays."""

import numpy as np

from vetowatch.arrays import Floats, Ints, Record, Records
from vetowatch.engine.jit import hot
from vetowatch.engine.layout import Event, Phase
from vetowatch.engine.regression import add_row
from vetowatch.engine.training import next_epoch
from vetowatch.engine.voters import vote_calibrated, vote_exact, vote_paper


@hot
def advance(
    rules: Records,
    lags: Ints,
    shape: Floats,
    states: Records,
    columns: Records,
    factors: Floats,
    rings: Floats,
    leaving: Records,
    slots: Ints,
    rows: Floats,
    steps: Records,
    scratch: Floats,
    first: int,
) -> tuple[int, int]:
    """Apply `rows[first:]` until a series needs fitting, is parked or alarms. Returns that row and the event."""
    rule, row, spare = rules[0], scratch[0], scratch[1]
    for i in range(first, len(slots)):
        slot, out = slots[i], steps[i]
        series, ring = states[slot], rings[slot]
        _blank(out)
        if series.parked:
            continue
        at = series.count % len(ring)
        for j in range(rows.shape[1]):
            ring[at, j] = rows[i, j]
        series.count += 1
        out.epoch = series.epoch
        k = series.count - series.start - rule.train

        if series.phase == Phase.MONITORING.value:
            out.k = k
            _whitened_row(row, ring, at, lags, series, columns[slot])
            if series.exact:
                fired = vote_exact(row, spare, columns[slot], factors[slot], out)
            elif rule.calibrated:
                fired = vote_calibrated(row, spare, shape[k - 1], series, columns[slot], factors[slot], out)
            else:
                fired = vote_paper(row, shape[k - 1], series, factors[slot], out)
            if fired:
                return i, Event.ALARM.value
            if k == rule.horizon:  # the last m rows become the new training
                next_epoch(states, slot, rule.train, leaving[slot])
                return i, Event.PARKED.value if series.parked else Event.FIT.value
        elif series.phase == Phase.TRAINING.value and k == 0:
            return i, Event.FIT.value
    return len(slots), Event.DONE.value


@hot
def _whitened_row(row: Floats, ring: Floats, at: int, lags: Ints, series: Record, columns: Records) -> None:
    for j in range(len(row)):
        row[j] = j == 0
    add_row(row, 1.0, ring, at, lags, columns)
    for j in range(series.order):
        add_row(row, -series.ar[j], ring, at - 1 - j, lags, columns)


@hot
def _blank(out: Record) -> None:
    out.epoch, out.k = -1, 0
    out.residual = out.cusum = out.boundary = np.nan
    for watch in range(3):
        out.votes[watch, 0] = out.votes[watch, 1] = np.nan
