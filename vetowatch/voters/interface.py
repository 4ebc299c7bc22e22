"""What a voter is: a module with `vote` and `sighting`, and with whichever of the other names below it needs.

Its state, which it finds under its own name, as in `series.veto`, `series.peaks.windows` or `column.page`:

    FITTED     a record that belongs to one fit, or
    LASTING    one that outlasts fits
    COLUMN     a record for each column of the regression
    PEAKS      how many statistics it keeps past peaks of, for `limits.empirical`
    PATH       the fields that it adds to each row's output

Compiled functions:

    vote(row, series, columns, rule, out)              take a row; returns whether it fires
    arm(training, thresholds, series, columns, rule)   after each fit
    restart(series, columns)                           at the start of each epoch
    smallest_step(way, surely, lags, series, columns, rule)    that it would catch; see `limits.detectable`

And in Python, once it has fired:

    sighting(series, step)
"""

from typing import NamedTuple

from vetowatch.model.robust import REFERENCE_ROWS

LEVEL, STUCK = 0, -1  # kinds of change. Any other is the number of a column: a regressor's slope, or y's variance


class Change(NamedTuple):
    length: int  # rows since the onset, inclusive
    size: float  # in the units of the monitored value
    evidence: float = float("inf")  # a log likelihood ratio


class Origin(NamedTuple):
    """Of a change that began before the rows that measure it."""

    onset_index: int
    ts: float
    rows: int  # since then
    total: float  # of their departures


class Sighting(NamedTuple):
    """What a voter has seen."""

    voter: str  # its name in an alarm
    statistic: float
    limit: float
    kind: int = LEVEL
    change: Change | None = None  # None if the likeliest should be looked for
    is_empirical: bool = False  # its limit comes from the series' past, and not from α
    before_rows: int = REFERENCE_ROWS  # how many rows before the onset give the level that it changed from
    before: float | None = None  # that level, as a departure, if the voter knows better
    origin: Origin | None = None
