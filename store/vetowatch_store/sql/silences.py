"""The silences in force. `actions` sets and ends them."""

from collections.abc import Callable, Sequence
from datetime import datetime

from msgspec import Struct

from vetowatch_store.search import Dialect, matcher
from vetowatch_store.sql.database import Cursor, Database


class Silence(Struct, frozen=True):
    id: int
    pattern: str
    dialect: Dialect
    until: datetime
    who: str
    note: str
    at: datetime

    @property
    def matches(self) -> Callable[[str], bool]:
        return matcher(self.pattern, self.dialect)


def in_force(cursor: Cursor, group: str) -> list[Silence]:
    columns = ", ".join(Silence.__struct_fields__)
    cursor.execute(f"SELECT {columns} FROM silences WHERE group_name = %s AND until > now() ORDER BY id", (group,))
    return [Silence(*row) for row in cursor.fetchall()]


def active_silences(database: Database) -> list[Silence]:
    with database.transaction(implicit=True) as cursor:
        return in_force(cursor, database.group)


def any_of(silences: Sequence[Silence]) -> Callable[[str], bool]:
    matchers = [silence.matches for silence in silences]
    return lambda name: any(matches(name) for matches in matchers)


def silencer(cursor: Cursor, group: str) -> Callable[[str], bool]:
    """Tells whether a series is silenced now."""
    return any_of(in_force(cursor, group))
