"""What a monitor reports."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, NamedTuple

from vetowatch.present.clock import to_datetime

Ending = Literal["recovered", "settled"]


class Total(NamedTuple):
    """Sums over the rows since a change began, in y's units."""

    gained: float  # y less what was expected; negative for a loss
    expected: float

    @property
    def percent(self) -> float | None:
        percent = 100 * self.gained / abs(self.expected) if self.expected else math.nan
        return percent if math.isfinite(percent) else None


@dataclass(frozen=True, kw_only=True)
class Alarm:
    """A change, as it looked at the observation that gave it away.

    Attributes:
        index: that observation's position, from 0.
        epoch: the number of trainings before this epoch's, from 0.
        k: observations monitored in this epoch, from 1.
        watch: what changed: "level", "slopes" or "variance".
        regressor: whose slope changed, else None.
        voter: which voter fired: a weight, as in "eta=0.45"; a Page voter and what it follows, as in
            "recent:level" or "sustained:slope:load"; a step voter and its window, as in "step:24" or "jump:8";
            "drift"; "outage"; "stuck"; or "exact" where there was no noise.
        direction: "up" or "down".
        statistic: the voter's value. A weight's is Q(k), signed and in y's units.
        boundary: the threshold that its absolute value reached.
        onset_index: the estimated position of the first changed observation.
        shift: the estimated change in y's units: of the level, of the noise's standard deviation, or
            of y where the regressor is one standard deviation above its mean.
        slope_change: the estimated change in the coefficient of `regressor`, else None.
        alpha: the chance of a false alarm that this epoch was given.
        before: the level that the changed observations were expected to have, in y's own units. A counter's is a rate.
        after: the level that they had.
        slope_before: the coefficient of `regressor` before it changed by `slope_change`, else None.
        total: what y has gained since the onset, or lost if it is negative: the sum of y less what was expected.
        ts: the observation's time in seconds since 1970, if it had one. `time` is the same as a datetime.
        onset_ts: likewise the onset's, with `onset_time`.
    """

    index: int
    epoch: int
    k: int
    watch: str
    regressor: str | None
    voter: str
    direction: str
    statistic: float
    boundary: float
    onset_index: int
    shift: float
    slope_change: float | None
    alpha: float
    before: float = math.nan
    after: float = math.nan
    slope_before: float | None = field(default=None, compare=False)
    total: float = field(default=math.nan, compare=False)
    ts: float | None = field(default=None, compare=False)
    onset_ts: float | None = field(default=None, compare=False)

    @property
    def time(self) -> datetime | None:
        return None if self.ts is None else to_datetime(self.ts)

    @property
    def onset_time(self) -> datetime | None:
        return None if self.onset_ts is None else to_datetime(self.onset_ts)


@dataclass(frozen=True, kw_only=True)
class Update:
    """What became of an alarm.

    Attributes:
        kind: "recovered" if the series is back at its old baseline, or "settled" if the new level has become it.
        index: the position of the observation at which that was seen.
        alarm_index: the alarm's `index`.
        total: as an alarm's, up to this observation.
        ts: as an alarm's.
    """

    kind: Ending
    index: int
    alarm_index: int
    total: float = field(default=math.nan, compare=False)
    ts: float | None = field(default=None, compare=False)
