"""Alarms in words."""

import math
from datetime import UTC, tzinfo
from typing import Protocol

from vetowatch.present.clock import moment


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
    @property
    def before(self) -> float | None: ...
    @property
    def after(self) -> float | None: ...


def describe_change(alarm: AlarmLike, in_logs: bool = False) -> str:
    """As in "level fell by 0.181". If the monitor was given logarithms, a level's change is a percentage."""
    if alarm.voter == "stuck":
        return "stuck at one value"
    subject = {"level": "level", "slopes": f"slope on {alarm.regressor}", "variance": "noise (sd)"}
    size = alarm.shift if alarm.slope_change is None else alarm.slope_change
    by = f"{amount(abs(log_percent(size)))}%" if in_logs and alarm.watch == "level" else amount(abs(size))
    return f"{subject[alarm.watch]} {'rose' if size > 0 else 'fell'} by {by}"


def log_percent(change: float) -> float:
    return 100 * math.expm1(min(change, 700.0))


def percent(alarm: AlarmLike) -> float | None:
    """A change of level, against the level before. Infinite from zero."""
    if alarm.watch != "level" or alarm.before is None or alarm.after is None or math.isnan(alarm.before):
        return None
    change = alarm.after - alarm.before
    return 100 * change / abs(alarm.before) if alarm.before else math.copysign(math.inf, change)


def describe_levels(alarm: AlarmLike) -> str:
    """As in "40.2 → 52.3 (+30%)". Empty unless the level changed."""
    share = percent(alarm)
    if share is None or alarm.before is None or alarm.after is None:
        return ""
    digits = 3 + (min(int(-math.log10(abs(share) / 10)), 12) if 0 < abs(share) < 1 else 0)  # so that the two differ
    levels = f"{amount(alarm.before, digits)} → {amount(alarm.after, digits)}"
    return f"{levels} ({'+' if share > 0 else '-'}{amount(abs(share), 2)}%)" if abs(share) < 1e6 else levels


def amount(size: float, digits: int = 3) -> str:
    """
    >>> amount(0.1812), amount(4321.5), amount(412.3, 2)
    ('0.181', '4,322', '412')
    """
    return f"{size:,.0f}" if 10**digits - 0.5 <= abs(size) < 1e12 else f"{size:.{digits}g}"


def alarm_sentence(
    alarm: AlarmLike,
    ts: float | None,
    onset_ts: float | None,
    now: float | None = None,
    zone: tzinfo = UTC,
    in_logs: bool = False,
) -> str:
    """As in "level fell by 0.18, starting about 09:42". Given `now`, today's times have no date."""
    change = describe_change(alarm, in_logs)
    if ts is None or onset_ts is None:
        return f"{change}, starting about observation {alarm.onset_index:,}"
    spacing = abs(ts - onset_ts) / max(alarm.index - alarm.onset_index, 1)
    return f"{change}, starting about {moment(onset_ts, spacing, now, zone)}"
