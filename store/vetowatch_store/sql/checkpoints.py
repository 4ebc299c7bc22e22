"""Commit checkpoints: state, offsets and outbox in one fenced transaction."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import NamedTuple

import msgspec

from vetowatch_store.changes import Checkpoint, Raised
from vetowatch_store.errors import FencedError
from vetowatch_store.sql.bulk import as_columns
from vetowatch_store.sql.database import Cursor, Database
from vetowatch_store.sql.history import slice_of
from vetowatch_store.sql.outbox import enqueue, enqueue_events
from vetowatch_store.sql.rejects import keep_examples
from vetowatch_store.sql.rollups import write_contributions
from vetowatch_store.sql.silences import silencer
from vetowatch_store.sql.state import prune_state, write_state

_ALARM_ROWS = 600  # of history kept with each alarm


class Reset(NamedTuple):
    id: int
    partition_id: int
    number: int
    retires: bool
    everything: bool
    accepts: int | None  # the index of an alarm whose level is to become the baseline


def commit(database: Database, checkpoints: Sequence[Checkpoint], history_rows: int) -> list[Reset]:
    """Write all or nothing. Returns the resets that operators have asked of these partitions."""
    with database.transaction() as cursor:
        cursor.execute("SET LOCAL idle_in_transaction_session_timeout = '20s'")
        _fence(cursor, checkpoints)
        write_contributions(cursor, checkpoints)
        for checkpoint in checkpoints:
            write_state(cursor, checkpoint)
            _write_alarms(cursor, database.group, checkpoint)
            if checkpoint.events:
                enqueue_events(cursor, database.group, checkpoint.events)
            _write_rejects(cursor, database.group, checkpoint)
            _write_tallies(cursor, checkpoint)
            prune_state(cursor, checkpoint, history_rows)
        if used := [backfill for checkpoint in checkpoints for backfill in checkpoint.backfills]:
            cursor.execute("DELETE FROM backfills WHERE id = ANY(%s)", (used,))
        if applied := [reset for checkpoint in checkpoints for reset in checkpoint.resets]:
            cursor.execute("UPDATE resets SET applied_at = now() WHERE id = ANY(%s)", (applied,))
        cursor.execute(
            """SELECT id, partition_id, number, retires, everything, accepts FROM resets
               WHERE applied_at IS NULL AND partition_id = ANY(%s) ORDER BY id""",
            ([checkpoint.claim.id for checkpoint in checkpoints],),
        )
        return list(map(Reset._make, cursor.fetchall()))


def _fence(cursor: Cursor, checkpoints: Sequence[Checkpoint]) -> None:
    """Advance the offsets of partitions that are still ours. The row locks keep them ours until the commit."""
    rows = [
        asdict(c.claim) | {"lag": c.lag, "read_to": c.read_to or None, "state": c.state, "cause": c.cause}
        for c in checkpoints
    ]
    cursor.execute(
        """UPDATE partitions p
           SET topic_id = n.topic_id, next_offset = n.next_offset, next_number = n.next_number, lag = n.lag,
               checkpoints = n.checkpoints, backlog_end = n.backlog_end, checkpoint_at = now(),
               caught_up_at = coalesce(to_timestamp(n.read_to), p.caught_up_at), state = n.state, cause = n.cause,
               state_at = CASE WHEN n.state = p.state THEN p.state_at ELSE now() END,
               progress_at = CASE WHEN n.next_offset IS DISTINCT FROM p.next_offset
                   OR to_timestamp(n.read_to) <> coalesce(p.caught_up_at, 'epoch') THEN now() ELSE p.progress_at END
           FROM json_to_recordset(%s::json) AS n (id int, ownership bigint, checkpoints bigint, topic_id text,
                next_offset bigint, next_number bigint, backlog_end bigint, lag bigint, read_to float8,
                state text, cause text)
           WHERE p.id = n.id AND p.ownership = n.ownership AND p.checkpoints + 1 = n.checkpoints RETURNING p.id""",
        (msgspec.json.encode(rows).decode(),),
    )
    kept = {row.id for row in cursor.fetchall()}
    if lost := [f"{c.claim.topic}[{c.claim.partition}]" for c in checkpoints if c.claim.id not in kept]:
        raise FencedError(
            f"Another worker has taken over {', '.join(lost)}, or the database has been restored. "
            "This checkpoint was not written."
        )


def _write_alarms(cursor: Cursor, group: str, checkpoint: Checkpoint) -> None:
    if not checkpoint.alarms:
        return
    is_silenced = silencer(cursor, group)
    rows = [_alarm_row(raised, is_silenced) for raised in checkpoint.alarms]
    span = ("a", f"a.index + 1 - {_ALARM_ROWS}", "a.index + 1")
    cursor.execute(
        f"""INSERT INTO alarms (group_name, id, partition_id, number, series, watch, silenced, message, plan,
           inputs, outputs)
            SELECT %(group)s, id, partition_id, number, series, watch, silenced, message, plan,
                   {slice_of("inputs", *span)}, {slice_of("outputs", *span)}
            FROM (SELECT %(partition)s::int AS partition_id, * FROM unnest(%(id)s::text[], %(number)s::bigint[],
                      %(series)b::text[], %(watch)s::text[], %(silenced)s::bool[], %(message)b::text[],
                      %(plan)s::text[], %(index)s::bigint[])
                  WITH ORDINALITY AS u (id, number, series, watch, silenced, message, plan, index, position)) a
            ORDER BY position ON CONFLICT DO NOTHING""",
        {"group": group, **as_columns(checkpoint.claim.id, rows)},
    )
    enqueue(cursor, group, "alarm", [(row.series.encode(), row.message.encode()) for row in rows])


class _AlarmRow(NamedTuple):
    id: str
    number: int
    series: str
    watch: str
    silenced: bool
    message: str
    plan: str
    index: int  # type: ignore[assignment]


def _alarm_row(raised: Raised, is_silenced: Callable[[str], bool]) -> _AlarmRow:
    alarm = raised.message
    alarm.silenced = is_silenced(alarm.series)
    text = msgspec.json.encode(alarm).decode()
    return _AlarmRow(alarm.id, raised.number, alarm.series, alarm.watch, alarm.silenced, text, raised.plan, alarm.index)


def _write_rejects(cursor: Cursor, group: str, checkpoint: Checkpoint) -> None:
    if not (rejects := checkpoint.rejects):
        return
    if checkpoint.publishes_rejects:
        enqueue(cursor, group, "reject", [(reject.key, msgspec.json.encode(reject)) for reject in rejects])
    keep_examples(cursor, group, rejects)


def _write_tallies(cursor: Cursor, checkpoint: Checkpoint) -> None:
    counts = Counter(reject.reason for reject in checkpoint.rejects)
    latest = {reject.reason: reject.detail for reject in checkpoint.rejects}
    tallies = [("reject", str(reason), count, latest[reason]) for reason, count in counts.items()]
    tallies += [("incident", str(kind), *tally) for kind, tally in checkpoint.incidents.items()]
    for tally in tallies:
        count_in(cursor, checkpoint.claim.id, *tally)


def count_in(cursor: Cursor, partition: int, family: str, kind: str, count: int, detail: str) -> None:
    cursor.execute(
        """INSERT INTO tallies AS t (partition_id, family, kind, count, detail) VALUES (%s, %s, %s, %s, %s)
           ON CONFLICT (partition_id, family, kind) DO UPDATE
           SET count = t.count + excluded.count, detail = excluded.detail, last_at = now()""",
        (partition, family, kind, count, detail),
    )
