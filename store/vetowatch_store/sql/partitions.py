"""Claim a partition, and read what its earlier owners left."""

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter

import msgspec

from vetowatch.samples.histogram import Histogram
from vetowatch_store.changes import Chunk, Claim, SavedBucket, SavedSeries
from vetowatch_store.events import FellSilent, decode_events
from vetowatch_store.formats import BUCKET, YOUNG_ROWS
from vetowatch_store.sql.database import Cursor, Database, LockedError
from vetowatch_store.sql.history import FOLDED, slice_of


def claim(database: Database, topic: str, partition: int) -> Claim:
    """Raise the partition's ownership number, which fences whoever had it before. Its state is then `loading`."""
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
               ON CONFLICT (group_name, topic, partition) DO UPDATE
               SET ownership = p.ownership + 1, state = DEFAULT, cause = NULL, state_at = now()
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


def keep(database: Database, claims: Sequence[Claim]) -> None:
    """Show that these partitions have an owner, though it has no checkpoint to write yet."""
    database.query(
        """UPDATE partitions SET checkpoint_at = now()
           WHERE (id, ownership) IN (SELECT * FROM unnest(%(ids)s::int[], %(ownerships)s::bigint[]))""",
        ids=[claim.id for claim in claims],
        ownerships=[claim.ownership for claim in claims],
    )


def buckets(database: Database, partition: int) -> list[int]:
    # Not from the journal, most of whose pages may hold rows that wait for a vacuum.
    sql = f"SELECT DISTINCT number / {BUCKET} AS bucket FROM series WHERE partition_id = %(partition)s ORDER BY 1"
    return [row.bucket for row in database.query(sql, partition=partition)]


def silent_series(database: Database, partition: int) -> dict[int, int]:
    """By number, the count of observations with which a series was reported silent."""
    with database.snapshot() as cursor:
        cursor.execute("SELECT number, index + 1 FROM silent_series WHERE partition_id = %s", (partition,))
        silent = dict(cursor.fetchall())
        cursor.execute(
            "SELECT value FROM outbox WHERE group_name = %s AND kind = 'event' ORDER BY id", (database.group,)
        )
        for event in (event for row in cursor.fetchall() for event in decode_events(row.value)):  # not yet members
            if isinstance(event, FellSilent) and event.partition_id == partition:
                silent[event.number] = event.index + 1
    return silent


def read_bucket(database: Database, partition: int, bucket: int) -> SavedBucket:
    """Buckets may be read at different moments: if another worker writes in between, it has fenced this one."""
    where = {"partition": partition, "bucket": bucket, "first": bucket * BUCKET, "last": (bucket + 1) * BUCKET - 1}
    with database.snapshot() as cursor:
        cursor.execute(
            f"""SELECT number, name, regressors, plan, trouble, folded.seq, folded.seen, closeness, state,
                       {slice_of("inputs", "s", "observations - ring_rows", "folded.stop")},
                       {slice_of("outputs", "s", f"observations - {YOUNG_ROWS}", "folded.stop")},
                       folded.stop - observations AS unsaved
                FROM {FOLDED} CROSS JOIN LATERAL (SELECT name, regressors, plan, trouble FROM series
                    WHERE partition_id = s.partition_id AND number = s.number LIMIT 1) named
                WHERE partition_id = %(partition)s AND number BETWEEN %(first)s AND %(last)s""",
            where,
        )
        series = sorted(map(SavedSeries._make, cursor.fetchall()))
        cursor.execute("SELECT digest, spec FROM plans WHERE digest = ANY(%s)", (list({row.plan for row in series}),))
        plans = dict(cursor.fetchall())
        cursor.execute(
            """SELECT id, width, seen, entries FROM journal
               WHERE partition_id = %(partition)s AND bucket = %(bucket)s""",
            where,
        )
        chunks = groupby(sorted(cursor.fetchall()), attrgetter("width", "seen"))  # a chunk spans rows
        journal = [Chunk(bucket, *key, b"".join(row.entries for row in rows)) for key, rows in chunks]
        cursor.execute(
            """SELECT number, sample FROM histograms
               WHERE partition_id = %(partition)s AND number BETWEEN %(first)s AND %(last)s""",
            where,
        )
        histograms = {number: msgspec.msgpack.decode(sample, type=Histogram) for number, sample in cursor.fetchall()}
        deferred = _read_deferred(cursor, partition, bucket)
    return SavedBucket(bucket, plans, series, journal, histograms, deferred)


def _read_deferred(cursor: Cursor, partition: int, bucket: int) -> dict[int, bytes]:
    cursor.execute("SELECT data FROM deferred WHERE partition_id = %s AND bucket = %s ORDER BY id", (partition, bucket))
    deferred: dict[int, bytes] = {}
    for row in cursor.fetchall():
        for number, packed in msgspec.msgpack.decode(row.data).items():
            deferred[number] = deferred.get(number, b"") + packed
    return deferred
