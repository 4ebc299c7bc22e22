"""Connections and transactions.

Nothing here outlives a transaction (no prepared statements, session settings or session locks), so
PgBouncer may stand in between in transaction mode.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.rows import namedtuple_row

from vetowatch import ConfigError
from vetowatch_store.errors import SchemaError, UnavailableError
from vetowatch_store.settings import Settings

REVISION = "0001"  # the head of `migrations/`

Cursor = psycopg.Cursor[Any]

# A peer that vanishes without closing its socket must not hang us for the kernel's quarter of an hour.
_CONNECTION_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
    "application_name": "vetowatch",
}


class LockedError(UnavailableError):
    """A row stayed locked for longer than the transaction would wait."""


class Database:
    """The tables of one consumer group. Groups may share a database."""

    def __init__(self, settings: Settings) -> None:
        url = _parse(settings.database.url)
        self.group = settings.kafka.group
        self.address = f"{url.host or url.query.get('host', 'localhost')}:{url.port or 5432}/{url.database}"
        options = {name: value for name, value in _CONNECTION_DEFAULTS.items() if name not in url.query}
        self.engine = sa.create_engine(url, connect_args={**options, "prepare_threshold": None}, pool_size=8)

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def transaction(self, implicit: bool = False) -> Iterator[Cursor]:
        """Commits on leaving; if `implicit`, after each statement instead. Rows are named tuples, sent in binary."""
        with self.translated_errors(), self.engine.begin() as connection:
            driver: Any = connection.connection.driver_connection
            driver.autocommit = implicit
            try:
                with driver.cursor(binary=True, row_factory=namedtuple_row) as cursor:
                    yield cursor
            finally:
                if implicit and not driver.closed:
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

    def describe_server(self) -> Any:
        return self.query(
            """SELECT current_setting('server_version') AS version, current_setting('server_encoding') AS encoding,
                      pg_is_in_recovery() AS standby"""
        )[0]

    def revision(self) -> str | None:
        if not self.query("SELECT to_regclass('alembic_version_vetowatch') IS NOT NULL")[0][0]:
            return None
        return next((row[0] for row in self.query("SELECT version_num FROM alembic_version_vetowatch")), None)

    def require_schema(self) -> None:
        found = self.revision()
        if found == REVISION:
            return
        if found is None or (found.isdecimal() and found < REVISION):
            has = f"is at revision {found}" if found else "has no vetowatch tables"
            raise SchemaError(f"The database {self.address} {has}. Run `vetowatch migrate`.")
        raise SchemaError(
            f"The database {self.address} is at revision {found}, and this release knows up to {REVISION}. "
            "Upgrade vetowatch to the release that migrated it."
        )

    @contextmanager
    def translated_errors(self) -> Iterator[None]:
        try:
            yield
        except (sa.exc.DBAPIError, sa.exc.TimeoutError, psycopg.Error) as wrapped:
            error = getattr(wrapped, "orig", None) or wrapped
            cause = str(error).strip().split("\n")[0].rstrip(".")
            if isinstance(error, psycopg.errors.LockNotAvailable):
                raise LockedError(f"Postgres at {self.address}: {cause}.") from None
            if isinstance(error, psycopg.errors.UndefinedTable | psycopg.errors.UndefinedColumn):
                raise SchemaError(f"Postgres at {self.address}: {cause}. Run `vetowatch migrate`.") from None
            if isinstance(error, psycopg.errors.InsufficientPrivilege):
                raise SchemaError(f"Postgres at {self.address}: {cause}. Grant it to this role.") from None
            if isinstance(error, psycopg.DataError | psycopg.IntegrityError | psycopg.ProgrammingError):
                raise  # our mistake, which waiting would only hide
            self.engine.dispose()  # its other connections are probably dead too
            raise UnavailableError(
                f"Postgres at {self.address} is not available ({cause}). Check that it runs, and database.url."
            ) from None


def _parse(text: str) -> sa.URL:
    """The message never quotes the URL, which may hold a password."""
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgres", "postgresql") or "@" in f"{url.host}{url.database}":
        raise ConfigError(
            "database.url is not valid. Write postgresql://user:password@host:5432/database, "
            "with any @, / or : in the password percent-encoded."
        )
    return url.set(drivername="postgresql+psycopg")
