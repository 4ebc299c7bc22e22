"""A series' peers, for its page."""

import json
from typing import NamedTuple

from vetowatch.rollups.definition import PEERS, series_name
from vetowatch.rollups.peers import Members
from vetowatch.runtime.arrays import Floats
from vetowatch_store.partials import unpack_memory
from vetowatch_store.sql.database import Cursor, Database
from vetowatch_store.sql.history import read_path

_ROWS = 600
_MOST_SHOWN = 12


class Peers(NamedTuple):
    group: str
    size: int  # of the group
    is_alone: bool
    is_unlike: bool
    others: dict[str, Floats]  # the latest rows of some of them, by name


def own_rows(database: Database, name: str) -> Floats | None:
    """Its latest, if it has the regressor that a rollup gives it."""
    with database.snapshot() as cursor:
        return _rows(cursor, database.group, [name.replace("\0", "")]).get(name)


def read_peers(database: Database, name: str) -> Peers | None:
    with database.snapshot() as cursor:
        cursor.execute("SELECT memory FROM rollups WHERE group_name = %s ORDER BY seen_at DESC", (database.group,))
        for row in cursor.fetchall():
            for value, members in unpack_memory(row.memory).peers.items():
                if name.endswith(f"/{value}") and (member := name.removesuffix(f"/{value}")) in members.groups:
                    return _peers(cursor, database.group, member, value, members)
    return None


def _peers(cursor: Cursor, deployment: str, member: str, value: str, members: Members) -> Peers:
    group = members.groups[member]
    others = sorted(name for name, own in members.groups.items() if group and own == group and name != member)
    rows = _rows(cursor, deployment, [series_name(name, value) for name in others[:_MOST_SHOWN]])
    return Peers(group, 1 + len(others), member in members.alone, member in members.unlike, rows)


def _rows(cursor: Cursor, group: str, names: list[str]) -> dict[str, Floats]:
    found = cursor.execute(
        """SELECT name, partition_id, number, regressors FROM series JOIN partitions ON id = partition_id
           WHERE group_name = %s AND name = ANY(%s) ORDER BY name, id""",
        (group, names),
    ).fetchall()
    return {
        row.name: read_path(cursor, row.partition_id, row.number, len(regressors), _ROWS).inputs
        for row in found
        if (regressors := json.loads(row.regressors))[-1:] == [PEERS]
    }
