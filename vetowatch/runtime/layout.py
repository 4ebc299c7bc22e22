"""The arrays that hold a panel's state, put together from each stage's own part.

These bytes are stored: a change to any part needs a new STATE_FORMAT.

A series' regression has *columns*: the constant, the user's regressors, the lags of y, and y last.
"""

import numpy as np

from vetowatch.lifecycle import modes
from vetowatch.limits import empirical
from vetowatch.model import (
    admission,
    clock,
    counters,
    diagnostics,
    expectation,
    noise,
    regression,
    relation,
    seasons,
    transform,
)
from vetowatch.runtime.arrays import record
from vetowatch.voters import VOTERS, gathered, outage

STATE_FORMAT = 3

# The settings that compiled code reads.
RULE = record(
    ("train", "<i8"),
    ("horizon", "<i8"),
    ("bandwidth", "<i8"),
    ("warmup", "<i8"),
    ("regressors", "<i8"),
    ("caution", "<f8"),  # scales the empirical limits for a small α
    ("calibrated", "?"),  # false for the paper's method
    ("level", "?"),  # is watched
    ("rate", "?"),
    ("fixed", "?"),  # baseline
    ("holidays", "?"),
    ("seasonal", "?"),
    ("allowed", "u1", 3),  # which profiles may be used
)

# What the stages make of the row in hand, each for those after it.
ROW = record(
    ("number", "<i8"),  # from 1
    ("at", "<i8"),  # its place in the ring
    ("k", "<i8"),  # its number in the epoch
    ("stamp", "<f8"),
    ("reading", "<f8"),  # y, or a counter's rate
    ("value", "<f8"),  # that, in logs if the series is, and standardised if it has a relation
    ("unit", "<f8"),  # what the relation has divided it by
    ("departure", "<f8"),  # of the value from the baseline
    ("slack", "<f8"),  # the error that extrapolation excuses
    ("level", "<f8"),  # the value less its season and its regressors' effect
    ("residual", "<f8"),  # of the whitened row
    ("rounding", "<f8"),  # the largest residual that floating-point error could leave
    ("widening", "<f8"),  # of the residual's standard deviation, by the error in the fit
    ("innovation", "<f8"),  # the residual less that, the slack, and the echo of an outlier
    ("score", "<f8"),  # that, clipped and scaled down in a volatile spell
    ("shape", "<f8"),  # of the veto's boundary at k
    ("is_ahead", "?"),  # its time is far beyond the series' clock, and may be wrong
    ("repeats", "?"),  # the reading before it
    ("is_off", "?"),  # reads 0 in a series with regressors
)

_UNFITTED = {"life": modes.STATE, "admission": admission.STATE, "clock": clock.STATE, "counter": counters.STATE}
_FITTED = {"transform": transform.STATE, "expected": expectation.STATE, "noise": noise.STATE}
_FITTED |= {"diagnostics": diagnostics.STATE, **gathered("FITTED")}
_LASTING = {"past": empirical.STATE, **gathered("LASTING")}
_PEAKS = {name: (empirical.PEAK, (count,)) for name, count in {"sums": empirical.SUMS, **gathered("PEAKS")}.items()}

UNFITTED_BYTES = sum(part.itemsize for part in _UNFITTED.values())  # the rest is blank until the first fit
MODEL = tuple(_FITTED)  # the parts that a fit sets
PAST = (*_LASTING, "peaks")  # and those that outlast it
LEARNT = (*MODEL, *PAST, "season", "relation", "usual_detectable")


def _with_all_peaks(parts: np.dtype[np.void]) -> np.dtype[np.void]:
    """`all_peaks` is a second name for the bytes of `peaks`, as one array."""
    fields = dict(parts.fields or {})
    peaks, offset, *_ = fields["peaks"]
    fields["all_peaks"] = (np.dtype((empirical.PEAK, (peaks.itemsize // empirical.PEAK.itemsize,))), offset)
    return np.dtype(fields)  # type: ignore[call-overload,no-any-return]


SERIES = _with_all_peaks(
    record(
        *_UNFITTED.items(),
        *_FITTED.items(),
        ("peaks", list(_PEAKS.items())),
        *_LASTING.items(),
        ("relation", relation.STATE),
        ("outage", outage.STATE),
        ("season", seasons.STATE),  # after all that every row needs, which is prefetched
        ("usual_detectable", "<f8", 2),  # in y's units, and as a share of its level
    )
)
# Where each part lies. Bytes are copied many times faster than fields.
PART_BYTES = {name: slice(at, at + kind.itemsize) for name, (kind, at, *_) in (SERIES.fields or {}).items()}
COLUMN = record(*regression.COLUMN, *relation.COLUMN, *gathered("COLUMN").items())

# What the loop reports for each observation. Outside monitoring k is 0, and what the voters add is NaN.
STEP = record(
    ("epoch", "<i4"),  # −1 if the series was parked
    ("k", "<i4"),
    ("reading", "<f8"),
    ("residual", "<f8"),
    ("departure", "<f8"),  # from the baseline, which stays where it was while a change is followed
    *(field for voter in VOTERS for field in getattr(voter, "PATH", ())),
    ("left_out", "u1"),  # a `LeftOut`
)
BLANK_STEP = np.zeros(1, STEP)
for _name in STEP.names or ():
    BLANK_STEP[_name] = np.nan if STEP[_name].base.kind == "f" else 0
BLANK_STEP["epoch"] = -1
