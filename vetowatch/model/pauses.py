"""Pauses: windows of time in which a series' rows neither vote nor teach.

A window is written `[DAYS] [HH:MM-HH:MM] [from TIME] [until TIME] [in ZONE]`. Each part that is given narrows it.
"""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from vetowatch.config import check_zone
from vetowatch.errors import ConfigError
from vetowatch.runtime.arrays import Floats, Records
from vetowatch.runtime.zones import to_local

DAY = 86_400
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FIRST_WEEKDAY = 3  # of 1970
_WINDOW = re.compile(
    r"(?P<days>.*?) ?(?:(?P<opens>\d?\d:\d\d) ?[-–] ?(?P<closes>\d?\d:\d\d))?"
    r"(?: ?\bfrom (?P<first>.+?))?(?: ?\buntil (?P<until>.+?))?(?: in (?P<zone>\S+))?"
)
_EXAMPLES = (
    "Write days and hours, as in 'Tue 02:00-04:00', 'Mon-Fri 22:00-06:00' or 'Sat,Sun', "
    "or times, as in 'from 2026-03-01 22:00 until 2026-03-02 04:00'."
)


class Window(NamedTuple):
    """It holds its start and not its end. Hours that pass midnight belong to the day on which they begin."""

    weekdays: tuple[int, ...]  # Monday is 0
    opens: int  # seconds after midnight, on the zone's clock
    length: int
    first: float
    until: float
    zone: str

    def covers(self, stamps: Floats) -> Records:
        inside: Records = (stamps >= self.first) & (stamps < self.until)
        if inside.any():
            day, since_opening = np.divmod(to_local(stamps, self.zone) - self.opens, DAY)
            inside &= (since_opening < self.length) & np.isin((day + _FIRST_WEEKDAY) % 7, self.weekdays)
        return inside


def are_paused(windows: Sequence[str], zone: str, stamps: Floats) -> Records:
    """`zone` is for the windows that name none.

    >>> are_paused(["Thu 23:00-01:00 in Asia/Tokyo"], "UTC", 3_600.0 * np.array([13, 14, 15.5, 16])).tolist()
    [False, True, True, False]
    """
    paused = np.zeros(len(stamps), bool)
    for text in windows:
        paused |= parse_window(text, zone).covers(stamps)
    return paused


@lru_cache(4_096)
def parse_window(text: str, zone: str) -> Window:
    try:
        parts = _WINDOW.fullmatch(" ".join(text.split()))
        if not (parts and any(parts.group("days", "opens", "first", "until"))):
            raise ValueError
        check_zone(zone := parts["zone"] or zone)
        opens, closes = (_time_of_day(parts[name] or "0:00") for name in ("opens", "closes"))
        first = _stamp(parts["first"], zone) if parts["first"] else -math.inf
        until = _stamp(parts["until"], zone) if parts["until"] else math.inf
        window = Window(_weekdays(parts["days"]), opens, (closes - opens) % DAY or DAY, first, until, zone)
    except ConfigError:
        raise
    except (ValueError, OverflowError):
        raise ConfigError(f"{text!r} is not a pause. {_EXAMPLES}") from None
    if until <= first:
        raise ConfigError(f"The pause {text!r} ends before it begins. Give a later end.")
    if len(window.weekdays) == 7 and window.length == DAY and until == math.inf:
        raise ConfigError(f"The pause {text!r} would never end. Give it hours, or a time after 'until'.")
    return window


def _weekdays(text: str) -> tuple[int, ...]:
    if text.lower() in ("", "day", "daily"):
        return tuple(range(7))
    days: set[int] = set()
    for span in text.lower().split(","):
        first, *last = (_weekday(name.strip()) for name in re.split("[-–]", span, maxsplit=1))
        days.update((first + ahead) % 7 for ahead in range(((last or [first])[0] - first) % 7 + 1))
    return tuple(sorted(days))


def _weekday(name: str) -> int:
    return [len(name) >= 3 and day.startswith(name) for day in _DAYS].index(True)


def _time_of_day(text: str) -> int:
    hours, minutes = map(int, text.split(":"))
    if minutes >= 60 or hours * 60 + minutes > 24 * 60:
        raise ValueError
    return (hours * 60 + minutes) * 60


def _stamp(text: str, zone: str) -> float:
    given = datetime.fromisoformat(text)
    return given.replace(tzinfo=given.tzinfo or ZoneInfo(zone)).timestamp()
