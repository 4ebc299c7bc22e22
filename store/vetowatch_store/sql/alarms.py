"""The history of alarms."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from vetowatch_store.messages import AlarmMessage
from vetowatch_store.sql.database import Database

_STATUS = {
    "all": "true",
    "open": "acknowledged_at IS NULL AND NOT silenced",
    "acknowledged": "acknowledged_at IS NOT NULL",
    "silenced": "silenced",
}
STATUSES = tuple(_STATUS)
ALARM_COLUMNS = "serial, message, raised_at, acknowledged_at, acknowledged_by, note"


class StoredAlarm(NamedTuple):
    serial: int
    message: AlarmMessage
    raised_at: datetime
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    note: str | None

    @classmethod
    def from_row(cls, row: Any) -> "StoredAlarm":
        return cls(row[0], msgspec.json.decode(row[1], type=AlarmMessage), *row[2:6])

    @property
    def status(self) -> str:
        return "acknowledged" if self.acknowledged_at else "silenced" if self.message.silenced else "open"


class AlarmFilter(NamedTuple):
    search: str = ""  # part of the series' name in any letter case, or a glob with * and ?
    status: str = "all"
    watch: str = "all"
    hours: float = 0  # raised within so many; 0 for any time

    @property
    def sql(self) -> str:
        return f"""group_name = %(group)s AND {_STATUS[self.status]} AND %(watch)s IN ('all', watch)
                   AND (%(part)s = '%%%%' OR series ILIKE %(part)s OR series ILIKE %(glob)s)
                   AND (%(hours)s = 0 OR raised_at > now() - %(hours)s * interval '1 hour')"""

    @property
    def parameters(self) -> dict[str, Any]:
        literal = self.search.translate({0: None, **{ord(special): f"\\{special}" for special in "\\%_"}})
        glob = literal.replace("*", "%").replace("?", "_")
        return {"part": f"%{literal}%", "glob": glob, "watch": self.watch, "hours": self.hours}


def count_alarms(database: Database, where: AlarmFilter) -> int:
    return int(database.query(f"SELECT count(*) FROM alarms WHERE {where.sql}", **where.parameters)[0][0])


def list_alarms(
    database: Database, where: AlarmFilter, limit: int, skip: int = 0, before: int = 2**63 - 1
) -> list[StoredAlarm]:
    """Newest first."""
    rows = database.query(
        f"""SELECT {ALARM_COLUMNS} FROM alarms WHERE {where.sql} AND serial < %(before)s
            ORDER BY serial DESC LIMIT %(limit)s OFFSET %(skip)s""",
        before=before,
        limit=limit,
        skip=skip,
        **where.parameters,
    )
    return list(map(StoredAlarm.from_row, rows))


def all_alarms(database: Database, where: AlarmFilter) -> Iterator[StoredAlarm]:
    page = list_alarms(database, where, 2_000)
    while page:
        yield from page
        page = list_alarms(database, where, 2_000, before=page[-1].serial)
