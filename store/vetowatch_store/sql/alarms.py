"""The history of alarms."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from vetowatch_store.messages import AlarmMessage
from vetowatch_store.search import matcher
from vetowatch_store.sql.attention import ONLY_ALARMS, Attention, Status, reading
from vetowatch_store.sql.database import Database

_STATUS = {
    "all": "true",
    "open": "is_open",
    "acknowledged": "status = 'acknowledged'",
    "silenced": "status = 'silenced'",
}
STATUSES = tuple(_STATUS)
_SORT = {"newest": "serial DESC", "size": "abs(percent) DESC NULLS LAST, serial DESC"}
SORTS = tuple(_SORT)
_AT_ONCE = 2_000


class StoredAlarm(NamedTuple):
    serial: int
    message: AlarmMessage
    raised_at: datetime
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    note: str | None
    state: str
    end_index: int | None
    settled_index: int | None
    episode: int | None
    status: Status
    is_over: bool
    total: float | None  # so far, whereas the message's is up to the alarm
    verdict: str | None = None
    judged_by: str | None = None
    judged_at: datetime | None = None
    reason: str | None = None  # the note that came with the verdict


def ends_of(alarms: Sequence[StoredAlarm]) -> dict[int, int]:
    """By an alarm's index, that of the last observation that was judged against its old baseline."""
    return {s.message.index: s.settled_index or s.end_index or s.message.index for s in alarms if s.state != "ongoing"}


def stored_alarms(attention: Attention, rest: str = "", **parameters: Any) -> list[StoredAlarm]:
    """`rest` is what follows FROM."""
    rows = attention.query(f"SELECT {', '.join(StoredAlarm._fields)} FROM attention {rest}", **parameters)
    return [StoredAlarm(serial, msgspec.json.decode(text, type=AlarmMessage), *more) for serial, text, *more in rows]


class AlarmFilter(NamedTuple):
    search: str = ""
    status: str = "all"
    watch: str = "all"
    hours: float = 0  # raised within so many; 0 for any time

    def sql(self, attention: Attention) -> tuple[str, dict[str, Any]]:
        """A condition and its parameters."""
        condition = f"""{ONLY_ALARMS} AND {_STATUS[self.status]} AND %(watch)s IN ('all', watch)
                        AND (%(hours)s = 0 OR raised_at > now() - %(hours)s * interval '1 hour')"""
        parameters: dict[str, Any] = {"watch": self.watch, "hours": self.hours}
        if not self.search:
            return condition, parameters
        names = list(filter(matcher(self.search), attention.names(condition, **parameters)))
        return f"{condition} AND series IN (SELECT unnest(%(names)b::text[]))", parameters | {"names": names}


def count_alarms(database: Database, where: AlarmFilter) -> tuple[int, int, int]:
    """How many match, how many of those are open, and the newest one's serial."""
    with reading(database, ONLY_ALARMS) as attention:
        condition, parameters = where.sql(attention)
        counts = "count(*) AS total, count(*) FILTER (WHERE is_open) AS open, coalesce(max(serial), 0)"
        total, still_open, newest = attention.query(f"SELECT {counts} FROM attention WHERE {condition}", **parameters)[
            0
        ]
    return total, still_open, newest


def list_alarms(
    database: Database, where: AlarmFilter, limit: int, skip: int = 0, sort: str = "newest"
) -> list[StoredAlarm]:
    with reading(database, ONLY_ALARMS) as attention:
        condition, parameters = where.sql(attention)
        rest = f"WHERE {condition} ORDER BY {_SORT[sort]} LIMIT %(limit)s OFFSET %(skip)s"
        return stored_alarms(attention, rest, limit=limit, skip=skip, **parameters)


def all_alarms(database: Database, where: AlarmFilter, sort: str = "newest") -> Iterator[StoredAlarm]:
    """Those that match now. No transaction stays open while the caller takes its time."""
    with reading(database, ONLY_ALARMS) as attention:
        condition, parameters = where.sql(attention)
        rows = attention.query(f"SELECT serial FROM attention WHERE {condition} ORDER BY {_SORT[sort]}", **parameters)
    for start in range(0, len(rows), _AT_ONCE):
        serials = [serial for (serial,) in rows[start : start + _AT_ONCE]]
        with reading(database, f"{ONLY_ALARMS} AND serial = ANY(%(serials)s::bigint[])", serials=serials) as attention:
            page = stored_alarms(attention, f"ORDER BY {_SORT[sort]}")
        yield from page
