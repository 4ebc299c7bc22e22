"""History that waits for its series. The worker that has the series applies it, and deletes it in one checkpoint."""

import json
from collections.abc import Mapping, Sequence

import numpy as np

from vetowatch.runtime.arrays import Floats, X
from vetowatch_store.changes import Backfill
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.history import read_path

MOST_ROWS = 100_000  # of one series
KEPT_DAYS = 30
_SERIES_AT_ONCE, _ROWS_AT_ONCE = 100, 100_000  # so that the worker soon polls Kafka again
_DUE = "backfills b JOIN series s USING (name) WHERE group_name = %(group)s AND partition_id = ANY(%(partitions)s)"


def store(database: Database, histories: Mapping[str, tuple[Sequence[str], Floats]]) -> int:
    """By name, regressors and rows of (stamp, y, *x), in place of any that wait. Returns how many series exist."""
    with database.transaction() as cursor:
        group, names = database.group, list(histories)
        cursor.execute("DELETE FROM backfills WHERE group_name = %s AND name = ANY(%b::text[])", (group, names))
        cursor.executemany(
            "INSERT INTO backfills (group_name, name, regressors, inputs) VALUES (%s, %s, %s, %b)",
            ((group, name, json.dumps(x), rows.astype("<f8").tobytes()) for name, (x, rows) in histories.items()),
        )
        cursor.execute(
            """SELECT count(DISTINCT name) FROM series JOIN partitions ON id = partition_id
               WHERE group_name = %s AND name = ANY(%b::text[])""",
            (group, names),
        )
        return int(cursor.fetchall()[0][0])


def are_due(database: Database, partitions: Sequence[int]) -> bool:
    return bool(database.query(f"SELECT 1 FROM {_DUE} LIMIT 1", partitions=list(partitions)))


def due(database: Database, partitions: Sequence[int]) -> list[Backfill]:
    """Some of those whose series these partitions have, each with the series' own rows as of its last checkpoint."""
    found, size = [], 0
    with database.snapshot() as cursor:
        cursor.execute(
            f"""SELECT b.id, partition_id, number, b.regressors, s.regressors AS own
                FROM {_DUE} LIMIT {_SERIES_AT_ONCE}""",
            {"group": database.group, "partitions": list(partitions)},
        )
        for row in cursor.fetchall():
            regressors = tuple(json.loads(row.regressors))
            [(inputs,)] = cursor.execute("SELECT inputs FROM backfills WHERE id = %s", (row.id,)).fetchall()
            history = np.frombuffer(inputs, "<f8").reshape(-1, X + len(regressors))
            own = read_path(cursor, row.partition_id, row.number, len(json.loads(row.own)), MOST_ROWS).inputs
            found.append(Backfill(row.id, row.partition_id, row.number, regressors, history, own))
            if (size := size + len(history)) > _ROWS_AT_ONCE:
                break
    return found


def waiting(database: Database) -> tuple[int, str | None]:
    """How many, and one's name."""
    [(count, name)] = database.query("SELECT count(*), min(name) FROM backfills WHERE group_name = %(group)s")
    return count, name
