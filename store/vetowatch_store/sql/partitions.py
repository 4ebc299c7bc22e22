"""Claim a partition, and read what its earlier owners left."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from vetowatch_store.changes import Chunk, Claim, SavedSeries
from vetowatch_store.events import FellSilent, decode_events
from vetowatch_store.formats import BUCKET
from vetowatch_store.sql.database import Cursor, Database, LockedError
from vetowatch_store.sql.history import slice_of

_PAGE = 200  # series read at a time


class Saved(NamedTuple):
    plans: dict[str, str]
    series: Iterator[SavedSeries]
    journal: Iterator[Chunk]
    silent: dict[int, int]  # by number, the count of observations with which a series was reported silent


def claim(database: Database, topic: str, partition: int) -> Claim:
    """Raise the partition's ownership number, which fences whoever had it before."""
    try:
        return _claim(database, topic, partition)
    except LockedError:
        # Only a checkpoint holds this lock, and its writer is no longer the owner. It may be frozen.
        database.query(
            """SELECT pg_terminate_backend(a.pid) FROM partitions p JOIN pg_stat_activity a ON a.backend_xid = p.xmax
               WHERE (p.group_name, p.topic, p.partition) = (%(group)s, %(topic)s, %(partition)s)""",
            topic=topic,
            partition=partition,
        )
        return _claim(database, topic, partition)


def _claim(database: Database, topic: str, partition: int) -> Claim:
    with database.transaction() as cursor:
        cursor.execute("SET LOCAL lock_timeout = '3s'")
        cursor.execute(
            """INSERT INTO partitions AS p (group_name, topic, partition, ownership) VALUES (%s, %s, %s, 1)
               ON CONFLICT (group_name, topic, partition) DO UPDATE SET ownership = p.ownership + 1
               RETURNING id, topic, partition, ownership, topic_id, next_offset, next_number, checkpoints,
                   backlog_end""",
            (database.group, topic, partition),
        )
        return Claim(*cursor.fetchall()[0])


def vanished(database: Database, topic: str, topic_id: str | None, count: int) -> list[int]:
    """The partitions that still have series, of a topic that has been recreated with only `count`."""
    rows = database.query(
        """SELECT partition FROM partitions WHERE group_name = %(group)s AND topic = %(topic)s
           AND partition >= %(count)s AND (topic_id = %(topic_id)s) IS NOT TRUE
           AND EXISTS (SELECT FROM series WHERE partition_id = id)""",
        topic=topic,
        topic_id=topic_id,
        count=count,
    )
    return [row.partition for row in rows]


@contextmanager
def saved_state(database: Database, claim: Claim) -> Iterator[Saved]:
    """Read in pages, so that memory holds the state only once. Read `series` before `journal`."""
    with database.snapshot() as cursor:
        cursor.execute(
            "SELECT digest, spec FROM plans WHERE digest IN (SELECT plan FROM series WHERE partition_id = %s)",
            (claim.id,),
        )
        plans = dict(cursor.fetchall())
        cursor.execute(
            "SELECT number, index + 1 FROM members WHERE partition_id = %s AND state = 'ongoing' AND kind = 'silent'",
            (claim.id,),
        )
        silent = dict(cursor.fetchall())
        cursor.execute(
            "SELECT value FROM outbox WHERE group_name = %s AND kind = 'event' ORDER BY id", (database.group,)
        )
        for event in (event for row in cursor.fetchall() for event in decode_events(row.value)):  # not yet members
            if isinstance(event, FellSilent) and event.partition_id == claim.id:
                silent[event.number] = event.index + 1
        yield Saved(plans, _series(cursor, claim.id), _journal(cursor, claim.id), silent)


def _series(cursor: Cursor, partition: int) -> Iterator[SavedSeries]:
    after = 0
    while rows := cursor.execute(
        f"""SELECT number, name, regressors, plan, trouble, seq, seen, closeness, state,
                   {slice_of("inputs", "s", "observations - ring_rows", "observations")}
            FROM (SELECT * FROM snapshots WHERE partition_id = %(partition)s AND number > %(after)s
                  ORDER BY number LIMIT {_PAGE}) s
            JOIN LATERAL (SELECT name, regressors, plan, trouble FROM series
                          WHERE partition_id = s.partition_id AND number = s.number LIMIT 1) named ON true
            ORDER BY number""",
        {"partition": partition, "after": after},
    ).fetchall():
        yield from map(SavedSeries._make, rows)
        after = rows[-1].number


def _journal(cursor: Cursor, partition: int) -> Iterator[Chunk]:
    # Not from the journal itself, most of whose pages may hold rows that wait for a vacuum.
    buckets = cursor.execute(
        f"SELECT DISTINCT number / {BUCKET} FROM series WHERE partition_id = %s", (partition,)
    ).fetchall()
    for (bucket,) in buckets:
        cursor.execute(
            "SELECT width, seen, entries FROM journal WHERE partition_id = %s AND bucket = %s ORDER BY id",
            (partition, bucket),
        )
        for (width, seen), rows in groupby(cursor.fetchall(), attrgetter("width", "seen")):  # a chunk spans rows
            yield Chunk(bucket, width, seen, b"".join(row.entries for row in rows))
