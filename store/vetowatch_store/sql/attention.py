"""What needs attention. Every count, badge, API field and notice is read from the one relation defined here.

It has a row for each *member*: an alarm, or a spell in which a series sent nothing.

    acknowledged  A person has said that they have seen it.
    silenced      A silence in force matches its series, or one did when the member ended.
    over          It has ended: its series recovered, was reset or retired, or has gone. An alarm is also over for as
                  long as its series sends nothing. One that has merely settled is not.
    open          It needs attention: it is neither acknowledged nor silenced. A spell must also not be over.
    firing        It is open and not over.

None of this is stored ready-made, so a silence takes effect, and expires, everywhere at once.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, Literal

from vetowatch_store.sql.database import Cursor, Database
from vetowatch_store.sql.members import Member
from vetowatch_store.sql.silences import any_of, in_force

Status = Literal["open", "acknowledged", "silenced", "closed"]  # the last is of a spell that ended by itself

ONLY_ALARMS = "kind = 'change'"  # as a scope, it spares the union, through which no index could give an order

# An alarm is a member of an episode a moment after it is raised, and needs attention before that.
_ALARMS = """
    SELECT a.id, 'change' AS kind, a.partition_id, a.number, a.series, episode, index,
           coalesce(state, 'ongoing') AS state, end_index, settled_index, ending, percent, change,
           coalesce(m.silenced, a.silenced) AS silenced, lateness, raised, total,
           acknowledged_at, acknowledged_by, note,
           ending IS NOT NULL OR EXISTS (SELECT FROM silent_series s
               WHERE (s.partition_id, s.number) = (a.partition_id, a.number) AND s.index >= m.index) AS is_over,
           serial, watch, message, raised_at, verdict, judged_by, judged_at, reason
    FROM alarms a LEFT JOIN members m USING (group_name, id) LEFT JOIN verdicts USING (group_name, id)
    WHERE a.group_name = %(group)s"""
_SPELLS = """
    SELECT id, kind, partition_id, number, series, episode, index, state, end_index, settled_index, ending, percent,
           change, silenced, lateness, raised, total, acknowledged_at, acknowledged_by, note, ending IS NOT NULL,
           NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL
    FROM members m LEFT JOIN acknowledged_spells USING (group_name, id)
    WHERE m.group_name = %(group)s AND kind = 'silent'"""
_SILENCED = "(silenced OR series IN (SELECT unnest(%(silenced)b::text[])))"
_OPEN = f"acknowledged_at IS NULL AND NOT {_SILENCED} AND (kind = 'change' OR ending IS NULL)"
_WITH = f"""WITH attention AS NOT MATERIALIZED (
    SELECT *, {_OPEN} AS is_open, {_OPEN} AND NOT is_over AS is_firing,
           CASE WHEN {_OPEN} THEN 'open' WHEN acknowledged_at IS NOT NULL THEN 'acknowledged'
                WHEN {_SILENCED} THEN 'silenced' ELSE 'closed' END AS status
    FROM ({{members}}) members WHERE {{scope}})"""
_ALL = f"{_ALARMS} UNION ALL {_SPELLS}"


class JudgedMember(Member, gc=False):
    status: Status
    is_over: bool
    is_firing: bool
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    note: str | None
    verdict: str | None = None


class Attention:
    """Runs statements that may read `attention`. It holds the members that meet `scope`, which is SQL, never data."""

    def __init__(self, cursor: Cursor, group: str, scope: str = "true", **parameters: Any) -> None:
        self.cursor, self._with = cursor, _WITH.format(members=_ALARMS if scope == ONLY_ALARMS else _ALL, scope=scope)
        self._parameters = parameters | {"group": group, "silenced": []}
        if silences := in_force(cursor, group):  # matched here, since Postgres' letter cases depend on its locale
            self._parameters["silenced"] = list(filter(any_of(silences), self.names("acknowledged_at IS NULL")))

    def query(self, sql: str, **parameters: Any) -> list[Any]:
        return self.cursor.execute(f"{self._with} {sql}", self._parameters | parameters).fetchall()

    def names(self, condition: str = "true", **parameters: Any) -> list[str]:
        return [
            name for (name,) in self.query(f"SELECT DISTINCT series FROM attention WHERE {condition}", **parameters)
        ]

    def members(self, rest: str = "", **parameters: Any) -> list[JudgedMember]:
        """`rest` is what follows FROM."""
        columns = ", ".join(JudgedMember.__struct_fields__)
        return [JudgedMember(*row) for row in self.query(f"SELECT {columns} FROM attention {rest}", **parameters)]


@contextmanager
def reading(database: Database, scope: str = "true", **parameters: Any) -> Iterator[Attention]:
    with database.snapshot() as cursor:
        yield Attention(cursor, database.group, scope, **parameters)


def of_episodes(cursor: Cursor, group: str, numbers: list[int]) -> Attention:
    return Attention(cursor, group, "episode = ANY(%(episodes)s::bigint[])", episodes=numbers)
