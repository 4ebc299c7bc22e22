"""Try what a worker does to the tables, and take it back."""

import secrets
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from vetowatch_store.sql.database import Database
from vetowatch_store.sql.schema import metadata


def server_version(database: Database) -> str:
    return str(database.query("SELECT current_setting('server_version')")[0][0])


def try_writes(database: Database) -> None:
    """Insert, read, change and delete a row of each table, in a transaction that is rolled back."""
    # No real row has these values, so nothing waits for us.
    values: dict[type, Any] = {
        str: secrets.token_hex(8),
        int: -1 - secrets.randbelow(2**15),
        float: 0.0,
        bool: False,
        bytes: b"",
        datetime: datetime.now(UTC),
    }
    with database.begin() as connection:
        for table in metadata.tables.values():
            needed = (column for column in table.c if not column.nullable and column.server_default is None)
            row = {c.name: "" if isinstance(c.type, sa.JSON) else values[c.type.python_type] for c in needed}
            key = connection.execute(table.insert().values(row).returning(*table.primary_key)).one()
            ours = sa.tuple_(*table.primary_key) == tuple(key)
            connection.execute(table.select().where(ours))
            connection.execute(table.update().where(ours).values(row))
            connection.execute(table.delete().where(ours))
        connection.rollback()
