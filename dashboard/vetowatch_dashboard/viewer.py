"""Times as the viewer sees and types them: in the zone of their browser, which `assets/live.js` names in a cookie."""

import time
from datetime import UTC, datetime, tzinfo
from functools import cache
from urllib.parse import unquote
from zoneinfo import ZoneInfo, available_timezones

from flask import request

from vetowatch.present.clock import deadline, moment, to_seconds
from vetowatch_store.messages import AlarmMessage

_known = cache(available_timezones)


def zone_name() -> str:
    name = unquote(request.cookies.get("zone", ""))
    return name if name in _known() else "UTC"


def zone() -> tzinfo:
    return UTC if zone_name() == "UTC" else ZoneInfo(zone_name())


def when(at: datetime | str | float) -> str:
    at = datetime.fromisoformat(at) if isinstance(at, str) else at
    seconds = to_seconds(at) if isinstance(at, datetime) else at
    return _labelled(moment(seconds, now=time.time(), zone=zone()), seconds)


def began(at: str) -> str:
    """A time from the data."""
    seconds = to_seconds(datetime.fromisoformat(at))
    return f"{moment(seconds)} (UTC)" if _is_date(seconds) else when(seconds)


def sentence(alarm: AlarmMessage) -> str:
    if all(map(_is_date, alarm.times)):
        return alarm.sentence() + " (UTC)" * (zone() is not UTC)
    return _labelled(alarm.sentence(time.time(), zone()), alarm.times[1])


def _is_date(seconds: float) -> bool:
    """Days and months are stamped at midnight UTC. On a clock to the west they would show as the day before."""
    return seconds % 86_400 == 0


def until(text: str | None) -> datetime:
    return deadline(text or "", zone())


def _labelled(text: str, seconds: float) -> str:
    """Unless it ends in a bare date."""
    name = datetime.fromtimestamp(min(max(seconds, 0), 4e9), zone()).tzname() or ""
    return f"{text} {'UTC' * (name[0] in '+-')}{name}" if ":" in text[-6:] else text
