"""The outbox, and the lease that lets one relay at a time empty it."""

import secrets
from typing import NamedTuple

from vetowatch_store.errors import FencedError
from vetowatch_store.sql.database import Cursor, Database, LockedError

LEASE_SECONDS = 6
_BATCH_ROWS = 10_000
_BATCH_BYTES = 16_000_000
_FULL_ROWS = 50_000
_FULL_BYTES = 64_000_000


class Letter(NamedTuple):
    kind: str
    key: bytes | None
    value: bytes


class Depth(NamedTuple):
    rows: int
    size: int

    @property
    def is_full(self) -> bool:
        return self.rows >= _FULL_ROWS or self.size >= _FULL_BYTES


def depth(database: Database) -> Depth:
    sql = "SELECT count(*), coalesce(sum(length(value)), 0)::bigint FROM outbox WHERE group_name = %(group)s"
    return Depth(*database.query(sql)[0])


def is_empty(database: Database) -> bool:
    return not database.query("SELECT 1 FROM outbox WHERE group_name = %(group)s ORDER BY id LIMIT 1")


class Lease:
    def __init__(self, database: Database, holder: str) -> None:
        self._database = database
        self._names = {"group": database.group, "holder": holder}

    def acquire(self) -> bool:
        """Take the lease if it is free or has expired, or renew it if it is ours."""
        rows = self._database.query(
            "SELECT holder = %(holder)s AS ours, expires_at < now() AS free FROM relays WHERE group_name = %(group)s",
            **self._names,
        )
        if rows and not (rows[0].ours or rows[0].free):
            return False
        try:
            with self._database.transaction() as cursor:
                cursor.execute("SET LOCAL lock_timeout = '2s'")
                cursor.execute(
                    f"""INSERT INTO relays AS r VALUES (%(group)s, %(holder)s, now() + interval '{LEASE_SECONDS} s')
                        ON CONFLICT (group_name) DO UPDATE SET holder = excluded.holder,
                            expires_at = excluded.expires_at
                        WHERE r.holder = excluded.holder OR r.expires_at < now()""",
                    self._names,
                )
                return cursor.rowcount == 1
        except LockedError:  # the holder froze in mid-transaction, and its time is up
            self._database.query(
                """SELECT pg_terminate_backend(a.pid) FROM relays r JOIN pg_stat_activity a ON a.backend_xid = r.xmax
                   WHERE r.group_name = %(group)s AND r.expires_at < now()"""
            )
            return False

    def release(self) -> None:
        self._database.query("DELETE FROM relays WHERE group_name = %(group)s AND holder = %(holder)s", **self._names)

    def open_batch(self) -> tuple[int, list[Letter]]:
        """The batch that an earlier attempt left numbered, or else the oldest rows under a new number.

        Numbers are random, not consecutive: after a restore from backup a counter would repeat numbers
        that Kafka has seen, and new alarms would pass for sent ones.
        """
        with self._database.transaction() as cursor:
            self._renew(cursor)
            cursor.execute(
                f"""UPDATE outbox SET batch = %(batch)s
                    WHERE NOT EXISTS (SELECT FROM outbox WHERE group_name = %(group)s AND batch IS NOT NULL)
                    AND id IN (SELECT id FROM (
                        SELECT id, sum(length(value)) OVER (ORDER BY id) - length(value) AS before
                        FROM outbox WHERE group_name = %(group)s ORDER BY id LIMIT {_BATCH_ROWS}) oldest
                    WHERE before < {_BATCH_BYTES})""",
                {**self._names, "batch": 1 + secrets.randbits(62)},
            )
            cursor.execute(
                "SELECT batch, kind, key, value FROM outbox WHERE group_name = %(group)s AND batch IS NOT NULL "
                "ORDER BY id",
                self._names,
            )
            rows = cursor.fetchall()
        return (rows[0].batch if rows else 0), [Letter(*row[1:]) for row in rows]

    def mark_sent(self, batch: int) -> None:
        with self._database.transaction() as cursor:
            self._renew(cursor)
            cursor.execute(
                "DELETE FROM outbox WHERE group_name = %(group)s AND batch = %(batch)s",
                {**self._names, "batch": batch},
            )

    def _renew(self, cursor: Cursor) -> None:
        cursor.execute(
            f"""UPDATE relays SET expires_at = now() + interval '{LEASE_SECONDS} s'
                WHERE group_name = %(group)s AND holder = %(holder)s""",
            self._names,
        )
        if cursor.rowcount != 1:
            raise FencedError("Another worker has taken over the relay.")
