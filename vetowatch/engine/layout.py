"""The arrays that hold a panel's state. These bytes are stored: a change needs a new STATE_FORMAT.

A series' regression has *columns*: the constant, the user's regressors, the lags of y, and y last.
Each column also carries the voters of one watch: the constant's watch the level, a regressor's watch
its slope, and y's watch the variance.
"""

from enum import IntEnum, IntFlag

import numpy as np

STATE_FORMAT = 1

MAX_ORDER = 8  # of the autoregression that whitens the noise
PAGE_SHIFTS = (1.0, 0.4)  # the change, in standard deviations, that each Page voter is tuned to
PAGE_NAMES = ("recent", "sustained")
UP, DOWN = 0, 1
LEVEL, SLOPES, VARIANCE = 0, 1, 2
LARGEST = 1e150  # beyond this a sum of squares overflows

# A row of input: a stamp that the monitor only carries along, then y, then the regressors.
STAMP, Y, X = 0, 1, 2


class Phase(IntEnum):
    TRAINING = 0
    MONITORING = 1
    ALARMED = 2


class Event(IntEnum):
    """Why the loop hands control back."""

    DONE = 0
    FIT = 1
    ALARM = 2
    PARKED = 3


class Doubt(IntFlag):
    """What looks unfit in a training sample."""

    BREAK = 1
    UNIT_ROOT = 2
    SEASON = 4
    DROPPED = 8
    FEW_ROWS = 16
    EXACT = 32


RULE = np.dtype([("train", "<i8"), ("horizon", "<i8"), ("bandwidth", "<i8"), ("calibrated", "?")])

SERIES = np.dtype(
    [
        ("count", "<i8"),  # observations accepted
        ("start", "<i8"),  # index of this epoch's first training row
        ("epoch", "<i4"),
        ("phase", "i1"),
        ("order", "i1"),  # of the autoregression
        ("exact", "?"),  # the fit left nothing but rounding
        ("parked", "?"),  # the loop passes over this series' rows
        ("sigma", "<f8"),  # standard deviation of one term of the CUSUM
        ("scale", "<f8"),  # its long-run counterpart, in which the voters measure
        ("clip", "<f8"),  # residuals are limited to ± this
        ("walk", "<f8"),  # the running sum behind Q(k)
        ("veto", "<f8"),  # boundary = veto · the plan's shape + allowance
        ("allowance", "<f8"),
        ("previous", "<f8"),  # the last residual, in units of `sigma`
        ("volatility", "<f8"),  # recent variance over the training sample's
        ("surge", "<f8"),  # volatility above this scales the residuals down
        ("size_mean", "<f8"),  # of the absolute residual, which the variance watch follows
        ("size_sd", "<f8"),
        ("ar", "<f8", MAX_ORDER),
        ("excess", "<f8", MAX_ORDER),  # what clipping took off the latest residuals, newest first
        ("noise", "<f8"),  # standard deviation of the training residuals
        ("doubts", "<i2"),
        ("renewed", "<i2"),  # 1 if the training rows were monitored in the epoch before
        ("season", "<i4"),  # the period behind Doubt.SEASON
        ("break_at", "<i8"),  # the index behind Doubt.BREAK
    ]
)

COLUMN = np.dtype(
    [
        ("centre", "<f8"),  # training mean
        ("spread", "<f8"),  # training standard deviation; 0 if the column was dropped
        ("page", "<f8", (2, 2)),  # Page's sums, by shift and direction
        ("cumulant", "<f8", (2, 2)),  # log E exp(±shift · score) on the training sample
        ("limit", "<f8", 2),  # threshold for each shift; infinite if not watched
        ("coefficient", "<f8"),  # on the centred column
    ]
)

# What the loop reports for each observation. Outside monitoring k is 0 and the rest is NaN.
STEP = np.dtype(
    [
        ("epoch", "<i4"),  # −1 if the series was parked
        ("k", "<i4"),
        ("residual", "<f8"),
        ("cusum", "<f8"),
        ("boundary", "<f8"),
        ("votes", "<f4", (3, 2)),  # Page voters as fractions of their thresholds, by watch and shift
    ]
)
