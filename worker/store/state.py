"""Write a checkpoint's share of the series' state, inside its transaction. `partitions` reads it back."""

from collections.abc import Iterator, Sequence
from itertools import repeat

import msgspec

from worker.store.bulk import copy_rows
from worker.store.changes import Checkpoint, Chunk, Segment, Snapshot
from worker.store.database import Cursor
from worker.store.formats import entry_type
from worker.store.schema import HISTORY

_ROW_BYTES = 8_040  # fits a page. Postgres would cut a longer value into quarter pages, each a row of its own


def write_state(cursor: Cursor, checkpoint: Checkpoint) -> None:
    partition = checkpoint.claim.id
    _write_series(cursor, checkpoint)
    if checkpoint.folded:
        cursor.execute(
            "DELETE FROM journal WHERE partition_id = %s AND bucket = ANY(%s::bigint[])", (partition, checkpoint.folded)
        )
    if checkpoint.journal:
        rows = ((partition, *row) for chunk in checkpoint.journal for row in _in_rows(chunk))
        copy_rows(cursor, "journal", ("partition_id", *Chunk._fields), rows)
    if checkpoint.snapshots:
        _replace_snapshots(cursor, partition, checkpoint.snapshots)
    if checkpoint.segments:
        _append_history(cursor, partition, checkpoint.segments)
    if checkpoint.extensions:
        _extend_history(cursor, partition, checkpoint.extensions)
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
        for table in ("series", "snapshots", *HISTORY):
            cursor.execute(
                f"DELETE FROM {table} WHERE partition_id = %s AND number = ANY(%s::bigint[])",
                (partition, checkpoint.retired),
            )
        cursor.execute("DELETE FROM pulses WHERE partition_id = %s AND length(data) = 0", (partition,))
    outgrown = [s for s in checkpoint.snapshots if s.observations > history_rows]
    numbers = [snapshot.number for snapshot in outgrown]
    bounds = [snapshot.observations - max(history_rows, snapshot.ring_rows) for snapshot in outgrown]
    for table in HISTORY if outgrown else ():
        # Through ctid, so that the planner probes the index for each series instead of scanning the partition.
        cursor.execute(
            f"""DELETE FROM {table} WHERE ctid = ANY(ARRAY(
                    SELECT old.ctid FROM unnest(%s::bigint[], %s::bigint[]) AS n (number, bound),
                    LATERAL (SELECT ctid FROM {table} WHERE partition_id = %s AND number = n.number
                             AND first < n.bound AND stop <= n.bound OFFSET 0) old))""",
            (_array(numbers), _array(bounds), partition),
        )


def _write_series(cursor: Cursor, checkpoint: Checkpoint) -> None:
    for digest, spec in sorted(checkpoint.plans.items()):
        cursor.execute("INSERT INTO plans VALUES (%s, %s) ON CONFLICT DO NOTHING", (digest, spec))
    if checkpoint.series:
        cursor.execute(
            """INSERT INTO series (partition_id, number, name, regressors, plan, phase, summary, trouble, stale_seconds)
               SELECT %s, * FROM ROWS FROM (json_to_recordset(%s::json) AS (number bigint, name text, regressors text,
                   plan text, phase smallint, summary text, trouble text, stale_seconds float8))
               ON CONFLICT (partition_id, number) DO UPDATE SET plan = excluded.plan, phase = excluded.phase,
                   summary = excluded.summary, trouble = excluded.trouble, stale_seconds = excluded.stale_seconds""",
            (checkpoint.claim.id, msgspec.json.encode(checkpoint.series).decode()),
        )


def _in_rows(chunk: Chunk) -> Iterator[tuple[int, int, float, bytes]]:
    size = _ROW_BYTES - _ROW_BYTES % entry_type(chunk.width).itemsize
    for start in range(0, len(chunk.entries), size):
        yield chunk.bucket, chunk.width, chunk.seen, chunk.entries[start : start + size]


def _replace_snapshots(cursor: Cursor, partition: int, snapshots: list[Snapshot]) -> None:
    columns = list(zip(*snapshots, strict=True))
    cursor.execute(
        "DELETE FROM snapshots WHERE partition_id = %s AND number = ANY(%s::bigint[])", (partition, _array(columns[0]))
    )
    copy_rows(cursor, "snapshots", ("partition_id", *Snapshot._fields), zip(repeat(partition), *columns))


def _append_history(cursor: Cursor, partition: int, segments: list[Segment]) -> None:
    numbers, firsts, stops, *parts = zip(*segments, strict=True)
    for table, data in zip(HISTORY, parts, strict=True):
        rows = zip(repeat(partition), numbers, firsts, stops, data)
        copy_rows(cursor, table, ("partition_id", "number", "first", "stop", "data"), rows)


def _extend_history(cursor: Cursor, partition: int, segments: list[Segment]) -> None:
    numbers, firsts, stops, *parts = zip(*segments, strict=True)
    for table, data in zip(HISTORY, parts, strict=True):
        cursor.execute(
            f"""INSERT INTO {table} AS h (partition_id, number, first, stop, data)
                SELECT %s, * FROM unnest(%s::bigint[], %s::bigint[], %s::bigint[], %b::bytea[])
                ON CONFLICT (partition_id, number, first) DO UPDATE
                SET stop = excluded.stop, data = h.data || excluded.data""",
            (partition, _array(numbers), _array(firsts), _array(stops), list(data)),
        )


def _array(numbers: Sequence[int]) -> str:
    """As Postgres writes an array. The driver takes ten times as long to adapt a list."""
    return "{" + msgspec.json.encode(numbers)[1:-1].decode() + "}"
