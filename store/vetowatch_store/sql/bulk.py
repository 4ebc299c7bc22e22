"""Many rows in one statement."""

import struct
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import chain
from typing import Any

import msgspec
import numpy as np
import sqlalchemy as sa

from vetowatch.runtime.arrays import Floats, Ints, int_array
from vetowatch_store.sql.database import Cursor
from vetowatch_store.sql.schema import metadata

_WIRE_TYPES: dict[type, str] = {sa.SmallInteger: ">i2", sa.Integer: ">i4", sa.BigInteger: ">i8", sa.Double: ">f8"}
_SIGNATURE, _TRAILER = b"PGCOPY\n\xff\r\n\0" + bytes(8), struct.pack(">h", -1)


def copy_blocks(cursor: Cursor, table: str, columns: tuple[str, ...], blocks: Iterable[Sequence[Any]]) -> None:
    """Append rows that are numbers followed by one bytea.

    A block has, for each column, an array or one number for all its rows, and then the blobs. It is packed
    in COPY's binary format all at once, since the driver would take several times as long a row at a time.
    """
    blank = _blank_head(table, columns)
    with cursor.copy(f"COPY {table} ({', '.join(columns)}) FROM STDIN (FORMAT binary)") as copy:
        copy.write(_SIGNATURE)
        for *numbers, blobs in blocks:
            heads = blank.repeat(len(blobs))
            for name, values in zip(columns[:-1], numbers, strict=True):
                heads[name] = values
            heads[f"{columns[-1]} size"] = int_array(map(len, blobs), len(blobs))
            rows = zip(heads.view(f"V{heads.itemsize}").tolist(), blobs, strict=True)
            copy.write(memoryview(b"".join(chain.from_iterable(rows))))
        copy.write(_TRAILER)


@cache
def _blank_head(table: str, columns: tuple[str, ...]) -> np.ndarray[Any, Any]:
    """A row up to its blob: the number of fields, then each one's size and value."""
    layout, values = [("number of fields", ">i2")], [len(columns)]
    for name in columns[:-1]:
        kind = _WIRE_TYPES[type(metadata.tables[table].c[name].type)]
        layout += [(f"{name} size", ">i4"), (name, kind)]
        values += [np.dtype(kind).itemsize, 0]
    return np.array([(*values, 0)], [*layout, (f"{columns[-1]} size", ">i4")])


def array_text(parts: Iterable[Ints | Floats]) -> str:
    """Joined, and as Postgres writes an array. The driver takes far longer to adapt a list."""
    return "{" + msgspec.json.encode(np.concatenate(list(parts)).tolist())[1:-1].decode() + "}"


def as_columns(partition: int, rows: Sequence[Any]) -> dict[str, Any]:
    """Named tuples as an array for each field, to `unnest`."""
    return {"partition": partition, **dict(zip(rows[0]._fields, map(list, zip(*rows, strict=True)), strict=True))}
