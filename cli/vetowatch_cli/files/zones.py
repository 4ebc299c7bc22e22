"""Time zones, and the hour that a local clock shows twice."""

import re
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from vetowatch.present.clock import moment, to_datetime
from vetowatch.runtime.arrays import Floats, Ints
from vetowatch_store.errors import FileError

# CST, IST and AST each stand for several, so only --timezone can explain them.
_HOURS = {
    **dict.fromkeys(("UTC", "GMT", "WET"), 0),
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "MEZ": 1,
    "CEST": 2,
    "MESZ": 2,
    "EET": 2,
    "SAST": 2,
    "EEST": 3,
    "MSK": 3,
    "EDT": -4,
    "EST": -5,
    "CDT": -5,
    "MDT": -6,
    "MST": -7,
    "PDT": -7,
    "PST": -8,
    "AKDT": -8,
    "AKST": -9,
    "HST": -10,
    "HKT": 8,
    "SGT": 8,
    "AWST": 8,
    "JST": 9,
    "KST": 9,
    "ACST": 9.5,
    "AEST": 10,
    "ACDT": 10.5,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}
ZONED = re.compile(r"(.*\d:\d\d.*?) ?[ \[(]([A-Z]{3,4}|[A-Z][A-Za-z]+/[\w/+-]+|(?<=\()[A-Z][\w ]+ Time)[\])]?( \d{4})?")
_ZONE_WORDS = re.compile(
    r"(?i)(GMT|UTC) ?[+-] ?0?[1-9]|(standard|daylight|summer|local) time|time.?zone|(\b|_)(tz|[CIA]ST|local)(\b|_)"
)


def split_zone(text: str, zone: ZoneInfo | None) -> tuple[str, Callable[[datetime], datetime]]:
    """A time without the name of its zone, and what gives it that zone again."""
    found = ZONED.fullmatch(text)
    if not found:
        return text, lambda when: when
    return found[1] + (found[3] or ""), lambda when: when if when.tzinfo else _placed(when, found[2], zone)


def _placed(when: datetime, name: str, zone: ZoneInfo | None) -> datetime:
    if zone and name == zone.key and name != "UTC":
        return when  # as a local time, so that a repeated hour is told apart
    for reading in (when.replace(tzinfo=zone, fold=fold) for fold in (0, 1)):
        if reading.tzname() == name:
            return reading
    named: tzinfo | None = timezone(timedelta(hours=_HOURS[name])) if name in _HOURS else find_zone(name)
    if named is None:
        raise ValueError("no such zone")
    return when.replace(tzinfo=named)


def is_known(name: str) -> bool:
    return name in _HOURS or find_zone(name) is not None


def names_zone(title: str) -> bool:
    """Whether a title speaks of a zone other than UTC."""
    names = {*re.findall(r"[A-Z][a-z]+/[\w/]+|(?<![A-Za-z])[A-Z]{3,4}(?![A-Za-z])", title)} - {"UTC", "GMT"}
    return bool(_ZONE_WORDS.search(title)) or any(map(is_known, names))


def find_zone(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


class LocalClock:
    """The clock that a table's times without a zone were read from.

    When it is set back, only the order of logging tells the two passes through an hour apart. So the rows of such an
    hour are not sorted among themselves, and are dated once they are in order.
    """

    def __init__(self, name: str | None) -> None:
        self.zone = find_zone(name) if name else None
        if name and not self.zone:
            raise FileError(f"--timezone is {name!r}. Give an IANA name, as in --timezone Europe/Berlin.")
        self.in_use = False
        self.repeated: dict[float, float] = {}  # the start of each first pass, and its length
        self._impossible = 0

    def to_utc(self, seconds: Floats, local: Any) -> Floats:
        """A time that the clock shows twice is taken as the first."""
        self.in_use |= bool(np.any(local))
        if not self.zone or not np.any(local):
            return seconds
        at = np.flatnonzero(local & np.isfinite(seconds))
        quarters, which = np.unique(seconds[at] // 900 * 900, return_inverse=True)  # clocks change on the quarter hour
        first, second = np.array([_offsets(self.zone, quarter) for quarter in quarters.tolist()]).reshape(-1, 2).T
        lengths = np.abs(first - second)
        starts = quarters - quarters % np.maximum(lengths, 1) - first
        self.repeated |= zip(starts[first > second].tolist(), lengths[first > second].tolist(), strict=True)
        skipped = (first < second)[which]
        self._impossible += int(skipped.sum())
        seconds = seconds.copy()
        seconds[at] = np.where(skipped, starts[which], seconds[at] - first[which])
        return seconds

    def suspect(self, hours: Iterable[float]) -> None:
        """Times turned round within these hours. With no zone given, that counts if any zone's clock did so."""
        if self.in_use and not self.zone:
            self.repeated |= {hour: 3600 for hour in hours if _is_repeated_somewhere(hour)}

    def hour_of(self, times: Floats) -> Floats:
        """The start of the repeated hour that holds each time, or NaN."""
        starts, lengths = np.array([(-np.inf, 0), *sorted(self.repeated.items())]).T
        at = np.searchsorted(starts, times, "right") - 1
        return np.where(times < starts[at] + lengths[at], starts[at], np.nan)

    def dated(self, chunks: Iterator[tuple[Ints, Floats]]) -> Iterator[tuple[Ints, Floats]]:
        """Rows in order, with those of each second pass moved to their true time."""
        latest: dict[int, tuple[float, float, int, bool]] = {}  # by series: hour, time, rows in it, on second pass
        for series, rows in chunks:
            hours = self.hour_of(rows[:, 0]) if self.zone and self.repeated else rows[:0, 0]
            for at in np.flatnonzero(~np.isnan(hours)):
                hour, before, count, second = latest.get(series[at], (np.nan, 0.0, 0, False))
                count, time = count + 1 if hour == hours[at] else 1, rows[at, 0]
                second = count > 1 and (second or time < before or (time == before and count == 2))
                latest[series[at]] = hours[at], time, count, second
                rows[at, 0] += second * self.repeated[hours[at]]
            yield series, rows

    def notes(self) -> Iterator[str]:
        if self.repeated and not self.zone:
            yield (
                f"The clock seems to have been set back in the hour from {moment(min(self.repeated))}. Those rows "
                "were kept in the order logged. To date them, name the zone, as in --timezone Europe/Berlin."
            )
        if self._impossible:
            yield (
                f"{self._impossible:,} times fall in an hour that clocks in {self.zone} skipped, and were moved to its "
                "end. If the times are in UTC, leave out --timezone."
            )


@lru_cache(100_000)
def _offsets(zone: ZoneInfo, wall: float) -> tuple[float, float]:
    """From UTC, before and after any change of the clock at this reading of it."""
    when = to_datetime(wall).replace(tzinfo=zone)
    return wall - when.timestamp(), wall - when.replace(fold=1).timestamp()


def _is_repeated_somewhere(hour: float) -> bool:
    is_night = not 4 <= hour // 3600 % 24 < 22
    return is_night and any(first > second for first, second in (_offsets(zone, hour + 1800) for zone in _zones()))


@cache
def _zones() -> list[ZoneInfo]:
    return [ZoneInfo(name) for name in available_timezones()]
