"""The outbox, and the leases that let one relay at a time publish each kind of message in it."""

import secrets
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec

from vetowatch_store.errors import FencedError
from vetowatch_store.events import Event
from vetowatch_store.sql.database import Cursor, Database, LockedError

KINDS = ("alarm", "reject", "update", "event")  # the grouper takes the last; the others have a relay each
LEASE_SECONDS = 6
_BATCH_ROWS = 2_000  # more would take a small worker past its memory budget in a flood of rejects
_BATCH_BYTES = 16_000_000
_EVENTS_A_ROW = 500
_PACKED_A_ROW = 1_000
_FULL_ROWS = 50_000
_FULL_BYTES = 64_000_000

_OWN = "group_name = %(group)s AND kind = %(kind)s"


class Letter(NamedTuple):
    key: bytes | None
    value: bytes


class Depth(NamedTuple):
    rows: int = 0
    size: int = 0
    head: int | None = None  # the oldest row's id, which stays the same for as long as nothing is published

    @property
    def is_full(self) -> bool:
        return self.rows >= _FULL_ROWS or self.size >= _FULL_BYTES


def enqueue(cursor: Cursor, group: str, kind: str, letters: Iterable[tuple[bytes | None, bytes]]) -> None:
    with cursor.copy("COPY outbox (group_name, kind, key, value) FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["text", "text", "bytea", "bytea"])
        for key, value in letters:
            copy.write_row((group, kind, key, value))


def enqueue_events(cursor: Cursor, group: str, events: Sequence[Event]) -> None:
    parts = (events[start : start + _EVENTS_A_ROW] for start in range(0, len(events), _EVENTS_A_ROW))
    enqueue(cursor, group, "event", ((None, msgspec.json.encode(part)) for part in parts))


def bucket_kind(topic: str) -> str:
    """Of the rollups' observations for this topic. Each topic has a relay."""
    return f"{topic} bucket"


def enqueue_packed(cursor: Cursor, group: str, kind: str, letters: Sequence[tuple[bytes, bytes]]) -> None:
    """Many to a row, which costs Postgres far less."""
    parts = (letters[start : start + _PACKED_A_ROW] for start in range(0, len(letters), _PACKED_A_ROW))
    enqueue(cursor, group, kind, ((None, msgspec.msgpack.encode(part)) for part in parts))


def unpacked(rows: Iterable[Letter]) -> list[Letter]:
    return [letter for row in rows for letter in msgspec.msgpack.decode(row.value, type=list[Letter])]


def depths(database: Database) -> dict[str, Depth]:
    """By kind. Updates that were queued before their topic was turned off wait for it, and do not count."""
    rows = database.query(
        """SELECT kind, count(*), sum(length(value))::bigint, min(id) FROM outbox
           WHERE group_name = %(group)s AND (kind <> 'update' OR %(updates)s) GROUP BY kind""",
        updates=database.publishes_updates,
    )
    return dict.fromkeys(KINDS, Depth()) | {kind: Depth(*depth) for kind, *depth in rows}


def is_empty(database: Database, kind: str) -> bool:
    return not database.query(f"SELECT 1 FROM outbox WHERE {_OWN} ORDER BY id LIMIT 1", kind=kind)


class Lease:
    def __init__(self, database: Database, kind: str, holder: str, seconds: float = LEASE_SECONDS) -> None:
        self._database, self._seconds = database, seconds
        self._names = {"group": database.group, "kind": kind, "holder": holder}

    def acquire(self) -> bool:
        """Take the lease if it is free or has expired, or renew it if it is ours."""
        rows = self._database.query(
            f"SELECT holder = %(holder)s AS ours, expires_at < now() AS free FROM relays WHERE {_OWN}", **self._names
        )
        if rows and not (rows[0].ours or rows[0].free):
            return False
        try:
            with self._database.transaction() as cursor:
                cursor.execute("SET LOCAL lock_timeout = '2s'")
                cursor.execute(
                    f"""INSERT INTO relays AS r (group_name, kind, holder, expires_at)
                        VALUES (%(group)s, %(kind)s, %(holder)s, now() + interval '{self._seconds} s')
                        ON CONFLICT (group_name, kind) DO UPDATE SET holder = excluded.holder,
                            expires_at = excluded.expires_at
                        WHERE r.holder = excluded.holder OR r.expires_at < now()""",
                    self._names,
                )
                return cursor.rowcount == 1
        except LockedError:  # the holder froze in mid-transaction, and its time is up
            self._database.query(
                f"""SELECT pg_terminate_backend(a.pid) FROM relays r JOIN pg_stat_activity a ON a.backend_xid = r.xmax
                    WHERE {_OWN} AND r.expires_at < now()""",
                **self._names,
            )
            return False

    def renew(self) -> None:
        """Only if nobody else has held it meanwhile, and perhaps left a batch open."""
        with self._database.transaction(implicit=True) as cursor:
            self.renew_in(cursor)

    def release(self) -> None:
        self._database.query(f"DELETE FROM relays WHERE {_OWN} AND holder = %(holder)s", **self._names)

    def settle(self, receipt: int) -> None:
        """Close the batch that an earlier relay left open: it went out if `receipt` is its number, else it did not.

        That relay must have been fenced. A batch from revision 0001 is the alarm relay's, and may hold rejects too.
        """
        with self._database.transaction() as cursor:
            self.renew_in(cursor)
            left, names = "group_name = %(group)s AND numbered_by = %(kind)s", {**self._names, "batch": receipt}
            cursor.execute(f"DELETE FROM outbox WHERE {left} AND batch = %(batch)s", names)
            cursor.execute(f"UPDATE outbox SET batch = NULL WHERE {left} AND batch IS NOT NULL", names)

    def open_batch(self) -> tuple[int, list[Letter]]:
        """The oldest rows under a new number. None are taken while an earlier batch is open.

        Numbers are random, not consecutive: after a restore from backup a counter would repeat numbers
        that Kafka has seen, and new alarms would pass for sent ones.
        """
        batch = 1 + secrets.randbits(62)
        with self._database.transaction() as cursor:
            self.renew_in(cursor)
            cursor.execute(
                f"""UPDATE outbox SET batch = %(batch)s, numbered_by = kind
                    WHERE NOT EXISTS (SELECT FROM outbox WHERE {_OWN} AND batch IS NOT NULL)
                    AND id IN (SELECT id FROM (
                        SELECT id, sum(length(value)) OVER (ORDER BY id) - length(value) AS before
                        FROM outbox WHERE {_OWN} ORDER BY id LIMIT {_BATCH_ROWS}) oldest
                    WHERE before < {_BATCH_BYTES})
                    RETURNING id, key, value""",
                {**self._names, "batch": batch},
            )
            return batch, [Letter(row.key, row.value) for row in sorted(cursor.fetchall())]

    def mark_sent(self, batch: int) -> None:
        with self._database.transaction() as cursor:
            self.renew_in(cursor)
            cursor.execute(f"DELETE FROM outbox WHERE {_OWN} AND batch = %(batch)s", {**self._names, "batch": batch})

    def renew_in(self, cursor: Cursor) -> None:
        """The row lock keeps the lease ours until this transaction ends."""
        cursor.execute(
            f"""UPDATE relays SET expires_at = now() + interval '{self._seconds} s'
                WHERE {_OWN} AND holder = %(holder)s""",
            self._names,
        )
        if cursor.rowcount != 1:
            raise FencedError("Another worker has taken over the relay.")
