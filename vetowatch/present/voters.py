"""The voters by their plain names, which every page, plot and report uses. A new voter needs one row here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vetowatch.model.admission import LeftOut
from vetowatch.present.words import AlarmLike
from vetowatch.runtime.arrays import Floats, Records


class Voter(NamedTuple):
    name: str
    meaning: str
    ids: tuple[str, ...]  # how its alarms' `voter` begins
    path: Callable[[Records], Floats]  # from the rows' outputs, as a share of its boundary


def _veto(outputs: Records) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(np.abs(outputs["cusum"]) / outputs["boundary"])


def _page(watch: int, shift: int) -> Callable[[Records], Floats]:
    return lambda outputs: outputs["votes"][:, watch, shift]


def _field(name: str) -> Callable[[Records], Floats]:
    return lambda outputs: outputs[name]


def _stuck(on_stops: bool) -> Callable[[Records], Floats]:
    """The two voters share a field, since they never see the same row."""
    return lambda outputs: np.where((outputs["left_out"] == LeftOut.STOPPED) == on_stops, outputs["stuck"], np.nan)


CUSUM = Voter("CUSUM", "all errors since training, summed", ("eta=",), _veto)
VOTERS = (
    CUSUM,
    Voter("large level shift", "the latest rows are far off", ("recent:level",), _page(0, 0)),
    Voter("small level shift", "many rows are a little off", ("sustained:level",), _page(0, 1)),
    Voter("large slope change", "a regressor's effect is far off", ("recent:slope",), _page(1, 0)),
    Voter("small slope change", "a regressor's effect stays a little off", ("sustained:slope",), _page(1, 1)),
    Voter("large noise change", "the latest rows scatter differently", ("recent:variance",), _page(2, 0)),
    Voter("small noise change", "many rows scatter a little differently", ("sustained:variance",), _page(2, 1)),
    Voter("step", "the latest rows' mean has moved", ("step", "jump"), _field("step")),
    Voter("slow drift", "the level has left where it long was", ("drift",), _field("drift")),
    Voter("stuck value", "one value keeps repeating", ("stuck",), _stuck(on_stops=False)),
    Voter("outage", "no output where some was expected, or a surge on a holiday", ("outage",), _stuck(on_stops=True)),
)


def voter_of(alarm: AlarmLike) -> Voter:
    """One that keeps no path, such as "exact", goes by its own name."""
    pathless = Voter(alarm.voter, "", (), lambda outputs: np.full(len(outputs), np.nan))
    return next((voter for voter in VOTERS if alarm.voter.startswith(voter.ids)), pathless)


def nearest(outputs: Records) -> Voter:
    """To its boundary, on the latest row that was monitored."""
    shares = np.array([voter.path(outputs) for voter in VOTERS], float).reshape(len(VOTERS), -1)
    voted = np.flatnonzero(np.isfinite(shares).any(axis=0))
    return VOTERS[int(np.nanargmax(shares[:, voted[-1]]))] if len(voted) else CUSUM
