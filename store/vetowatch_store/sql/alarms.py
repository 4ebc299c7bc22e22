"""The history of alarms."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from vetowatch_store.messages import AlarmMessage
from vetowatch_store.search import matcher
from vetowatch_store.sql.database import Database

_STATUS = {
    "all": "true",
    "open": "acknowledged_at IS NULL AND NOT silenced",
    "acknowledged": "acknowledged_at IS NOT NULL",
    "silenced": "silenced",
}
STATUSES = tuple(_STATUS)
_SORT = {"newest": "serial DESC", "size": "abs(percent) DESC NULLS LAST, serial DESC"}
SORTS = tuple(_SORT)
# An alarm is a member of an episode a moment after it is raised.
ALARMS = (
    "alarms LEFT JOIN (SELECT group_name, id, state, end_index, episode, percent FROM members) m USING (group_name, id)"
)
ALARM_COLUMNS = """serial, message, raised_at, acknowledged_at, acknowledged_by, note,
    coalesce(state, 'ongoing') AS state, end_index, episode"""


class StoredAlarm(NamedTuple):
    serial: int
    message: AlarmMessage
    raised_at: datetime
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    note: str | None
    state: str
    end_index: int | None
    episode: int | None

    @classmethod
    def from_row(cls, row: Any) -> "StoredAlarm":
        return cls(row[0], msgspec.json.decode(row[1], type=AlarmMessage), *row[2:9])

    @property
    def status(self) -> str:
        return "acknowledged" if self.acknowledged_at else "silenced" if self.message.silenced else "open"


class AlarmFilter(NamedTuple):
    search: str = ""
    status: str = "all"
    watch: str = "all"
    hours: float = 0  # raised within so many; 0 for any time

    def sql(self, database: Database) -> tuple[str, dict[str, Any]]:
        """A condition and its parameters. Names are matched here, since Postgres' letter cases depend on its locale."""
        condition = f"""group_name = %(group)s AND {_STATUS[self.status]} AND %(watch)s IN ('all', watch)
                        AND (%(hours)s = 0 OR raised_at > now() - %(hours)s * interval '1 hour')"""
        parameters: dict[str, Any] = {"watch": self.watch, "hours": self.hours}
        if not self.search:
            return condition, parameters
        names = (
            row.series for row in database.query(f"SELECT DISTINCT series FROM alarms WHERE {condition}", **parameters)
        )
        return f"{condition} AND series = ANY(%(names)s)", parameters | {
            "names": list(filter(matcher(self.search), names))
        }


def count_alarms(database: Database, where: AlarmFilter) -> tuple[int, int, int]:
    """How many match, how many of those are open, and the newest one's serial."""
    condition, parameters = where.sql(database)
    counts = f"count(*) AS total, count(*) FILTER (WHERE {_STATUS['open']}) AS open, coalesce(max(serial), 0)"
    total, still_open, newest = database.query(f"SELECT {counts} FROM alarms WHERE {condition}", **parameters)[0]
    return total, still_open, newest


def list_alarms(
    database: Database, where: AlarmFilter, limit: int, skip: int = 0, before: int = 2**63 - 1, sort: str = "newest"
) -> list[StoredAlarm]:
    condition, parameters = where.sql(database)
    rows = database.query(
        f"""SELECT {ALARM_COLUMNS} FROM {ALARMS} WHERE {condition} AND serial < %(before)s
            ORDER BY {_SORT[sort]} LIMIT %(limit)s OFFSET %(skip)s""",
        before=before,
        limit=limit,
        skip=skip,
        **parameters,
    )
    return list(map(StoredAlarm.from_row, rows))


def all_alarms(database: Database, where: AlarmFilter) -> Iterator[StoredAlarm]:
    page = list_alarms(database, where, 2_000)
    while page:
        yield from page
        page = list_alarms(database, where, 2_000, before=page[-1].serial)
