"""Transactions, and errors that name a remedy.

Nothing here outlives a transaction (no prepared statements, session settings or session locks), so
PgBouncer may stand in between in transaction mode.
"""

import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg import errors
from psycopg.rows import namedtuple_row
from psycopg.sql import SQL, Identifier

from vetowatch_store.errors import BlockedError, SchemaError, UnavailableError
from vetowatch_store.settings import Settings
from vetowatch_store.sql.connecting import SilenceError, engine_for

REVISION = "0003"  # the head of `migrations/`

Cursor = psycopg.Cursor[Any]

OLDEST_POSTGRES = 12
_RESYNC_SECONDS = 10
_FROZEN_SECONDS = 20


class LockedError(UnavailableError):
    """A row stayed locked for longer than the transaction would wait."""


class Database:
    """The tables of one consumer group. Groups may share a database.

    A statement that gets no answer for `patience` seconds is cancelled.
    """

    def __init__(self, settings: Settings, patience: float | None = None) -> None:
        self.group, self.schema, self.patience = settings.kafka.group, settings.database.schema, patience
        self.publishes_updates, self.dashboard_url = bool(settings.kafka.update_topic), settings.dashboard.address
        self.engine, self.address = engine_for(settings.database.url, patience)
        weakref.finalize(self, self.engine.dispose).atexit = False  # for one that is dropped without `close`

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def begin(self) -> Iterator[sa.Connection]:
        """A transaction in our schema."""
        with self._translated_errors(), self.engine.begin() as connection:
            driver: Any = connection.connection.driver_connection
            try:
                if self.schema:
                    driver.execute(SQL("SET LOCAL search_path = {}").format(Identifier(self.schema)))
                yield connection
            finally:
                if driver.closed:
                    connection.invalidate()  # a rollback would fail, and hide the cause

    @contextmanager
    def transaction(self, implicit: bool = False) -> Iterator[Cursor]:
        """Commits on leaving; if `implicit`, perhaps after each statement. Rows are named tuples, sent in binary."""
        with self.begin() as connection:
            driver: Any = connection.connection.driver_connection
            if autocommit := implicit and not self.schema:
                driver.autocommit = True
            elif implicit:  # a client that freezes before the commit must not keep the locks
                driver.execute(f"SET LOCAL idle_in_transaction_session_timeout = '{_FROZEN_SECONDS}s'")
            try:
                with driver.cursor(binary=True, row_factory=namedtuple_row) as cursor:
                    yield cursor
            finally:
                if autocommit and not driver.closed:
                    driver.autocommit = False

    @contextmanager
    def snapshot(self) -> Iterator[Cursor]:
        """A transaction whose reads all see one moment."""
        with self.transaction() as cursor:
            cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            cursor.execute("SET LOCAL jit = off")  # compiling these queries takes longer than running them
            yield cursor

    def query(self, sql: str, **parameters: Any) -> list[Any]:
        """One statement in a transaction of its own. `%(group)s` is always at hand."""
        with self.transaction(implicit=True) as cursor:  # one round trip instead of three
            cursor.execute(sql, {"group": self.group, **parameters})
            return cursor.fetchall() if cursor.description else []

    def revision(self) -> str | None:
        """Also refuses a database that is too old, or could not hold every name."""
        [(version, encoding, has_tables)] = self.query(
            """SELECT current_setting('server_version_num')::int / 10000 AS version, current_setting('server_encoding'),
                      to_regclass('alembic_version_vetowatch') IS NOT NULL"""
        )
        if version < OLDEST_POSTGRES:
            raise SchemaError(f"The server of {self.address} is Postgres {version}. Use {OLDEST_POSTGRES} or later.")
        if encoding not in ("UTF8", "SQL_ASCII"):
            raise SchemaError(
                f"The database {self.address} has the encoding {encoding}, which cannot hold every name. Use one made "
                "by CREATE DATABASE ... ENCODING 'UTF8' TEMPLATE template0; pg_dump moves what this one holds."
            )
        rows = self.query("SELECT * FROM alembic_version_vetowatch") if has_tables else []
        return rows[0][0] if rows else None

    def refuse_newer_schema(self) -> str | None:
        """Returns the revision, if it is one that this release knows."""
        found = self.revision()
        if found is None or (found.isdecimal() and found <= REVISION):
            return found
        raise SchemaError(
            f"The database {self.address} is at revision {found}, and this release knows up to {REVISION}. "
            "Upgrade vetowatch to the release that migrated it."
        )

    def require_schema(self) -> None:
        if (found := self.refuse_newer_schema()) != REVISION:
            where = f" in the schema {self.schema}" if self.schema else ""
            has = f"is at revision {found}" if found else f"has no vetowatch tables{where}"
            raise SchemaError(f"The database {self.address} {has}. Run `vetowatch migrate`.")

    @contextmanager
    def _translated_errors(self) -> Iterator[None]:
        try:
            yield
        except (sa.exc.DBAPIError, sa.exc.TimeoutError, psycopg.Error) as wrapped:
            error = getattr(wrapped, "orig", None) or wrapped
            server, cause = f"Postgres at {self.address}", str(error).strip().split("\n")[0].rstrip(".")
            match error:
                case errors.LockNotAvailable():
                    raise LockedError(f"{server}: {cause}.") from None
                case errors.UndefinedTable() | errors.UndefinedColumn():
                    self.refuse_newer_schema()
                    raise SchemaError(f"{server}: {cause}. Run `vetowatch migrate`.") from None
                case errors.DuplicateTable() | errors.DuplicateObject():
                    remedy = 'Give vetowatch a schema of its own, as with database.schema = "vetowatch".'
                    raise SchemaError(f"{server}: {cause}. {remedy}") from None
                case errors.InsufficientPrivilege():
                    raise SchemaError(f"{server}: {cause}. Grant it to this role.") from None
                case errors.InvalidSchemaName():
                    remedy = "Name one in database.schema, on which this role has USAGE and CREATE."
                    raise SchemaError(f"{server}: {cause}. {remedy}") from None
                case psycopg.DataError() | psycopg.IntegrityError() | psycopg.ProgrammingError():
                    self.refuse_newer_schema()
                    raise  # our mistake, which waiting would only hide
                case sa.exc.TimeoutError():
                    raise self.blocked("every connection is busy") from None
            self.engine.dispose()  # its other connections are probably no better
            match error:
                case SilenceError():
                    raise self.blocked(cause) from None
                case errors.ReadOnlySqlTransaction():
                    remedy = "Point database.url at the primary, and turn off default_transaction_read_only."
                    raise UnavailableError(f"{server} is read-only ({cause}). {remedy}") from None
                case errors.DiskFull():
                    raise UnavailableError(f"{server} cannot write ({cause}). Make room on its disk.") from None
            raise UnavailableError(
                f"{server} is not available ({cause}). Check that it runs, and database.url."
            ) from None

    def blocked(self, cause: str) -> BlockedError:
        return BlockedError(
            f"Postgres at {self.address} is blocked or cut off ({cause}). "
            "Look for a lock in pg_stat_activity, and check the way there."
        )


class Clock:
    """Postgres' time, in epoch seconds. Every stored time is on this clock, so no two machines need agree."""

    def __init__(self, database: Database) -> None:
        self._database, self._synced_at, self._offset = database, -float("inf"), 0.0
        self.sync()

    def __call__(self) -> float:
        return time.monotonic() + self._offset

    def sync(self) -> None:
        if time.monotonic() - self._synced_at > _RESYNC_SECONDS:
            [(now,)] = self._database.query("SELECT extract(epoch FROM clock_timestamp())::float8")
            self._synced_at = time.monotonic()
            self._offset = now - self._synced_at
