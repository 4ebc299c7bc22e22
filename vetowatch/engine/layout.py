"""The arrays that hold a panel's state. These bytes are stored: a change needs a new STATE_FORMAT.

A series' regression has *columns*: the constant, the user's regressors, the lags of y, and y last.
Each column also carries the voters of one watch: the constant's watch the level, a regressor's watch
its slope, and y's watch the variance.
"""

from enum import IntEnum, IntFlag

import numpy as np

STATE_FORMAT = 2

MAX_ORDER = 8  # of the autoregression that whitens the noise
PAGE_SHIFTS = (1.0, 0.4)  # the change, in standard deviations, that each Page voter is tuned to
PAGE_NAMES = ("recent", "sustained")
UP, DOWN = 0, 1
LEVEL, SLOPES, VARIANCE = 0, 1, 2
LARGEST = 1e150  # beyond this a sum of squares overflows

# A row of input: its time in seconds since 1970 or NaN, then y, then the regressors.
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
    REVIEW = 4  # of a change that is being followed


class Doubt(IntFlag):
    """What looks unfit in a training sample."""

    BREAK = 1
    UNIT_ROOT = 2
    SEASON = 4
    DROPPED = 8
    FEW_ROWS = 16
    EXACT = 32
    COUNTER = 64
    NO_TIMES = 128


RULE = np.dtype(
    [
        ("train", "<i8"),
        ("horizon", "<i8"),
        ("bandwidth", "<i8"),
        ("warmup", "<i8"),
        ("caution", "<f8"),  # scales the limits that come from precedent: 1 from α = 0.01 up
        ("calibrated", "?"),
        ("by_precedent", "?"),  # false for the paper's rule, and for an epoch stored in format 1
        ("level", "?"),  # is watched
        ("rate", "?"),
        ("seasonal", "?"),
        ("allowed", "u1", 3),  # which profiles may be used
    ]
)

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
        # Format 1 ends here.
        ("due", "<i8"),  # the count at which the epoch is renewed, or the change being followed is reviewed
        ("overdue", "<i8"),  # until this count, a renewal waits for evidence that is building up
        ("since", "<i8"),  # index of the first row at the present level
        ("quiet", "<i8"),  # no voter fires before this count
        ("knee", "<f8"),  # values above this are in logs; 0 if none are
        ("level", "<f8"),  # of the baseline, with the regressors at their anchors
        ("latest", "<f8", MAX_ORDER + 1),  # the working values of the newest rows, newest first
        ("apart", "<f8"),  # how far the change being followed has moved the level
        ("homeward", "<i4"),  # by how many the latest rows nearer the baseline outnumber the others
        ("outside", "<i4"),  # rows of this epoch with a regressor beyond its training range
        ("profile", "i1"),  # in use: NONE, DAY or WEEK
        ("usual_profile", "i1"),  # the baseline's
        ("following", "?"),
        ("provisional", "?"),  # the model is fitted to the change being followed, and is not the baseline
        ("flat", "?"),  # nearly every training row had one value
        ("fired", "i1"),  # the PRECEDENT track of the voter that just fired; −1 for the CUSUMs
        ("rehearsing", "?"),  # rows are being replayed, for their precedents alone
        ("padding", "u1"),  # keeps the next record aligned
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
        # Format 1 ends here.
        ("low", "<f8"),  # a regressor's range in training
        ("high", "<f8"),
        ("anchor", "<f8"),  # the baseline's centre and coefficient, which outlast a provisional model
        ("slope", "<f8"),
    ]
)

# The step voters work on medians of blocks of 1, 3, 9, 27 and 81 rows, and look at the last WINDOW of each.
SCALES, WINDOW = 5, 8
# The statistics whose past peaks are kept. Each name is the first of a run of tracks, one for each scale.
RISE, FALL, JUMP, SUM, RUN = 0, SCALES, 2 * SCALES, 3 * SCALES, 4 * SCALES
TRACK = np.dtype(
    [
        ("highest", "<f8"),
        ("second", "<f8"),
        ("peak", "<f8"),  # of the excursion under way
        ("closes", "<i8"),  # when that is over, unless it rises further
    ]
)
PRECEDENT = np.dtype(
    [
        ("seen", "<i8"),  # rows
        ("mark", "<f8"),  # the smallest difference yet between successive values
        ("levelled", "<i8"),  # what `seen` was when the blocks were last set to one level
        ("run", "<i8"),  # equal values in a row
        ("weekly", "<i8"),  # 1 if the values are what a weekly profile leaves
        ("restraint", "<f8"),  # by which the CUSUMs' scale is widened
        ("reference", "<f8"),  # the level before the three shortest windows
        ("statistic", "<f8"),  # of the voter that just fired, and its limit
        ("limit", "<f8"),
        ("sums", "<f8", SCALES),  # of the scores in the blocks being filled
        ("range", "<f8", SCALES),  # the usual one within a window
        ("votes", "<f8", SCALES),  # the latest, as fractions of their limits
        ("blocks", "<f8", (SCALES, 2 * WINDOW + 1)),  # newest first
    ]
)

NONE, DAY, WEEK = 0, 1, 2
KNOT_SECONDS = 1_800
KNOTS = (0, 48, 336)  # by profile. The table has the day's, then the week's
SEASON = np.dtype(
    [
        ("taught", "<i8"),  # the count up to which rows have been learnt
        ("knot", "<i8"),  # whose rows are being gathered, counted from 1970 in local time
        ("gathered", "<f8", 4),  # their number, their sum, and their summed distances before and after it
        ("last_knot", "<i8"),
        ("age", "<i8"),  # in knots, without the gaps
        ("unit", "<f8"),  # of the table, so that single precision serves for any y
        ("frozen", "<i8"),  # the profiles up to this one do not learn from the knot being gathered
        ("verdict", "<i8"),  # the profile that predicts best
        ("level", "<f8", 3),  # by profile, as are the rest
        ("scale", "<f8", 3),  # the mean absolute error
        ("drift", "<f8", 3),  # the mean error of the last few hours
        ("loss", "<f8", (3, 3)),  # each profile's errors about that, since the row's profile could predict
        ("table", "<f4", sum(KNOTS)),
        ("visits", "i1", sum(KNOTS)),
        ("strikes", "i1", sum(KNOTS)),  # the sign of the last error, if it was large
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
        ("step", "<f4"),  # likewise the highest step voter
        ("stuck", "<f4"),
        ("departure", "<f8"),  # from the baseline, which stays where it was while a change is followed
    ]
)
