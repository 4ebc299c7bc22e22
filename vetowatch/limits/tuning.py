"""Every number in the monitor that was chosen and not derived, in the order in which a row meets them.

Sizes are in standard deviations of the noise, and lengths in rows, unless a line says otherwise.
`benchmarks/ablation.py` has the values that switch each mechanism off.
"""

# Robust measures (model/robust.py)
FEWEST_ROWS = 12  # that any verdict rests on
WINSORISED = 5  # one part in so many is pulled in at each end
SPREAD_TO_SD = 1.75  # from the mean deviation of winsorised Gaussian values to their standard deviation
SPIKE_SPREADS = 4.0  # rows that lie this far from the longer level before them are a spike, and no level
CLEAN_SHARE = 0.6  # a clean step makes this share of its way at once,
CLEAN_ROUGHNESS = 1.5  # is this many times the change from row to row,
CLEAN_SPREADS = 2.0  # and this many times the spread before it

# Which rows count (model/admission.py, model/clock.py, model/counters.py)
SPACING_GAIN = 0.125  # the share of each gap's difference that a series' spacing takes in, and likewise a usual rate
FAR_ROWS = 12  # a time is far from the series' clock at so many spacings,
FAR_SECONDS = 60.0  # and so many seconds, since rows from several producers arrive a little out of order
CLOCK_ERROR = 0.2  # of the time that a number of rows is thought to have taken
CLOCK_SET_BACK_ROWS = 2_000  # far behind in a row, after which the clock is believed to have been set back
REPEAT_ROWS = 32  # among which a row's twin is looked for
LONG_LEFT_OUT = 500  # rows in a row, after which a series says so. If they are idle, they must also span
LONG_IDLE_SECONDS = 3 * 86_400.0

# The log transform (model/transform.py)
LOG_HEADROOM = 16  # its threshold lies this factor below the smallest value, and moves only by as much
LOG_QUANTILE = 20  # where there are zeros, one positive value in so many lies below the threshold
LOG_LEAST_SHARE = 1e-3  # of that value: a smaller one does not lower the threshold
LOG_RISEN = 1e12  # factor by which the values must rise for the threshold to follow
LOG_SUNK = 4  # the threshold moves once the median is within this factor of it

# Curves (model/curves.py)
CURVE_MEMORY = 400  # rows that a knot remembers
CURVE_STIFFNESS = 0.5  # rows' worth of the wish to be straight, at each knot
CURVE_LEVEL_ROWS = 25  # of the belief that the level is as it was, which decides among rows in a new range
CURVE_STRAY_ROWS = 2  # at each end of a regressor's range, which get no knots
CURVE_LEAST_REACH = 0.03  # of that range, by which rows must pass a curve's end for it to grow
CURVE_ROWS_A_KNOT = 15  # that it takes to add one, or to believe the noise there
CURVE_POOLED_ROWS = 2.0  # of the pooled noise, with which a new knot of the noise starts

# The relation (model/relation.py, model/relation_choice.py). A noise here is a mean absolute error.
RELATION_FEWEST_ROWS = 50  # that vary, to learn from; training must have twice as many
RELATION_MOST_REGRESSORS = 8
MISFIT_ERRORS = 3.5  # standard errors of bend or of uneven noise about a line, at which curves are tried
RELATION_GAIN = 0.04  # in log likelihood a row: it is taken up at this gain over a line, and dropped at this loss
MINOR_RELATION_GAIN = 0.08  # to be taken up where the regressors explain little, as gains are less steady there
RELATION_GAIN_WEIGHT = 0.25  # of the latest training sample in that gain,
RELATION_MOST_LOSS = 0.3  # which counts for no more than this loss
SLOW_ROWS = 100  # a curve's errors do not average out, as far as what is expected varies between blocks of so many
MOST_LEARNT = 0.5  # of such errors, that a curve is taken to have learnt from the training rows
FIRST_CURVE_ROUNDS, CURVE_ROUNDS = 5, 2  # of reweighting
CURVE_OUTLIER = 6.0  # noises at which a row's weight has fallen to a quarter
ZERO_WEIGHT = 0.02  # of a row that reads 0, in the first round
NOISE_KNOTS = 8
NOISE_CLIP = 4.0  # noises that one error counts for at most
LEAST_NOISE_SHARE = 0.1  # of the noisiest level's, so that no level is trusted without limit
MOST_NOISE_SHARE = 1.5  # and so that even noise stays nearly even
CURVE_BEND = 1.0  # beyond its ends, a curve is trusted to within this share of what it adds there
SETTLED_CURVE_ROWS = 5  # that a knot remembers from before the series settled at a new level
MOST_RESCALING = 10.0  # of its output, beyond which a settled series has no idle rows or stops
EXPLAINED_NOISES = 5.0  # with the season's, that the expected values span where the regressors explain most of y
WORKING_NOISES = 4.0  # of expected output, from which a stop can be told from noise
IDLE_SHARE = 0.1  # below that, a row is idle if this share of the full output is neither expected nor given,
IDLE_NOISE = 0.5  # and its noise is below this share of the noisiest level's
STOPPED_SHARE = 0.02  # of the expected output, up to which a machine has stopped

# Seasons (model/seasons.py, model/season_choice.py)
SEASON_MEMORY = (0, 6, 5)  # visits that a knot averages, for no profile, the day's and the week's
SEASON_WILD = 20.0  # spreads of the values: a knot starts from so large an error only when it comes again
SEASON_SPREAD_FADE = 0.9  # of that spread at each fit, while no profile is in use
SEASON_CLIP = 2.5  # mean absolute errors beyond which an error is an outlier
SEASON_REPEAT_GAIN = 0.75  # the share of an outlier that is learnt when it comes twice running
SEASON_SCALE_MEMORY = 50.0  # errors over which their scale is averaged
SEASON_MOST_GAIN = 0.25  # of a level or a drift in one knot. Any faster, and it would follow the cycle
SEASON_DRIFT_KNOTS = 12  # errors are judged about their mean over these last few hours
SEASON_LOSS_KNOTS = 672  # over which the profiles' errors are compared: two weeks
SEASON_LOSS_MOST_DECAY = 0.02  # in one knot, so that a slow series still compares fifty rows
SEASON_ADVANTAGE = 0.9  # a profile is taken up when its errors are this share of the simpler one's,
SEASON_YOUTH = 0.3  # less this over the number of cycles on which it was judged
SEASON_LOST = 2.0  # a profile that makes the spread this many times larger has been lost, as in an outage
SEASON_LOG_SHARE = 0.1  # a season multiplies the values above this share of their mean, and adds to those below
SEASON_LOG_DRIFT = 8  # factor by which the mean may move before that threshold follows
SEASON_SURE = 4.0  # standard errors to switch between adding and multiplying, since every renewal asks again
SEASON_MEMORY_ERROR = 3.0  # factor on a standard error that takes a season's errors as independent
SEASON_GROWTH_ERROR = 1.5  # standard error of the log ratio of two halves' noise, times the root of their rows

# Extrapolation (model/extrapolation.py)
BEND = 0.5  # outside its range, a line is trusted to within this share of what it adds there
TREND_PACE = 3  # a range grows with a regressor that leaves it by no more than so many rows' worth of trend
OUTSIDE_ROWS = 30  # beyond the range, that a refit heeds. If the effect is unknown, they bring one about
OUTSIDE_SHARE = 0.25  # of a stretch of rows that must be outside, for the regressors to have moved
OUTSIDE_ROWS_A_COLUMN = 5  # that it takes to fit such a stretch alone

# The fit and its noise (model/fitting.py, model/noise.py, model/flat.py)
WILD_SHARE = 50  # without its highest and lowest part in so many, a training sample has a range,
WILD_RANGES = 100.0  # and rows that lie so many of those outside it are taken out,
WILD_SPELLS = 2  # unless they come in more spells than this
CLIP = 3.0  # residuals are limited to this
HUBER_ROUNDS = 5  # of reweighting
HUBER_SCALE_ROUNDS = 2  # the first so many also renew the scale
ORDER_PENALTY = 4.0  # for each order of the autoregression: between AIC and BIC, as too low an order costs more
ROWS_AN_ORDER = 25  # that an autoregression needs
CANCELLING_ERRORS = 3.5  # standard errors below zero at which memory shows that noise cancels itself
LONG_BANDWIDTH = 3  # times the usual, to look for slowly fading memory
VOLATILITY_MEMORY = 0.9  # of the running variance, from row to row
VOLATILITY_ROWS = 50  # of the training sample, that start it
SURGE = 1.6  # where volatility does not cluster, only a rise beyond this factor is taken for real
CLUSTERING_ERRORS = 2.0  # standard errors at which memory in the residuals' sizes counts
MOST_BREAKS = 4  # that are taken out of a training sample
FEWEST_SETTLED = 20  # rows after such a break that it takes to make them the baseline
VISIBLE_BREAK = 2.0  # and its size, since slow wander can be significant too
FLATTENING_MEMORY = 0.2  # of the noise, from which whitening may flatten a slope
CARRIED_ROWS = 20  # the weight of what was known of a regressor that has stood still through a training
FLAT_SHARE = 0.95  # of the training rows that have one value, in a flat series
FLAT_EXPLAINED = 2.0  # unless the regressors reduce its spread by this factor

# Warnings about a training sample (model/diagnostics.py)
ROWS_A_COEFFICIENT = 10  # below which there are too few
FASTER = 10.0  # times as often as before, at which rows have another kind of noise
CLEAR_BREAK = 5.0  # a t statistic
BREAK_EDGE_ROWS = 5  # at each end, in which no break is looked for
BREAK_HIDDEN_MEMORY = 8  # over the rows: the autocorrelation that fitting a break hides
UNIT_ROOT_ROWS = 15  # an autocorrelation above 1 − this / m is where Dickey and Fuller stop rejecting
UNIT_ROOT_LEAST = 0.8
COUNTER_RISING_SHARE = 0.25  # of a counter's rows rise,
COUNTER_RISES_A_FALL = 100  # and so many for each restart
CYCLE_CORRELATION = 0.5  # of a strong cycle with itself a period later,
CYCLE_ERRORS = 4.0  # which is also so many standard errors,
CYCLE_TROUGH = 0.1  # and stands that and this much more above the trough before it
CYCLE_LONGEST = 2_016  # a week of five-minute rows; bounds the cost on long training samples
CYCLE_SEARCH = 8  # the period is refined within one part in so many
CYCLE_BY_CLOCK = 0.1  # a period within this share of half a day, a day or a week is the seasons' to explain

# Shares of α (limits/thresholds.py). The voters of one watch often fire on the same stretch of noise, and clipping
# makes each a little slower than the Gaussian formulas say, so their shares add up to more than 1.
WATCH_SHARES = {"level": 4.0, "slopes": 1.0, "variance": 1.0}
VETO_SHARE = 0.51
PAGE_LEVEL_SHARES = (0.5, 0.27)
PAGE_OTHER_SHARES = (1.0, 0.5)
STRONG_MEMORY = 0.7  # of the noise, from which a small α also widens the error in its scale
FEWEST_VOTING_ROWS = 3  # before which no heavy weight votes, so that one outlier is no alarm

# The veto and Page's CUSUMs (voters/veto.py, voters/page.py)
SKEW_ALLOWANCE = 2.0  # Cornish-Fisher: skew κ moves a sum's quantile by κ(c² − 1)/6, and c is near 3.6
PAGE_SHIFTS = (1.0, 0.4)  # the changes that the recent and the sustained voter are tuned to
PAGE_SUSPICIOUS = (4.0, 6.0)  # their log likelihood ratios at which a change seems to be building up
CLUSTERING_POWER = 0.25  # limits grow as this power of the clustering of volatility,
VARIANCE_CLUSTERING_POWER = 1.5  # and the variance watch's as this
SLOPE_WEIGHT = 1.5  # a regressor counts for so many of its standard deviations at most, so that no one row decides
UNEVEN_ERRORS = 2.0  # standard errors at which noise counts as growing with a regressor
LEAST_SIZE_SD = 0.2  # of the residuals' sizes, which are all alike in a series of two values

# The windows (voters/windows.py), set on real series at α = 0.01
STEP_MARGINS = (6.0, 4.5, 3.0)  # by window, since bursts fill short ones
JUMP_MARGIN = 3.0
WEEKLY_MARGIN = 0.75  # of those: what a weekly profile leaves is events, not routine
STEP_NOISE = 0.2  # the least usual peak, as a share of a window's usual range,
JUMP_NOISE = 0.3  # so that a lucky past sets no limit that noise alone could reach
WANDER_GROWTH = 2.5  # and as a multiple of the amount by which that range grows from 72 rows to 216
UNTRIED_ROWS = 400  # at this age, the usual peak is all of the 216 rows' range; half at twice the age, and so on
FEWEST_WINDOWS = 6  # until it has had so many, a window borrows the peaks of the next shorter one
RESOLUTION_STEPS = 1.5  # the least limit of the two shortest windows, since a coarse gauge flickers between two marks
RANGE_MEMORY = 48  # windows over which the usual range is averaged
RANGE_GROWTH = 2.0  # a window's range counts for this multiple of the usual at most

# A stuck sensor (voters/stuck.py)
STUCK_MARGIN = 5.0  # times the usual run of equal values,
STUCK_SHORTEST = 6.0  # which is taken to be this long at least

# Slow loss (voters/drift.py)
DRIFT_ROWS = 100  # the memory of the weighted mean
DRIFT_MEMORY = 10_000  # and of its reference and scale
DRIFT_CLIP = 3.0  # mean absolute errors that a row counts for at most
DRIFT_LEAST_SCATTER = 0.05  # of the noise, so that a mostly constant series can still move
DRIFT_ERRORS = 4.5  # under the noise model, which leaves it well under a tenth of α
DRIFT_MARGIN = 3.5  # times its own past root mean square
DRIFT_LONE_FACTOR = 2.0  # on both, for a series that its regressors do not mostly explain
DRIFT_BEYOND = 0.1  # of a regressor's whole range, by which a row must leave it for the line to be in doubt
DRIFT_YOUTH_ROWS = 200  # the margin is doubled after so many, and less as more pass
DRIFT_WANDER = 10.0  # a long-run scale of so many standard deviations marks a random walk
DRIFT_PROBATION = 1_500  # rows in which a trend is learnt as usual: a lone metric's first, or those after a change
DRIFT_STEP_SHARE = 0.2  # of a drift that the rows before its latest stretch may show, if it was a step
DRIFT_ONSET_SHARE = 0.4  # of its limit, by which the rows since an onset must depart. The reference may be off too
DRIFT_LESSON = 2.0  # the most by which one of its own alarms multiplies its variance
DRIFT_MEDIAN_SHARE = 0.5  # of a lone metric's drift that its median must show, or it is a run of bursts
DRIFT_RETRY = 1.2  # a drift that is dismissed is measured again once it has grown by this factor
DRIFT_REVIEW_ROWS = 9  # between updates of the limit

# Outages (voters/outage.py)
OUTAGE_ROWS = 6  # of a stop that alarm
OUTAGE_FEWEST_ROWS, OUTAGE_SECONDS = 2, 3_600.0  # or so many, once it has lasted that long
OUTAGE_ENDING_ROWS = 3  # with output that end one
ROUTINE_STOPS = 6  # stops are routine once there have been so many long ones
ROUTINE_ROWS = 2_000  # within so many rows,
OUTAGE_MARGIN = 2.0  # and a stop must then be this many times longer
HOLIDAY_COLLAPSE = 0.05  # of what was expected, up to which a holiday's row counts toward an outage,
HOLIDAY_COLLAPSE_NOISES = 2.0  # if at least so many standard deviations were expected
HOLIDAY_SURGE = 2.0  # times the season's peak, by which it must otherwise be off,
HOLIDAY_SURGE_NOISES = 6.0  # and by so many standard deviations

# Limits from a series' own past (limits/empirical.py, limits/inflation.py, limits/limit.py)
EXCURSION_GAP = 160  # rows without a new high that end an excursion, so that one event counts once
YOUNG_ROWS = 1_000  # until this age the highest peak is the usual one, as there has hardly been time for a second,
YOUNG_WINDOWS = 12  # or until so many windows
YOUTH_WINDOWS = 3  # a limit is doubled after so many windows, and less as more pass
FADE_ROWS = 243  # peaks fade once in so many,
FADE = 0.97  # by this factor, and so halve in 5,500 rows,
WEEKLY_FADE = 0.9  # or in 1,600 under a weekly profile, whose series spans months and follows the year
MARGINS_ALPHA = 0.01  # below this α, margins grow
MARGINS_POWER = 0.1  # as this power: a usual peak rests on a few, so the chance of passing it has a tail like t's
PLAUSIBLE_SUMS = (3.8, 3.5, 3.25, 3.0, 2.7)  # for blocks of 3 to 243 scores. Longer ones are fewer, and peak lower
INFLATION_STEEPNESS = 4.0  # of the CUSUMs' scale, for each unit beyond that
HIGHEST_SUM = 6.0  # that counts: enough to quieten the CUSUMs, and gone within a few thousand rows
INFLATION_ROWS = 9  # between updates of the inflation

# The detectable shift (limits/detectable.py)
DETECTABLE_ROWS = 100  # within which it is caught, about nine times in ten
BAD_LUCK = 1.3  # standard deviations of it that are allowed for
SURE_MARGINS = (1.7, 1.7, 2.4)  # by window, over its limit. The longest nearly fills the rows, and so has one chance
WORST_BLOCK = 0.6  # of a window's range by which its worst block falls short
STANDING_APART = 0.5  # of the usual peak by which a series may stand apart from its reference level

# Blindness (limits/blindness.py)
BLUNTED = 5.0  # times its usual detectable shift
USUAL_DETECTABLE_STEPS = (0.8, 1.05)  # factors by which that can move in one renewal

# Onset and size (lifecycle/changes.py)
ONSET_ROWS = 5_000  # in which it is looked for, at most
ONE_SIDED = 0.5  # of the departures' sizes that their sum must have, for a change under curves to be one of level
BENEFIT_OF_DOUBT = 2.0  # log likelihood by which another kind of change must beat the firing voter's own
BEFORE_RENEWAL = 10  # an onset may lie one part in so many of the training rows before the epoch
STEP_SHARES = (-0.5, 1.5)  # of a step, that one row can count for in placing its onset
SPIKE_ROWS = 4  # the latest so many say how large a residual may be before it is a spike
FLAT_OFF_SHARE = 0.05  # of a flat series' rows that may be off its fit before a change
FLAT_LEAD_ROWS = 5  # before the epoch, in which a flat series' change may have begun

# Renewals, and following a change (lifecycle/)
PATIENCE = 100  # rows by which a renewal may wait for a change that seems to be building up
CALMED = 20.0  # factor by which the noise must fall below its highest, for the past to be forgotten
NOISIEST_FADE = 0.94  # of that highest at each renewal, about as peaks fade
SPOILT_SEASON = 5.0  # times the range of a whole day's latest values, beyond which a season's swings are a fault's,
SPOILT_ERRORS = 1.0  # or its mean errors are,
ABSURD = 1e6  # or times that of a part of a day. Likewise for the noise of a relation
FIRST_LEVEL_ROWS = 81  # that give the level at which a replay begins
WAIT = 30  # rows of a change that give its level,
LEAST_WAIT = 5  # of which so many come after its alarm
RETURNING_ROWS = 16  # nearer the baseline than the change, net, that call for a review
OVERSTATED_ERRORS = 2.5  # standard errors by which the rows that made a voter fire overstate a change
NEWS_STEP = 1.5  # an ongoing change is news again after a further step that makes it so many times larger,
NEWS_DRIFT = 8.0  # or a drift that does
NEWS_ERRORS = 3.0  # standard errors by which a CUSUM's further change must also clear the last
STEP_IN_WAIT = 2.0  # times a change, for a second step within its wait to be news
NEAR_SHARE = 3  # a series is back when it is within one part in so many of its change
MEASURE_ERRORS = 5.0  # standard errors by which a review must be able to tell a change from the baseline
PLAIN_CHANGE = 4.0  # a change this large shows at once when it ends,
PLAIN_ENDED = 0.4  # as it has when its last two rows keep less than this share of it
RETURN_SHARE = 4  # a step that lands within one part in so many of the long-run level is only a return
REFIT_RATIO = 2.0  # by which a change may alter the noise before the baseline's model no longer fits
FEWEST_REFIT_ROWS = 10  # of a change, to fit it a model of its own
NOISE_AT_MOST = 3.0  # detectable shifts: bounds the long-run noise of a series that wanders
RECURRENCE_SECONDS = 8 * 86_400.0  # an alarm's excursion is usual only if one like it came within this time,
RECURRENCE_ROWS = 200  # or so many rows,
UNTIMED_RECURRENCE_ROWS = 600  # or so many where there are no times,
RECURRENCE_SHARE = 0.4  # and had this share of its size
UNTOLD_LEVEL = 2.0  # visible steps by which a change of another kind must have moved the level, to be told as that
FORMER_ROWS = 20_000  # for which the baseline before a settled change is kept,
FORMER_SECONDS = 14 * 86_400.0  # or this long while a season is in use,
FORMER_CHAIN_ROWS = 5_000  # and in which it outlasts a further one
FORMER_SPREADS = 2.0  # within which a series is back at it
UNLIKE_PEAKS = 2.5  # times the usual peak, for an excursion to be a fault, which says nothing of the noise
FAR_EXCURSION = 8.0  # or this size, if it was too brief for any window
