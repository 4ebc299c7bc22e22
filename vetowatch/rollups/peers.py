"""Compare like machines with each other: the regressor `peers` is the median of the others in a member's group.

Three things keep that regressor honest, and none needs anything of the monitor.

- If a member that is missing, stopped or out of line simply dropped out, the others' median would step, and they would
  alarm. So what the rest say that it would have read stands in for it: their level, times its usual share of that.
- A series cannot change its regressors. So where peers are too few, or predict no better than the member's own
  regressors, `peers` is the median as those regressors predict it. That adds nothing, and keeps the fit valid.
  If they prove useless from the start, it is a constant.
- A change in all members at once moves their medians too. So the group's own median is a series as well.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import compress
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from vetowatch.runtime.arrays import Floats

MEDIAN = "median"  # in the name of a group's own series
FEWEST = 4  # members. The median of three others is not carried off by one of them


class Members(Struct, array_like=True):
    """What has been learnt of them, for one value."""

    groups: dict[str, str] = {}  # by name, in the order of `states`; empty for one that is in none
    width: int = 0  # of their own regressors
    states: bytes = b""
    fits: bytes = b""
    alone: list[str] = []  # those that have too few peers
    unlike: list[str] = []  # those whose peers predict no better than their own regressors


class Comparison(NamedTuple):
    peers: Floats  # by bucket and name
    groups: list[str]
    medians: Floats  # of y and each regressor, by bucket and group; NaN where the group is too small
    members: Members


def compare(members: Members, names: list[str], groups: Mapping[str, str], grids: Floats) -> Comparison:
    """`grids` holds y and then each regressor, by bucket and name. `groups` need only have what is new."""
    from vetowatch.rollups import peer_group  # Numba takes a second to import, and the dashboard reads only Members

    width, places = len(grids) - 1, {name: at for at, name in enumerate(dict.fromkeys([*names, *members.groups]))}
    own_groups = [groups.get(name) or members.groups.get(name, "") for name in places]
    states, fits = np.zeros(len(places), peer_group.MEMBER), np.zeros((len(places), *peer_group.fit_shape(width)))
    if members.groups and members.width == width:
        stored = [places[name] for name in members.groups]
        states[stored] = np.frombuffer(members.states, states.dtype)
        fits[stored] = np.frombuffer(members.fits).reshape(-1, *fits.shape[1:])
    by_group: dict[str | int, list[int]] = defaultdict(list)
    for at, group in enumerate(own_groups):
        by_group[group or at].append(at)

    grids = np.pad(grids, ((0, 0), (0, 0), (0, len(places) - len(names))), constant_values=np.nan).transpose(1, 0, 2)
    peers, medians = np.empty((len(grids), len(places))), np.full((len(by_group), len(grids), 1 + width), np.nan)
    for own, own_medians in zip(by_group.values(), medians, strict=True):
        own_states, own_fits, own_peers = states[own], fits[own], np.empty((len(grids), len(own)))
        peer_group.run(own_states, own_fits, np.ascontiguousarray(grids[..., own]), own_peers, own_medians)
        states[own], fits[own], peers[:, own] = own_states, own_fits, own_peers

    is_known = states["is_known"]
    kept = dict(compress(zip(places, own_groups, strict=True), is_known))
    alone, unlike = (list(compress(places, is_known & states[flag])) for flag in ("is_alone", "is_unlike"))
    members = Members(kept, width, states[is_known].tobytes(), fits[is_known].tobytes(), alone, unlike)
    return Comparison(peers[:, : len(names)], list(map(str, by_group)), medians.transpose(2, 1, 0), members)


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
