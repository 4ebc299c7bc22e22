"""Times as the product writes them. Inside, a time is seconds since 1970, UTC."""

import re
from datetime import UTC, datetime, time, timedelta, tzinfo

from vetowatch.errors import DataError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EARLIEST, LATEST = -62_135_596_800.0, 253_402_300_799.0  # the years 1 to 9999
MILLISECONDS_FROM = 1e11  # as seconds this is the year 5138; as milliseconds, 1973
_LENGTH = r"(\d+(?:\.\d+)?) *(s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:(?:ou)?rs?)?|d(?:ays?)?|w(?:eeks?)?)"
_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800}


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
    """In seconds, if it is one.

    >>> length_of("90m"), length_of("1 hour"), length_of("1h30m"), length_of("2 days, 1 min"), length_of("1 month")
    (5400.0, 3600.0, 5400.0, 172860.0, None)
    """
    if not re.fullmatch(f"(?:{_LENGTH}[ ,]*)+", text := text.strip().lower()):
        return None
    return sum(float(count) * _UNIT_SECONDS[unit[0]] for count, unit in re.findall(_LENGTH, text))


def deadline(text: str, zone: tzinfo = UTC) -> datetime:
    return read_time(text, zone, is_past=False)


def read_time(text: str, zone: tzinfo, is_past: bool, after: datetime | None = None) -> datetime:
    """A length from now or ago, the next or last `22:45`, or an ISO 8601 time. In `zone`, unless it names its own.

    `after` stands in for the present.
    """
    now, way = after.astimezone(zone) if after else datetime.now(zone), -1 if is_past else 1
    try:
        if (length := length_of(text.removesuffix("ago") if is_past else text)) is not None:
            return now.astimezone(UTC) + way * timedelta(seconds=length)
        if re.fullmatch(r"\d?\d:\d\d(:\d\d)?", text := text.strip()):
            today = datetime.combine(now.date(), time(*map(int, text.split(":"))), zone)  # type: ignore[arg-type]
            return today if (today <= now) == is_past else today + way * timedelta(days=1)
        given = datetime.fromisoformat(text)
        to_datetime(to_seconds(given := given.replace(tzinfo=given.tzinfo or zone)))  # which may overflow
        return given
    except (ValueError, OverflowError):
        raise DataError(
            f"{text!r} is not a time. Write a length such as 2h or 1h30m, "
            f"or a time in {zone}, such as 22:45 or {now + way * timedelta(days=1):%Y-%m-%d} 09:00."
        ) from None


def moment(seconds: float, precision: float = 1.0, now: float | None = None, zone: tzinfo = UTC) -> str:
    """A time for people, no finer than it needs to be. Today's date is left out if `now` is given.

    >>> moment(412905600), moment(412940520, precision=60, now=412950000)
    ('1983-02-01', '09:42')
    """
    is_date = seconds % 86_400 == 0 and (zone is UTC or precision >= 86_400)  # is the same date everywhere
    local = to_datetime(seconds)
    if not is_date and EARLIEST + 86_400 < seconds < LATEST - 86_400:
        local = local.astimezone(zone)
    day, hour = local.replace(tzinfo=None).isoformat(timespec="seconds" if precision < 60 else "minutes").split("T")
    if is_date:
        return day
    return hour if now is not None and to_datetime(now).astimezone(zone).date() == local.date() else f"{day} {hour}"
