"""A series' past observations, and what the monitor made of them."""

import numpy as np

from vetowatch.present.path import Path
from vetowatch.runtime.arrays import Bytes
from vetowatch_store.formats import BUCKET, OUTPUT, entry_type, marks_of, unpack_path
from vetowatch_store.sql.database import Cursor
from vetowatch_store.sql.schema import HISTORY


def slice_of(part: str, owner: str, first: str, stop: str) -> str:
    """SQL for the inputs or outputs [first, stop) of the series in the row `owner`. Pass SQL, never data."""
    rows = f"{HISTORY[part]} h WHERE h.partition_id = {owner}.partition_id AND h.number = {owner}.number"
    size = "(length(h.data) / (h.stop - h.first))"
    skip, until = f"(greatest({first}, h.first) - h.first)", f"(least({stop}, h.stop) - h.first)"
    piece = f"substring(h.data FROM ({skip} * {size} + 1)::int FOR (({until} - {skip}) * {size})::int)"
    oldest = f"coalesce((SELECT max(h.first) FROM {rows} AND h.first <= {first}), 0)"  # spares the older rows' pages
    return f"""(SELECT string_agg({piece}, ''::bytea ORDER BY h.first) FROM {rows}
                AND h.first >= {oldest} AND h.first < {stop} AND h.stop > {first}) AS {part}"""


# The rows of `snapshots` as `s`, each with where its series stood at its last fold as `folded`.
# A snapshot's own seq stands unless rows came after it, since a reset may have lowered it.
FOLDED = """snapshots s CROSS JOIN LATERAL (
    SELECT greatest(s.observations, max(stop)) AS stop, greatest(s.seen, max(seen)) AS seen,
           greatest(s.seq, max(seq) FILTER (WHERE stop > s.observations)) AS seq
    FROM (SELECT stop, seq, seen FROM history_inputs WHERE partition_id = s.partition_id AND number = s.number
          ORDER BY first DESC LIMIT 1) newest) folded"""


def read_path(cursor: Cursor, partition: int, number: int, width: int, rows: int) -> Path:
    return read_marked_path(cursor, partition, number, width, rows)[0]


def read_marked_path(cursor: Cursor, partition: int, number: int, width: int, rows: int) -> tuple[Path, Bytes]:
    """The latest `rows` observations: the history, then the series' share of its bucket's journal."""
    where = {
        "partition": partition,
        "number": number,
        "rows": rows,
        "bucket": number // BUCKET,
        "width": width,
    }
    span = ("s", "folded.stop - %(rows)s", "folded.stop")
    cursor.execute(
        f"""SELECT folded.stop, {slice_of("inputs", *span)}, {slice_of("outputs", *span)}
            FROM {FOLDED} WHERE partition_id = %(partition)s AND number = %(number)s""",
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
    return unpack_path(stop, inputs, outputs, width).between(stop - rows, stop), marks_of(
        np.frombuffer(outputs, OUTPUT)
    )[-rows:]
