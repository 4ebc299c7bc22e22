"""One group of peers, a bucket at a time. `peers` says why it works so. This is compiled."""

import numpy as np

from vetowatch.rollups.peers import FEWEST
from vetowatch.runtime.arrays import LARGEST, Floats, Record, Records, record
from vetowatch.runtime.jit import compiled, seldom

_SETTLED_ROWS = 30  # after which a member's share of the level is known
_MEMORY_ROWS = 5_000  # over which all is averaged. A slow fault must not be learnt as the member's share
_SMOOTHING = 0.1  # of its deviations from that share
_OUT_OF_LINE = 5.0  # mean absolute deviations, in one row or smoothed
_LEAST_SHARE, _MOST_SHARE = 1e-3, 1e3
_FORGOTTEN_ROWS = 2_000  # of absence, after which a member is forgotten
_REVIEW_ROWS, _FIRST_VERDICT_ROWS = 25, 200  # between fits of the median on a member's regressors; before one decides
# A member's residual variance with peers, over that without. They serve once it is below one, until above the other.
_USEFUL, _USELESS = 0.8, 0.9
_TRAINING_ROWS = 500  # within which a monitor is, as a rule, still training
_FLAT = 1e-9  # of a variance, below which nothing is left to explain

MEMBER = record(
    ("absent", "<i8"),  # buckets since its last value
    ("rows", "<i8"),  # in the next four means
    ("product", "<f8"),  # of its y and the group's level. Over the next, that is its share
    ("square", "<f8"),  # of the level
    ("spread", "<f8"),  # the size of its deviation from that share
    ("smoothed_spread", "<f8"),
    ("smoothed", "<f8"),  # its deviation
    ("fitted", "<i8"),  # rows in its fit
    ("is_known", "?"),
    ("is_alone", "?"),
    ("is_unlike", "?"),
)

# A member's *fit* is of its regressors, then its peers' median, then its y. It holds their covariance, with two more
# rows: their means, and the line that predicts the median, whose constant comes after its slopes.
_MEANS, _LINE = -2, -1
_MEDIAN, _Y = -2, -1


def fit_shape(regressors: int) -> tuple[int, int]:
    return regressors + 4, regressors + 2


@compiled
def run(members: Records, fits: Floats, grids: Floats, peers: Floats, medians: Floats) -> None:
    """`grids` is by bucket, then y and each regressor, then member. Fills each member's `peers`, and the medians."""
    count, width = len(members), grids.shape[1] - 1
    complete, ordered, row = np.empty(count), np.empty(count), np.empty(width + 2)
    left = np.empty((2, width + 2, width + 2))
    for bucket in range(len(grids)):
        y = grids[bucket, 0]
        known, present, working = _take_roll(members, fits, y)
        _complete(members, y, working, complete, ordered)
        counted = _sort(complete, ordered)
        has_peers = working >= FEWEST - 1 and counted >= FEWEST
        for i in range(count):
            for j in range(width):
                row[j] = grids[bucket, 1 + j, i]
            row[_MEDIAN], row[_Y] = _median(ordered, counted, complete[i]), y[i]
            if has_peers and complete[i] == y[i]:
                _learn(members[i], fits[i], row, left)
            if not members[i]["is_unlike"] and has_peers:
                peers[bucket, i] = row[_MEDIAN]
            elif not members[i]["is_unlike"] and working == 0 and present >= FEWEST:  # as at night
                peers[bucket, i] = 0.0
            else:
                peers[bucket, i] = _predicted(fits[i], row)
        if known >= FEWEST and present >= FEWEST - 1:
            for j in range(1 + width):
                is_completed = j == 0 and has_peers and 2 * working > present  # or most have stopped, which is news
                counted = _sort(complete if is_completed else grids[bucket, j], ordered)
                medians[bucket, j] = _median(ordered, counted, np.nan)


@seldom
def _take_roll(members: Records, fits: Floats, y: Floats) -> tuple[int, int, int]:
    """How many members are known, how many have a value, and how many of those are not 0."""
    known = present = working = 0
    for i in range(len(y)):
        member = members[i]
        member["absent"] = member["absent"] + 1 if np.isnan(y[i]) else 0
        member["is_known"] |= not np.isnan(y[i])
        if member["absent"] == _FORGOTTEN_ROWS:
            member["is_known"] = member["is_unlike"] = False
            member["rows"] = member["fitted"] = member["product"] = member["square"] = member["smoothed"] = 0
            fits[i].fill(0.0)
        known, present, working = known + member["is_known"], present + (member["absent"] == 0), working + _works(y[i])
    for i in range(len(y)):
        members[i]["is_alone"] = known < FEWEST
    return known, present, working


@seldom
def _complete(members: Records, y: Floats, working: int, complete: Floats, scratch: Floats) -> None:
    """Fill `complete` with y, and with a stand-in for each member that is not at work or is out of line."""
    for i in range(len(y)):
        complete[i] = y[i] if _works(y[i]) else np.nan
    if working < FEWEST - 1:
        return
    level, in_line = _level(members, complete, scratch), 0
    for i in range(len(y)):
        if _works(y[i]):
            member, deviation = members[i], y[i] - _share(members[i]) * level
            member["smoothed"] += _SMOOTHING * (deviation - member["smoothed"])
            in_line += not _is_out(member, deviation)
    if 2 * in_line > working:  # or it is the group that has changed
        for i in range(len(y)):
            if _is_out(members[i], y[i] - _share(members[i]) * level):
                complete[i] = np.nan
        level = _level(members, complete, scratch)
    for i in range(len(y)):
        member = members[i]
        if not np.isnan(complete[i]):
            member["rows"] += 1
            weight = 1 / min(member["rows"], _MEMORY_ROWS)
            member["spread"] += weight * (abs(y[i] - _share(member) * level) - member["spread"])
            member["smoothed_spread"] += weight * (abs(member["smoothed"]) - member["smoothed_spread"])
            member["product"] += weight * (y[i] * level - member["product"])
            member["square"] += weight * (level * level - member["square"])
        elif member["rows"] >= _SETTLED_ROWS:
            complete[i] = _share(member) * level


@seldom
def _works(y: float) -> bool:
    return abs(y) > 0


@seldom
def _share(member: Record) -> float:
    share: float = member["product"] / member["square"] if member["square"] > 0 else 1.0
    return min(max(share, _LEAST_SHARE), _MOST_SHARE)


@seldom
def _is_out(member: Record, deviation: float) -> bool:
    is_far = abs(deviation) > _OUT_OF_LINE * member["spread"]
    stays_away = abs(member["smoothed"]) > _OUT_OF_LINE * member["smoothed_spread"]
    return bool(member["rows"] >= _SETTLED_ROWS and (is_far or stays_away))


@seldom
def _level(members: Records, y: Floats, scratch: Floats) -> float:
    for i in range(len(y)):
        scratch[i] = y[i] / _share(members[i])
    return _median(scratch, _sort(scratch, scratch), np.nan)


@seldom
def _learn(member: Record, fit: Floats, row: Floats, left: Floats) -> None:
    """A running mean and covariance, from which both regressions follow."""
    for value in row:
        if np.isnan(value):
            return
    member["fitted"] += 1
    weight, means = 1 / min(member["fitted"], _MEMORY_ROWS), fit[_MEANS]
    for j in range(len(row)):
        for k in range(len(row)):
            fit[j, k] = (1 - weight) * (fit[j, k] + weight * (row[j] - means[j]) * (row[k] - means[k]))
    for j in range(len(row)):
        means[j] += weight * (row[j] - means[j])
    if member["fitted"] < _REVIEW_ROWS or member["fitted"] % _REVIEW_ROWS == 0:
        _review(member, fit, left[0], left[1])


@seldom
def _review(member: Record, fit: Floats, left: Floats, slopes: Floats) -> None:
    """Take each regressor out of all that come after it, and pass over one that adds nothing (Gram-Schmidt)."""
    size = len(left)
    slopes.fill(0.0)
    for j in range(size):
        for k in range(size):
            left[j, k] = fit[j, k]
    for j in range(size - 2):
        for k in range(j + 1, size if left[j, j] > _FLAT * fit[j, j] else 0):
            factor = left[k, j] / left[j, j]
            for other in range(size):
                left[k, other] -= factor * left[j, other]
                slopes[k, other] += factor * ((other == j) - slopes[j, other])
    varies = left[_MEDIAN, _MEDIAN] > _FLAT * fit[size - 2, _MEDIAN]
    explained = left[_Y, _MEDIAN] ** 2 / (left[_Y, _Y] * left[_MEDIAN, _MEDIAN]) if varies else 0.0
    was_unlike = member["is_unlike"]
    is_useful = 1 - explained <= (_USEFUL if was_unlike else _USELESS)
    member["is_unlike"] = member["fitted"] >= _FIRST_VERDICT_ROWS and not is_useful
    if not (was_unlike and member["is_unlike"]):  # while the line stands in for the median, it must hold still
        if member["is_unlike"] and member["fitted"] < _TRAINING_ROWS:
            slopes.fill(0.0)  # no fit relies on it yet, and a regressor that repeats the others would make one worse
        fit[_LINE, size - 2] = fit[_MEANS, _MEDIAN]
        for j in range(size - 2):
            fit[_LINE, j] = slopes[_MEDIAN, j]
            fit[_LINE, size - 2] -= slopes[_MEDIAN, j] * fit[_MEANS, j]


@seldom
def _predicted(fit: Floats, row: Floats) -> float:
    total: float = fit[_LINE, len(row) - 2]
    for j in range(len(row) - 2):
        total += fit[_LINE, j] * row[j]
    return total if abs(total) <= LARGEST else 0.0  # one wild value must not cost its member every later row


@seldom
def _sort(values: Floats, ordered: Floats) -> int:
    """Those that are not NaN, into the start of `ordered`. Returns how many. A Shell sort needs no memory."""
    count = 0
    for value in values:
        ordered[count] = value
        count += not np.isnan(value)
    gap = count
    while gap > 1:
        gap = (gap + 1) // 3
        for i in range(gap, count):
            value, j = ordered[i], i
            while j >= gap and ordered[j - gap] > value:
                ordered[j], j = ordered[j - gap], j - gap
            ordered[j] = value
    return count


@seldom
def _median(ordered: Floats, count: int, without: float) -> float:
    """Of the first `count`, less one that equals `without`, unless that is NaN."""
    count -= not np.isnan(without)
    if count <= 0:
        return np.nan
    lower, upper = (count - 1) // 2, count // 2
    total: float = ordered[lower + (ordered[lower] >= without)] + ordered[upper + (ordered[upper] >= without)]
    return total / 2
