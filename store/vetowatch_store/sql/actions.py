"""What operators do, each stored with who did it and when."""

import math
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from vetowatch import DataError
from vetowatch_store.diagnosis import SILENT_SECONDS
from vetowatch_store.errors import NotFoundError
from vetowatch_store.events import Ended
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.search import Dialect
from vetowatch_store.sql.alarms import AlarmFilter
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.outbox import enqueue_events
from vetowatch_store.sql.schema import HISTORY
from vetowatch_store.sql.series import SeriesKey, find_series, fits

_LONGEST_TEXT = 2_000


def acknowledge(database: Database, ids: Sequence[str], who: str, note: str) -> int:
    """Returns how many were not acknowledged yet. An earlier acknowledgement stands."""
    ids = [_text(alarm_id, "id").removeprefix("'") for alarm_id in ids]  # as an export marks text for a spreadsheet
    known = database.query("SELECT id FROM alarms WHERE group_name = %(group)s AND id = ANY(%(ids)s)", ids=ids)
    if unknown := set(ids) - {row.id for row in known}:
        raise NotFoundError(f"There is no alarm {min(unknown)!r}. `vetowatch alarms --json` shows the ids.")
    return _acknowledge(database, "group_name = %(group)s AND id = ANY(%(ids)s)", who, note, ids=ids)


def acknowledge_matching(database: Database, where: AlarmFilter, up_to: int, who: str, note: str) -> int:
    """`up_to` is the serial of the newest alarm that the operator has seen. Later ones stay open."""
    condition, parameters = where.sql(database)
    condition += " AND NOT silenced AND serial <= %(up_to)s"
    return _acknowledge(database, condition, who, note, up_to=up_to, **parameters)


def acknowledge_episode(
    database: Database, episode: EpisodeMessage, who: str, note: str, seen: float = math.inf
) -> int:
    """Members raised after `seen`, which the operator has not seen, stay open."""
    if episode.kind == "silent":
        database.query("UPDATE episodes SET acknowledged_at = now() WHERE id = %(id)s", id=episode.id)
        return episode.open
    condition = """group_name = %(group)s AND NOT silenced
                   AND id IN (SELECT id FROM members WHERE episode = %(episode)s AND raised <= %(seen)s)"""
    return _acknowledge(database, condition, who, note, episode=episode.id, seen=float(seen))


def _acknowledge(database: Database, condition: str, who: str, note: str, **parameters: Any) -> int:
    rows = database.query(
        f"""UPDATE alarms SET acknowledged_at = now(), acknowledged_by = %(who)s, note = %(note)s
            WHERE {condition} AND acknowledged_at IS NULL RETURNING 1""",
        who=_text(who, "name"),
        note=_text(note, "note"),
        **parameters,
    )
    return len(rows)


def request_reset(database: Database, key: SeriesKey, who: str) -> None:
    """The partition's owner applies it, at its next checkpoint."""
    with database.transaction() as cursor:
        found = [row for row in find_series(cursor, database.group, key) if fits(row, key)]
        if len(topics := sorted({row.topic for row in found})) > 1:
            raise DataError(f"{key.name!r} is on the topics {', '.join(topics)}. Choose one with --topic.")
        for series in found:
            cursor.execute(
                "INSERT INTO resets (partition_id, number, who) VALUES (%s, %s, %s)",
                (series.partition_id, series.number, _text(who, "name")),
            )


def reset_all(database: Database, identities: Sequence[tuple[int, int]], who: str) -> int:
    """Of these series, by partition and number, those that are still there. Returns how many."""
    rows = database.query(
        """INSERT INTO resets (partition_id, number, who) SELECT partition_id, number, %(who)s FROM series
           WHERE (partition_id, number) IN (SELECT * FROM unnest(%(partitions)s::int[], %(numbers)s::bigint[]))
           RETURNING 1""",
        who=_text(who, "name"),
        partitions=[partition for partition, _ in identities],
        numbers=[number for _, number in identities],
    )
    return len(rows)


def series_of(database: Database, episode: int) -> list[tuple[int, int]]:
    """An episode's series, by partition and number."""
    sql = "SELECT DISTINCT partition_id, number FROM members WHERE group_name = %(group)s AND episode = %(episode)s"
    return [(row.partition_id, row.number) for row in database.query(sql, episode=episode)]


def require_pattern(pattern: str) -> None:
    if not pattern.strip():
        raise DataError("The pattern is empty. Give a series' name, part of one, or a glob such as plant-7/*.")


def silence(database: Database, pattern: str, until: datetime, who: str, note: str, dialect: Dialect = "search") -> int:
    require_pattern(pattern)
    if until <= datetime.now(UTC):
        raise DataError(f"{until:%Y-%m-%d %H:%M %Z} has passed. Give a later time, or a length such as 2h.")
    rows = database.query(
        """INSERT INTO silences (group_name, pattern, until, who, note, dialect)
           VALUES (%(group)s, %(pattern)s, %(until)s, %(who)s, %(note)s, %(dialect)s) RETURNING id""",
        pattern=_text(pattern, "pattern"),
        until=until,
        who=_text(who, "name"),
        note=_text(note, "note"),
        dialect=dialect,
    )
    return int(rows[0].id)


def end_silence(database: Database, silence_id: int, who: str) -> None:
    if not database.query(
        """UPDATE silences SET until = now(), ended_by = %(who)s
           WHERE group_name = %(group)s AND id = %(id)s AND until > now() RETURNING 1""",
        id=silence_id,
        who=_text(who, "name"),
    ):
        raise NotFoundError(f"No silence number {silence_id} is in force. `vetowatch status` lists those that are.")


def forget_topic(database: Database, topic: str) -> int:
    """Delete the series and offsets of a topic that no worker reads. Returns how many series. Alarms stay."""
    with database.transaction() as cursor:
        partitions = cursor.execute(
            """DELETE FROM partitions WHERE group_name = %s AND topic = %s
               RETURNING id, checkpoint_at > now() - %s * interval '1 s' AS live""",
            (database.group, _text(topic, "topic"), SILENT_SECONDS),
        ).fetchall()
        if not partitions:
            raise NotFoundError(f"Nothing is stored of a topic {topic!r}. `vetowatch status` names the topics.")
        cursor.execute(  # one that is held up writes no checkpoints, and still needs the series
            "SELECT FROM workers WHERE group_name = %s AND %s = ANY(topics) AND seen_at > now() - interval '1 min'",
            (database.group, topic),
        )
        if cursor.rowcount or any(partition.live for partition in partitions):
            raise DataError(f"A worker still reads {topic}. Take it out of kafka.topics and restart the workers first.")
        cursor.execute(
            "SELECT partition_id, number, kind, index FROM members WHERE partition_id = ANY(%s) AND state = 'ongoing'",
            ([p.id for p in partitions],),
        )
        ended = [Ended(*row[:3], "settled", row[3], time.time()) for row in cursor.fetchall()]  # type: ignore[call-arg]
        enqueue_events(cursor, database.group, ended)
        kept = ("snapshots", "journal", "histograms", *HISTORY.values(), "pulses", "tallies", "resets", "watermarks")
        for table in (*kept, "series"):
            cursor.execute(f"DELETE FROM {table} WHERE partition_id = ANY(%s)", ([p.id for p in partitions],))
        return cursor.rowcount


def _text(value: str, what: str) -> str:
    if len(value) > _LONGEST_TEXT:
        raise DataError(f"The {what} has {len(value):,} characters. Keep it to {_LONGEST_TEXT:,}.")
    # Postgres stores neither NUL nor the stray surrogates that a mis-encoded argument arrives as.
    return value.replace("\0", "\ufffd").encode(errors="replace").decode()
