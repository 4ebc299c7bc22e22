"""Compare like machines with each other: the regressor `peers` is the median of the others in a member's group.

Three things keep that regressor honest, and none needs anything of the monitor.

- If a member that is missing, stopped or out of line simply dropped out, the others' median would step, and they would
  alarm. So what the rest say that it would have read stands in for it: their level, times its usual share of that.
- A series cannot change its regressors. So where peers are too few, or predict no better than the member's own
  regressors, `peers` is the median as those regressors predict it. That adds nothing, and keeps the fit valid.
- A change in all members at once moves their medians too. So the group's own median is a series as well.
"""

from collections.abc import Mapping
from itertools import compress, count
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from vetowatch.runtime.arrays import LARGEST, Floats, Ints, Records

Mask = NDArray[np.bool_]

MEDIAN = "median"  # in the name of a group's own series
FEWEST = 4  # members. The median of three others is not carried off by one of them
_SETTLED_ROWS = 30  # after which a member's share of the level is known
_MEMORY_ROWS = 5_000  # over which all is averaged. A slow fault must not be learnt as the member's share
_SMOOTHING = 0.1  # of its deviations from that share
_OUT_OF_LINE = 5.0  # mean absolute deviations, in one row or smoothed
_SHARE_RANGE = (1e-3, 1e3)
_FORGOTTEN_ROWS = 2_000  # of absence, after which a member is forgotten
_REVIEW_ROWS, _FIRST_VERDICT_ROWS = 25, 200  # between fits of the median on a member's regressors; before one decides
# A member's residual variance with peers, over that without. They serve once it is below one, until above the other.
_USEFUL, _USELESS = 0.8, 0.9
_FLAT = 1e-9  # of a variance, below which nothing is left to explain


class Members(Struct, array_like=True):
    """What has been learnt of them, for one value."""

    groups: dict[str, str] = {}  # by name, in the order of `states`; empty for one that is in none
    width: int = 0  # of their own regressors
    buckets: int = 0
    states: bytes = b""
    alone: list[str] = []  # those that have too few peers
    unlike: list[str] = []  # those whose peers predict no better than their own regressors


class Comparison(NamedTuple):
    peers: Floats  # by bucket and name
    groups: list[str]
    medians: Floats  # of y and each regressor, by bucket and group; NaN where the group is too small
    members: Members


def compare(members: Members, names: list[str], groups: Mapping[str, str], grids: Floats) -> Comparison:
    """`grids` holds y and then each regressor, by bucket and name. `groups` need only have what is new."""
    width, places = len(grids) - 1, {name: at for at, name in enumerate(dict.fromkeys([*names, *members.groups]))}
    own_groups = [groups.get(name) or members.groups.get(name, "") for name in places]
    states = np.zeros(len(places), _state_type(width))
    if members.width == width:
        states[[places[name] for name in members.groups]] = np.frombuffer(members.states, states.dtype)
    labels = sorted({*own_groups} - {""})
    numbers = {label: number for number, label in enumerate([*labels, ""])}
    fleet = _Fleet(states, np.array([numbers[label] for label in own_groups]), len(labels))
    grids = np.pad(grids, ((0, 0), (0, 0), (0, len(places) - len(names))), constant_values=np.nan)
    with np.errstate(all="ignore"):
        steps = map(fleet.step, grids.transpose(1, 0, 2), count(members.buckets))
        peers, typical = map(np.array, zip(*steps, strict=True))
    medians = fleet.medians(np.where(np.isnan(typical), np.nan, [typical, *grids[1:]]))
    is_known = states["seen"] > 0
    kept = dict(compress(zip(places, own_groups, strict=True), is_known))
    alone, unlike = (list(compress(places, is_known & mask)) for mask in (fleet.is_alone, states["is_unlike"] > 0))
    members = Members(kept, width, members.buckets + len(peers), states[is_known].tobytes(), alone, unlike)
    return Comparison(peers[:, : len(names)], labels, medians, members)


def peer_notes(alone: list[str], unlike: list[str]) -> dict[str, str]:
    """For people, by kind."""
    said = {
        "alone": (alone, f"are in no group of {FEWEST} or more"),
        "unlike": (unlike, "are predicted no better by their peers"),
    }
    return {
        kind: f"{len(names):,} series, such as {names[0]!r}, {why}, so only their own regressors serve."
        for kind, (names, why) in said.items()
        if names
    }


def _state_type(width: int) -> np.dtype[np.void]:
    scalars = (
        "seen",
        "absent",
        "rows",
        "product",
        "square",
        "smoothed",
        "spread",
        "smoothed_spread",
        "fits",
        "is_unlike",
    )
    joint = width + 2  # its regressors, its peers' median and its y
    arrays = [("mean", "<f8", (joint,)), ("covariance", "<f8", (joint, joint)), ("line", "<f8", (1 + width,))]
    return np.dtype([*((name, "<f8") for name in scalars), *arrays])


class _Fleet:
    """All groups at once, a bucket at a time. Those in no group have the number after the last group's."""

    def __init__(self, states: Records, group: Ints, groups: int) -> None:
        self._states, self._group, self._groups = states, group.astype(np.int64), groups
        self.is_alone = np.ones(len(states), bool)

    def step(self, rows: Floats, bucket: int) -> tuple[Floats, Floats]:
        """Each member's `peers`, and what it adds to its group's median."""
        y, x, states = rows[0], rows[1:], self._states
        is_present = ~np.isnan(y) & (self._group < self._groups)
        is_working = is_present & (y != 0)
        states["seen"] += ~np.isnan(y)
        states["absent"] = np.where(np.isnan(y), states["absent"] + 1, 0)
        states[states["absent"] >= _FORGOTTEN_ROWS] = 0
        self.is_alone = (self._count(states["seen"] > 0) < FEWEST) | (self._group == self._groups)
        working, present = self._count(is_working), self._count(is_present)

        complete, is_trusted = self._completed(y, is_working, working)
        has_peers = (working >= FEWEST - 1) & (self._count(~np.isnan(complete)) >= FEWEST)
        median = _Sorted(self._group, complete, self._groups).median_of_others()
        is_fitted = has_peers & is_trusted & ~np.isnan(x).any(axis=0)
        self._learn_fit(np.flatnonzero(is_fitted), np.vstack([x, median, y]))
        if len(due := np.flatnonzero(is_fitted & (states["fits"] < _REVIEW_ROWS) | (bucket % _REVIEW_ROWS == 0))):
            self._review(due)
        is_idle = (working == 0) & (present >= FEWEST)  # as at night
        predicted = states["line"][:, 0] + (states["line"][:, 1:] * x.T).sum(axis=1)
        peers = np.where((has_peers | is_idle) & (states["is_unlike"] == 0), np.where(is_idle, 0.0, median), predicted)

        peers = np.where(np.abs(peers) <= LARGEST, peers, 0.0)  # a wild value must not cost its member every row

        typical = np.where(has_peers & (2 * working > present), complete, y)  # most may have stopped
        return peers, np.where(~self.is_alone & (present >= FEWEST - 1), typical, np.nan)

    def medians(self, grids: Floats) -> Floats:
        """Each group's, in each row of these grids."""
        rows, width = grids.shape[0] * grids.shape[1], self._groups + 1
        cells = (width * np.arange(rows)[:, None] + self._group).ravel()
        return _Sorted(cells, grids.ravel(), rows * width).medians()[:-1].reshape(*grids.shape[:2], width)[..., :-1]

    def _completed(self, y: Floats, is_working: Mask, working: Ints) -> tuple[Floats, Mask]:
        """y with its stand-ins, and the members that need none."""
        states = self._states
        is_settled = states["rows"] >= _SETTLED_ROWS
        share = np.where(states["square"] > 0, states["product"] / states["square"], 1.0).clip(*_SHARE_RANGE)
        level = self._level(y / share, is_working)
        deviation = y - share * level
        is_judged = is_working & (working >= FEWEST - 1)
        states["smoothed"] += np.where(is_judged, _SMOOTHING * (deviation - states["smoothed"]), 0.0)
        sizes = {"spread": np.abs(deviation), "smoothed_spread": np.abs(states["smoothed"])}
        is_out = is_settled & np.any([size > _OUT_OF_LINE * states[name] for name, size in sizes.items()], axis=0)
        is_trusted = is_working & (~is_out | (2 * self._count(is_working & ~is_out) <= working))
        if (is_trusted != is_working).any():
            level = self._level(y / share, is_trusted)

        at = np.flatnonzero(is_trusted & is_judged)
        states["rows"][at] += 1
        weight = 1 / np.minimum(states["rows"][at], _MEMORY_ROWS)
        for name, value in (sizes | {"product": y * level, "square": level * level}).items():
            states[name][at] += weight * (value[at] - states[name][at])
        return np.where(is_trusted, y, np.where(is_settled, share * level, np.nan)), is_trusted

    def _learn_fit(self, at: Ints, rows: Floats) -> None:
        """A running mean and covariance, from which both regressions follow."""
        states = self._states
        states["fits"][at] += 1
        fits = states["fits"][at]
        weight, step = 1 / np.minimum(fits, _MEMORY_ROWS)[:, None], rows.T[at] - states["mean"][at]
        states["mean"][at] += weight * step
        outer = weight[..., None] * step[:, :, None] * step[:, None, :]
        states["covariance"][at] = (1 - weight[..., None]) * (states["covariance"][at] + outer)

    def _review(self, at: Ints) -> None:
        states = self._states
        covariance, mean = states["covariance"][at], states["mean"][at]
        left, slopes = covariance.copy(), np.zeros_like(covariance)
        for j in range(mean.shape[1] - 2):  # Gram-Schmidt, which passes over a regressor that adds nothing
            is_usable = left[:, j, j] > _FLAT * covariance[:, j, j]
            factors = np.where(is_usable[:, None], left[:, :, j] / left[:, j, j, None], 0.0)
            slopes += factors[:, :, None] * (np.eye(mean.shape[1])[j] - slopes[:, j])[:, None, :]
            left -= factors[:, :, None] * left[:, None, j, :]
        own, of_median = left[:, -1, -1], left[:, -2, -2]
        explained = np.where(of_median > _FLAT * covariance[:, -2, -2], left[:, -1, -2] ** 2 / (own * of_median), 0.0)
        was_unlike = states["is_unlike"][at] > 0
        is_unlike = ~(1 - explained <= np.where(was_unlike, _USEFUL, _USELESS))
        states["is_unlike"][at] = is_unlike & (states["fits"][at] >= _FIRST_VERDICT_ROWS)
        line = np.c_[mean[:, -2] - (slopes[:, -2] * mean).sum(axis=1), slopes[:, -2, :-2]]
        # While the line stands in for the median, it must hold still.
        states["line"][at] = np.where((was_unlike & is_unlike)[:, None], states["line"][at], np.nan_to_num(line))

    def _level(self, scaled: Floats, is_counted: Mask) -> Floats:
        return _Sorted(self._group, np.where(is_counted, scaled, np.nan), self._groups).medians()[self._group]

    def _count(self, mask: Mask) -> Ints:
        """For each member, of how many in its group this holds."""
        return np.bincount(self._group[mask], minlength=self._groups + 1)[self._group]


class _Sorted:
    """Each group's values in order, with NaN left out."""

    def __init__(self, group: Ints, values: Floats, groups: int) -> None:
        self._group, self._is_counted, self._order = group, ~np.isnan(values), np.lexsort((values, group))
        self._values = np.append(values[self._order], np.nan)
        self._starts = group[self._order].searchsorted(np.arange(groups + 1))
        self._counts = np.bincount(group[self._is_counted], minlength=groups + 1)

    def medians(self) -> Floats:
        return self._middle(self._starts, self._counts, len(self._values))

    def median_of_others(self) -> Floats:
        places = np.empty_like(self._order)
        places[self._order] = np.arange(len(places))
        return self._middle(self._starts[self._group], self._counts[self._group] - self._is_counted, places)

    def _middle(self, starts: Ints, counts: Ints, skipped: Ints | int) -> Floats:
        lower, upper = starts + (counts - 1) // 2, starts + counts // 2
        lower, upper = (np.where(counts > 0, at + (at >= skipped), -1) for at in (lower, upper))
        return np.asarray((self._values[lower] + self._values[upper]) / 2)
