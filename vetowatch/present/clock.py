"""Times as the product writes them. Inside, a time is seconds since 1970, UTC."""

import re
from datetime import UTC, datetime, timedelta, tzinfo

from vetowatch.errors import DataError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EARLIEST, LATEST = -62_135_596_800.0, 253_402_300_799.0  # the years 1 to 9999
MILLISECONDS_FROM = 1e11  # as seconds this is the year 5138; as milliseconds, 1973


def to_datetime(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=seconds)


def to_seconds(when: datetime) -> float:
    """A time without a zone is UTC."""
    return (when if when.tzinfo else when.replace(tzinfo=UTC)).timestamp()


def to_iso(seconds: float) -> str:
    """
    >>> to_iso(412905600.25)
    '1983-02-01T00:00:00.250000Z'
    """
    return to_datetime(seconds).isoformat().replace("+00:00", "Z")


def duration(seconds: float) -> str:
    """
    >>> duration(42), duration(4000)
    ('42 s', '66 min')
    """
    for unit, size in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{int(seconds // size)} {unit}"
    return f"{max(int(seconds), 0)} s"


def length_of(text: str) -> float | None:
    """In seconds, if it is one, such as 90m, 2h or 3d."""
    found = re.fullmatch(r"(\d+(?:\.\d+)?) *(s|m|min|h|d|w)", text.strip(), re.IGNORECASE)
    units = {"s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800}
    return float(found[1]) * units[found[2][0].lower()] if found else None


def deadline(text: str, zone: tzinfo = UTC) -> datetime:
    """A length from now, or an ISO 8601 time, which is in `zone` unless it names its own."""
    try:
        if (length := length_of(text)) is not None:
            return datetime.now(UTC) + timedelta(seconds=length)
        time = datetime.fromisoformat(text.strip())
        return to_datetime(time.replace(tzinfo=time.tzinfo or zone).timestamp())
    except (ValueError, OverflowError):
        raise DataError(f"{text!r} is not a time. Write a length such as 2h, or 2026-01-31T09:00Z.") from None


def moment(seconds: float, precision: float = 1.0, now: float | None = None, zone: tzinfo = UTC) -> str:
    """A time for people, no finer than it needs to be. Today's date is left out if `now` is given.

    >>> moment(412905600), moment(412940520, precision=60, now=412950000)
    ('1983-02-01', '09:42')
    """
    is_date = seconds % 86_400 == 0 and (zone is UTC or precision >= 86_400)  # is the same date everywhere
    local = to_datetime(seconds)
    if not is_date and EARLIEST + 86_400 < seconds < LATEST - 86_400:
        local = local.astimezone(zone)
    day, time = local.replace(tzinfo=None).isoformat(timespec="seconds" if precision < 60 else "minutes").split("T")
    if is_date:
        return day
    return time if now is not None and to_datetime(now).astimezone(zone).date() == local.date() else f"{day} {time}"
