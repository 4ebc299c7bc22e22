"""Rollups: what the partitions' owners add with their checkpoints, and what the leaseholder closes."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from vetowatch.present.clock import moment
from vetowatch_store.changes import Checkpoint, Where
from vetowatch_store.diagnosis import Standing
from vetowatch_store.sql.database import Cursor, Database
from vetowatch_store.sql.outbox import Lease, enqueue_packed

_SHOWN_SECONDS = 30  # for which a leaseholder's last report stands
MOST_ROWS = 2_000  # of partials in one step


class Registration(NamedTuple):
    id: int
    began: float  # when a worker first ran it


class Stored(NamedTuple):
    """A row of `partials`, without its data."""

    id: int
    first: int  # bucket
    size: int


class Report(NamedTuple):
    name: str
    names: int
    closed: float | None  # the end of the last bucket that was published
    problem: str | None
    notes: list[str]

    @property
    def progress(self) -> str:
        if self.closed is None:
            return "No bucket has closed yet."
        return f"{self.names:,} {'name' if self.names == 1 else 'names'}, closed up to {moment(self.closed)} UTC."


def register(database: Database, name: str) -> Registration:
    """It looks first, since even an insert that does nothing would wait for a leaseholder that is frozen."""
    find = "SELECT id, date_part('epoch', began_at) FROM rollups WHERE group_name = %(group)s AND name = %(name)s"
    if not (rows := database.query(find, name=name)):
        database.query(
            "INSERT INTO rollups (group_name, name) VALUES (%(group)s, %(name)s) ON CONFLICT DO NOTHING", name=name
        )
        rows = database.query(find, name=name)
    return Registration(*rows[0])


def resume(database: Database, rollup: int, partition: int) -> tuple[float, float, float]:
    """What a partition that has just been claimed has passed, its newest stamp, and when that was read."""
    [(passed, newest, newest_at)] = database.query(
        """SELECT greatest(sealed, passed), coalesce(newest, '-Infinity') AS newest, coalesce(newest_at, 0) AS at
           FROM rollups LEFT JOIN watermarks ON rollup_id = id AND partition_id = %(partition)s
           WHERE id = %(rollup)s""",
        rollup=rollup,
        partition=partition,
    )
    return passed, newest, newest_at


def fronts(database: Database, rollups: list[int]) -> dict[int, tuple[float, float]]:
    """By rollup, the newest stamp of any partition, and when it was read."""
    rows = database.query(
        """SELECT DISTINCT ON (rollup_id) rollup_id, newest, newest_at FROM watermarks
           WHERE rollup_id = ANY(%(rollups)s) ORDER BY rollup_id, newest DESC, newest_at""",
        rollups=rollups,
    )
    return {row.rollup_id: (row.newest, row.newest_at) for row in rows}


def write_contributions(cursor: Cursor, checkpoints: Sequence[Checkpoint]) -> None:
    if not (parts := [(checkpoint.claim.id, part) for checkpoint in checkpoints for part in checkpoint.contributions]):
        return
    cursor.executemany(
        """INSERT INTO watermarks (rollup_id, partition_id, passed, newest, newest_at) VALUES (%s, %s, %s, %s, %s)
           ON CONFLICT (rollup_id, partition_id) DO UPDATE
           SET passed = excluded.passed, newest = excluded.newest, newest_at = excluded.newest_at, seen_at = now()""",
        [(part.rollup, partition, part.passed, part.newest, part.newest_at) for partition, part in parts],
    )
    for _, part in parts:
        if part.partial:
            _add_partial(cursor, part.rollup, *part.partial)


def standings(database: Database, rollup: int) -> dict[Where, Standing]:
    """Of all the group's partitions, whether the rollup reads them or not."""
    rows = database.query(
        """SELECT topic, partition, passed, newest + date_part('epoch', now()) - newest_at AS carried,
                  date_part('epoch', now() - seen_at) AS silent_age,
                  date_part('epoch', now() - greatest(state_at, checkpoint_at)) AS owned_age,
                  date_part('epoch', now() - coalesce(caught_up_at, state_at)) AS caught_up_age, lag, state, cause
           FROM partitions LEFT JOIN watermarks ON partition_id = id AND rollup_id = %(rollup)s
           WHERE group_name = %(group)s""",
        rollup=rollup,
    )
    return {(topic, number): Standing(*rest) for topic, number, *rest in rows}


def seal(database: Database, rollup: int, time: float) -> None:
    """A partition that is claimed from now on has passed this time."""
    database.query("UPDATE rollups SET sealed = %(time)s WHERE id = %(id)s AND sealed < %(time)s", id=rollup, time=time)


def oldest_partials(database: Database, rollup: int) -> list[Stored]:
    sql = f"SELECT id, first, length(data) FROM partials WHERE rollup_id = %(id)s ORDER BY first, id LIMIT {MOST_ROWS}"
    return list(map(Stored._make, database.query(sql, id=rollup)))


def read_partials(database: Database, ids: list[int]) -> list[bytes]:
    return [row.data for row in database.query("SELECT data FROM partials WHERE id = ANY(%(ids)s)", ids=ids)]


def read_memory(database: Database, rollup: int) -> bytes | None:
    memory: bytes | None = database.query("SELECT memory FROM rollups WHERE id = %(id)s", id=rollup)[0].memory
    return memory


class Closed(NamedTuple):
    """What has come of closing some buckets."""

    until: float
    memory: bytes
    names: int
    notes: list[str]
    kind: str  # of the outbox
    letters: Sequence[tuple[bytes, bytes]]


def replace_partials(
    database: Database, lease: Lease, rollup: int, ids: list[int], rest: tuple[int, bytes] | None, closed: Closed | None
) -> None:
    """All or nothing, and only for the leaseholder: these rows give way to their observations and their rest."""
    with database.transaction() as cursor:
        lease.renew_in(cursor)
        cursor.execute("DELETE FROM partials WHERE id = ANY(%s)", (ids,))
        if rest:
            _add_partial(cursor, rollup, *rest)
        if closed:
            enqueue_packed(cursor, database.group, closed.kind, closed.letters)
            cursor.execute(
                "UPDATE rollups SET closed = %s, memory = %b, names = %s, notes = %s::jsonb WHERE id = %s",
                (closed.until, closed.memory, closed.names, json.dumps(closed.notes, ensure_ascii=False), rollup),
            )


def report(database: Database, rollup: int, problem: str | None) -> float | None:
    """Returns the end of the last bucket that was closed."""
    sql = "UPDATE rollups SET problem = %(problem)s, seen_at = now() WHERE id = %(id)s RETURNING closed"
    closed: float | None = database.query(sql, id=rollup, problem=problem)[0].closed
    return closed


def reports(database: Database) -> list[Report]:
    """Of the rollups that are running."""
    rows = database.query(
        f"""SELECT name, names, closed, problem, notes FROM rollups
            WHERE group_name = %(group)s AND seen_at > now() - interval '{_SHOWN_SECONDS} s' ORDER BY id"""
    )
    return list(map(Report._make, rows))


def _add_partial(cursor: Cursor, rollup: int, first: int, data: bytes) -> None:
    cursor.execute("INSERT INTO partials (rollup_id, first, data) VALUES (%s, %s, %b)", (rollup, first, data))
