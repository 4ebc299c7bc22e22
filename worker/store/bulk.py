"""Many rows in one statement."""

from collections.abc import Iterable, Sequence
from typing import Any

import sqlalchemy as sa

from worker.store.database import Cursor
from worker.store.schema import metadata

_TYPES: dict[type, str] = {
    sa.SmallInteger: "int2",
    sa.Integer: "int4",
    sa.BigInteger: "int8",
    sa.Double: "float8",
    sa.Text: "text",
    sa.LargeBinary: "bytea",
}


def copy_rows(cursor: Cursor, table: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """The cheapest way to append."""
    with cursor.copy(f"COPY {table} ({', '.join(columns)}) FROM STDIN (FORMAT binary)") as copy:
        copy.set_types([_TYPES[type(metadata.tables[table].c[name].type)] for name in columns])
        for row in rows:
            copy.write_row(row)


def as_columns(partition: int, rows: Sequence[Any]) -> dict[str, Any]:
    """Named tuples as an array for each field, to `unnest`."""
    return {"partition": partition, **dict(zip(rows[0]._fields, map(list, zip(*rows, strict=True)), strict=True))}
