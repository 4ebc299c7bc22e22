"""Times as the product writes them. Inside, a time is seconds since 1970, UTC."""

import re
from datetime import UTC, datetime, timedelta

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


def deadline(text: str) -> datetime:
    """A length from now (90m, 2h, 3d) or an ISO 8601 time."""
    try:
        if length := re.fullmatch(r"(\d+(?:\.\d+)?) *(s|m|min|h|d|w)", text.strip(), re.IGNORECASE):
            unit = {"s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800}[length[2][0].lower()]
            return datetime.now(UTC) + timedelta(seconds=float(length[1]) * unit)
        return to_datetime(to_seconds(datetime.fromisoformat(text.strip())))
    except (ValueError, OverflowError):
        raise DataError(f"{text!r} is not a time. Write a length such as 2h, or 2026-01-31T09:00Z.") from None


def moment(seconds: float, precision: float = 1.0, now: float | None = None) -> str:
    """A time for people, in UTC, no finer than it needs to be. Today's date is left out if `now` is given.

    >>> moment(412905600), moment(412940520, precision=60, now=412950000)
    ('1983-02-01', '09:42')
    """
    day, time = to_datetime(seconds).isoformat(timespec="seconds" if precision < 60 else "minutes")[:-6].split("T")
    if seconds % 86_400 == 0:
        return day
    return time if now is not None and now // 86_400 == seconds // 86_400 else f"{day} {time}"
