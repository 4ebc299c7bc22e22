"""Alarms in words."""

import math
from datetime import UTC, tzinfo
from typing import Protocol

from vetowatch.present.clock import moment

_MOST_PERCENT = 200  # beyond which the usual level is only near zero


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
    def slope_before(self) -> float | None: ...
    @property
    def before(self) -> float | None: ...
    @property
    def after(self) -> float | None: ...


def describe_change(alarm: AlarmLike, in_logs: bool = False) -> str:
    """As in "level fell by 0.181". If the monitor was given logarithms, a level's change is a percentage."""
    if alarm.voter == "stuck":
        return "stuck at one value"
    if alarm.voter == "outage" and alarm.shift < 0:
        return "output stopped"
    subject = {"level": "level", "slopes": f"slope on {alarm.regressor}", "variance": "noise (sd)"}
    size = alarm.shift if alarm.slope_change is None else alarm.slope_change
    by = f"{amount(abs(log_percent(size)))}%" if in_logs and alarm.watch == "level" else amount(abs(size))
    return f"{subject[alarm.watch]} {'rose' if size > 0 else 'fell'} by {by}"


def log_percent(change: float) -> float:
    return 100 * math.expm1(min(change, 700.0))


def _levels(alarm: AlarmLike) -> tuple[float, float] | None:
    """Of the level or the slope, before and after."""
    if alarm.slope_before is not None and alarm.slope_change is not None:
        return alarm.slope_before, alarm.slope_before + alarm.slope_change
    if alarm.watch != "level" or alarm.before is None or alarm.after is None or math.isnan(alarm.before):
        return None
    return alarm.before, alarm.after


def percent(alarm: AlarmLike) -> float | None:
    """A change of level or of a slope, against what it was. Infinite from zero."""
    if not (levels := _levels(alarm)):
        return None
    before, after = levels
    return 100 * (after - before) / abs(before) if before else math.copysign(math.inf, after)


def describe_levels(alarm: AlarmLike) -> str:
    """As in "40.2 → 52.3 (+30%)". Empty if only the noise changed."""
    share, (before, after) = percent(alarm), _levels(alarm) or (0.0, 0.0)
    if share is None:
        return ""
    digits = 3 + (min(int(-math.log10(abs(share) / 10)), 12) if 0 < abs(share) < 1 else 0)  # so that the two differ
    levels = f"{amount(before, digits)} → {amount(after, digits)}"
    return f"{levels} ({'+' if share > 0 else '-'}{amount(abs(share), 2)}%)" if abs(share) < 1e6 else levels


def describe_total(total: float | None) -> str:
    """
    >>> describe_total(-4321.5)
    '4,322 lost'
    """
    if total is None or math.isnan(total):
        return ""
    return f"{amount(abs(total))} {'lost' if total < 0 else 'gained'}"


def sized(step: float, share: float | None) -> str:
    """A step, with its percentage of the usual level where that says something.

    >>> sized(12.34, 4.1), sized(0.5, 9000.0)
    ('12.3 (4.1%)', '0.5')
    """
    return amount(step) if share is None or share >= _MOST_PERCENT else f"{amount(step)} ({amount(share, 2)}%)"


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
