"""What a monitor reports."""

from dataclasses import dataclass
from typing import Protocol

from vetowatch.clock import moment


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
            "recent:level" or "sustained:slope:load"; or "exact" after a perfect fit.
        direction: "up" or "down".
        statistic: the voter's value. A weight's is Q(k), signed and in y's units.
        boundary: the threshold that its absolute value reached.
        onset_index: the estimated position of the first changed observation.
        shift: the estimated change in y's units: of the level, of the noise's standard deviation, or
            of y where the regressor is one standard deviation above its mean.
        slope_change: the estimated change in the coefficient of `regressor`, else None.
        alpha: the chance of a false alarm that this epoch was given.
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


class AlarmLike(Protocol):
    """What an `Alarm` has in common with the message that carries one."""

    @property
    def index(self) -> int: ...
    @property
    def onset_index(self) -> int: ...
    @property
    def watch(self) -> str: ...
    @property
    def regressor(self) -> str | None: ...
    @property
    def voter(self) -> str: ...
    @property
    def shift(self) -> float: ...
    @property
    def slope_change(self) -> float | None: ...


def describe_change(alarm: AlarmLike) -> str:
    """As in "level fell by 0.181"."""
    subject = {"level": "level", "slopes": f"slope on {alarm.regressor}", "variance": "noise (sd)"}
    size = alarm.shift if alarm.slope_change is None else alarm.slope_change
    return f"{subject[alarm.watch]} {'rose' if size > 0 else 'fell'} by {amount(abs(size))}"


def amount(size: float) -> str:
    """
    >>> amount(0.1812), amount(4321.5)
    ('0.181', '4,322')
    """
    return f"{size:,.0f}" if 1000 <= abs(size) < 1e12 else f"{size:.3g}"


def alarm_sentence(alarm: AlarmLike, ts: float | None, onset_ts: float | None, now: float | None = None) -> str:
    """As in "level fell by 0.18, starting about 09:42". Times are UTC; given `now`, today's have no date."""
    change = describe_change(alarm)
    if ts is None or onset_ts is None:
        return f"{change}, starting about observation {alarm.onset_index:,}"
    spacing = abs(ts - onset_ts) / max(alarm.index - alarm.onset_index, 1)
    return f"{change}, starting about {moment(onset_ts, spacing, now)}"
