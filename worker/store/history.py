"""A series' past observations, and what the monitor made of them."""

from typing import NamedTuple

import numpy as np

from vetowatch.arrays import Floats, Records
from vetowatch.engine.layout import X
from worker.store.database import Cursor
from worker.store.formats import BUCKET, OUTPUT, entry_type
from worker.store.schema import HISTORY


class Path(NamedTuple):
    """Consecutive observations of one series."""

    first: int  # index
    inputs: Floats  # (stamp, y, *x)
    outputs: Records

    @classmethod
    def from_bytes(cls, stop: int, inputs: bytes | None, outputs: bytes | None, width: int) -> "Path":
        rows = np.frombuffer(inputs or b"", "<f8").reshape(-1, X + width)
        return cls(stop - len(rows), rows, np.frombuffer(outputs or b"", OUTPUT))

    @property
    def stop(self) -> int:
        return self.first + len(self.inputs)

    def between(self, first: int, stop: int) -> "Path":
        kept = slice(max(first - self.first, 0), max(stop - self.first, 0))
        return Path(max(first, self.first), self.inputs[kept], self.outputs[kept])


def slice_of(part: str, owner: str, first: str, stop: str) -> str:
    """SQL for the inputs or outputs [first, stop) of the series in the row `owner`. Pass SQL, never data."""
    rows = f"{HISTORY[part]} h WHERE h.partition_id = {owner}.partition_id AND h.number = {owner}.number"
    size = "(length(h.data) / (h.stop - h.first))"
    skip, until = f"(greatest({first}, h.first) - h.first)", f"(least({stop}, h.stop) - h.first)"
    piece = f"substring(h.data FROM ({skip} * {size} + 1)::int FOR (({until} - {skip}) * {size})::int)"
    oldest = f"coalesce((SELECT max(h.first) FROM {rows} AND h.first <= {first}), 0)"  # spares the older rows' pages
    return f"""(SELECT string_agg({piece}, ''::bytea ORDER BY h.first) FROM {rows}
                AND h.first >= {oldest} AND h.first < {stop} AND h.stop > {first}) AS {part}"""


def read_path(cursor: Cursor, partition: int, number: int, width: int, rows: int) -> Path:
    """The latest `rows` observations: the history, then the series' share of its bucket's journal."""
    where = {
        "partition": partition,
        "number": number,
        "rows": rows,
        "bucket": number // BUCKET,
        "width": width,
    }
    span = ("s", "observations - %(rows)s", "observations")
    cursor.execute(
        f"""SELECT observations, {slice_of("inputs", *span)}, {slice_of("outputs", *span)}
            FROM snapshots s WHERE partition_id = %(partition)s AND number = %(number)s""",
        where,
    )
    stop, inputs, outputs = cursor.fetchall()[0]
    cursor.execute(
        """SELECT string_agg(entries, ''::bytea ORDER BY id) FROM journal
           WHERE partition_id = %(partition)s AND bucket = %(bucket)s AND width = %(width)s""",
        where,
    )
    entries = np.frombuffer(cursor.fetchall()[0][0] or b"", entry_type(width))
    own = entries[entries["number"] == number]
    stop += len(own)
    inputs, outputs = (inputs or b"") + own["input"].tobytes(), (outputs or b"") + own["output"].tobytes()
    return Path.from_bytes(stop, inputs, outputs, width).between(stop - rows, stop)
