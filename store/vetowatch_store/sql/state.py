"""Write a checkpoint's share of the series' state, inside its transaction. `partitions` reads it back."""

from operator import attrgetter

import msgspec
import numpy as np

from vetowatch.runtime.arrays import X
from vetowatch_store.changes import Checkpoint, Chunk, Reshaped, Segments, Snapshots
from vetowatch_store.formats import entry_type, with_regressors
from vetowatch_store.sql.bulk import array_text, copy_blocks
from vetowatch_store.sql.database import Cursor
from vetowatch_store.sql.schema import HISTORY

_HISTORY_FIELDS = {"inputs": Segments._fields[:5], "outputs": Segments._fields[:3]}
_ROW_BYTES = 8_040  # fits a page. Postgres would cut a longer value into quarter pages, each a row of its own


def write_state(cursor: Cursor, checkpoint: Checkpoint) -> None:
    partition = checkpoint.claim.id
    _write_series(cursor, checkpoint)
    for change in checkpoint.reshaped:
        _reshape_history(cursor, partition, change)
    if checkpoint.folded:
        cursor.execute(
            "DELETE FROM journal WHERE partition_id = %s AND bucket = ANY(%s::bigint[])", (partition, checkpoint.folded)
        )
    if checkpoint.journal:
        blocks = ((partition, *chunk[:-1], _in_rows(chunk)) for chunk in checkpoint.journal)
        copy_blocks(cursor, "journal", ("partition_id", *Chunk._fields), blocks)
    if checkpoint.snapshots:
        _replace_snapshots(cursor, partition, checkpoint.snapshots)
    if checkpoint.segments:
        _append_history(cursor, partition, checkpoint.segments)
    if checkpoint.extensions:
        _extend_history(cursor, partition, checkpoint.extensions)
    if checkpoint.histograms:
        cursor.execute(
            """INSERT INTO histograms SELECT %s, * FROM unnest(%b::bigint[], %b::bytea[])
               ON CONFLICT (partition_id, number) DO UPDATE SET sample = excluded.sample""",
            (partition, list(checkpoint.histograms), list(map(msgspec.msgpack.encode, checkpoint.histograms.values()))),
        )
    _write_deferred(cursor, partition, checkpoint.released, checkpoint.deferred)
    if checkpoint.pulses:
        cursor.execute(
            """INSERT INTO pulses SELECT %s, * FROM unnest(%b::bigint[], %b::bytea[])
               ON CONFLICT (partition_id, bucket) DO UPDATE SET data = excluded.data""",
            (partition, *map(list, zip(*checkpoint.pulses, strict=True))),
        )


def prune_state(cursor: Cursor, checkpoint: Checkpoint, history_rows: int) -> None:
    """Delete retired series, and history that neither a refit nor the dashboard needs."""
    partition = checkpoint.claim.id
    if checkpoint.retired:
        for table in ("series", "snapshots", "histograms", *HISTORY.values()):
            cursor.execute(
                f"DELETE FROM {table} WHERE partition_id = %s AND number = ANY(%s::bigint[])",
                (partition, checkpoint.retired),
            )
        cursor.execute("DELETE FROM pulses WHERE partition_id = %s AND length(data) = 0", (partition,))
    numbers, bounds = [], []
    for block in checkpoint.snapshots:
        surplus = block.observations - block.ring_rows.clip(min=history_rows)
        if (outgrown := surplus > 0).any():
            numbers.append(block.number[outgrown])
            bounds.append(surplus[outgrown])
    for table in HISTORY.values() if numbers else ():
        # Through ctid, so that the planner probes the index for each series instead of scanning the partition.
        cursor.execute(
            f"""DELETE FROM {table} WHERE ctid = ANY(ARRAY(
                    SELECT old.ctid FROM unnest(%s::bigint[], %s::bigint[]) AS n (number, bound),
                    LATERAL (SELECT ctid FROM {table} WHERE partition_id = %s AND number = n.number
                             AND first < n.bound AND stop <= n.bound OFFSET 0) old))""",
            (array_text(numbers), array_text(bounds), partition),
        )


def _write_series(cursor: Cursor, checkpoint: Checkpoint) -> None:
    for digest, spec in sorted(checkpoint.plans.items()):
        cursor.execute("INSERT INTO plans VALUES (%s, %s) ON CONFLICT DO NOTHING", (digest, spec))
    if checkpoint.series:
        cursor.execute(
            """INSERT INTO series (partition_id, number, name, regressors, plan, phase, summary, trouble, stale_seconds)
               SELECT %s, * FROM json_to_recordset(%s::json) AS n (number bigint, name text, regressors text,
                   plan text, phase smallint, summary text, trouble text, stale_seconds float8)
               ON CONFLICT (partition_id, number) DO UPDATE SET plan = excluded.plan, phase = excluded.phase,
                   regressors = excluded.regressors,
                   summary = excluded.summary, trouble = excluded.trouble, stale_seconds = excluded.stale_seconds""",
            (checkpoint.claim.id, msgspec.json.encode(checkpoint.series).decode()),
        )


def _reshape_history(cursor: Cursor, partition: int, change: Reshaped) -> None:
    own, identity = "partition_id = %s AND number = %s", (partition, change.number)
    for first, data in cursor.execute(f"SELECT first, data FROM history_inputs WHERE {own}", identity).fetchall():
        rows = with_regressors(np.frombuffer(data, "<f8").reshape(-1, X + len(change.old)), change.old, change.new)
        cursor.execute(
            f"UPDATE history_inputs SET data = %s WHERE {own} AND first = %s", (rows.tobytes(), *identity, first)
        )


def _in_rows(chunk: Chunk) -> list[memoryview]:
    entries, size = memoryview(chunk.entries), _ROW_BYTES - _ROW_BYTES % entry_type(chunk.width).itemsize
    return [entries[start : start + size] for start in range(0, len(entries), size)]


def _replace_snapshots(cursor: Cursor, partition: int, blocks: list[Snapshots]) -> None:
    numbers = array_text(block.number for block in blocks)
    cursor.execute("DELETE FROM snapshots WHERE partition_id = %s AND number = ANY(%s::bigint[])", (partition, numbers))
    copy_blocks(cursor, "snapshots", ("partition_id", *Snapshots._fields), ((partition, *block) for block in blocks))


def _write_deferred(cursor: Cursor, partition: int, released: list[int], blocks: dict[int, dict[int, bytes]]) -> None:
    if released:
        cursor.execute(
            "DELETE FROM deferred WHERE partition_id = %s AND bucket = ANY(%s::bigint[])", (partition, released)
        )
    if packed := {block: msgspec.msgpack.encode(rows) for block, rows in blocks.items() if rows}:
        cursor.execute(
            "INSERT INTO deferred (partition_id, bucket, data) SELECT %s, * FROM unnest(%b::bigint[], %b::bytea[])",
            (partition, list(packed), list(packed.values())),
        )


def _append_history(cursor: Cursor, partition: int, blocks: list[Segments]) -> None:
    for part, table in HISTORY.items():
        fields = _HISTORY_FIELDS[part]
        rows = ((partition, *attrgetter(*fields, part)(block)) for block in blocks)
        copy_blocks(cursor, table, ("partition_id", *fields, "data"), rows)


def _extend_history(cursor: Cursor, partition: int, blocks: list[Segments]) -> None:
    arrays = {field: array_text(getattr(block, field) for block in blocks) for field in _HISTORY_FIELDS["inputs"]}
    for part, table in HISTORY.items():
        fields = _HISTORY_FIELDS[part]
        given = ", ".join(f"%({field})s::{'float8' if field == 'seen' else 'bigint'}[]" for field in fields)
        newer = ", ".join(f"{field} = excluded.{field}" for field in fields[2:])
        cursor.execute(
            f"""INSERT INTO {table} AS h (partition_id, {", ".join(fields)}, data)
                SELECT %(partition)s, * FROM unnest({given}, %(data)b::bytea[])
                ON CONFLICT (partition_id, number, first) DO UPDATE SET data = h.data || excluded.data, {newer}""",
            {"partition": partition, **arrays, "data": [bytes(b) for block in blocks for b in getattr(block, part)]},
        )
