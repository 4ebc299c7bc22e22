"""What operators do, each stored with who did it and when."""

import math
import re
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from vetowatch import DataError
from vetowatch_store.diagnosis import SILENT_SECONDS
from vetowatch_store.errors import NotFoundError
from vetowatch_store.events import Acknowledged, Ended
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.search import Dialect
from vetowatch_store.sql.alarms import AlarmFilter
from vetowatch_store.sql.attention import Attention
from vetowatch_store.sql.database import Cursor, Database
from vetowatch_store.sql.outbox import enqueue_events
from vetowatch_store.sql.schema import HISTORY
from vetowatch_store.sql.series import AMONG, Identity, SeriesKey, among, find_series, fits
from vetowatch_store.sql.verdicts import Verdict

_LONGEST_TEXT = 2_000
_LONGEST_MARK = 200
_LINK = re.compile(r'https?://(?![/\\])[^\x00-\x20\x7f<>|"]+', re.IGNORECASE)
_REPEAT_SECONDS = 10  # within which the same silence, asked for again, is a double click or a retry


def acknowledge(database: Database, ids: Sequence[str], who: str, note: str, verdict: Verdict | None = None) -> int:
    """Returns how many were not acknowledged yet. An earlier acknowledgement stands, but not an earlier verdict."""
    ids = [storable(alarm_id, "id").removeprefix("'") for alarm_id in ids]  # as an export marks text for a spreadsheet
    known = database.query("SELECT id FROM alarms WHERE group_name = %(group)s AND id = ANY(%(ids)s)", ids=ids)
    if unknown := set(ids) - {row.id for row in known}:
        raise NotFoundError(f"There is no alarm {min(unknown)!r}. `vetowatch alarms --json` shows the ids.")
    with database.transaction() as cursor:
        attention = Attention(cursor, database.group, "id = ANY(%(ids)s)", ids=ids)
        return _acknowledge(database, attention, "true", who, note, verdict)


def acknowledge_matching(
    database: Database, where: AlarmFilter, up_to: int, who: str, note: str, verdict: Verdict | None = None
) -> int:
    """`up_to` is the serial of the newest alarm that the operator has seen. Later ones stay open."""
    with database.transaction() as cursor:
        attention = Attention(cursor, database.group, "serial <= %(up_to)s", up_to=up_to)
        condition, parameters = where.sql(attention)
        return _acknowledge(database, attention, f"is_open AND {condition}", who, note, verdict, **parameters)


def acknowledge_episode(
    database: Database,
    episode: EpisodeMessage,
    who: str,
    note: str,
    seen: float = math.inf,
    verdict: Verdict | None = None,
) -> int:
    """Its open members, and for a verdict all. Those raised after `seen` were not seen, and stay as they are."""
    with database.transaction() as cursor:
        attention = Attention(cursor, database.group, "episode = %(episode)s", episode=episode.id)
        condition = "raised <= %(seen)s" if verdict else "is_open AND raised <= %(seen)s"
        return _acknowledge(database, attention, condition, who, note, verdict, seen=float(seen))


def acknowledge_members(
    database: Database, ids: Sequence[str], who: str, note: str, verdict: Verdict | None = None
) -> int:
    """Alarms and spells of silence, as a page has shown them."""
    with database.transaction() as cursor:
        attention = Attention(cursor, database.group, "id = ANY(%(ids)s::text[])", ids=[storable(i, "id") for i in ids])
        return _acknowledge(database, attention, "true", who, note, verdict)


def _acknowledge(
    database: Database,
    attention: Attention,
    condition: str,
    who: str,
    note: str,
    verdict: Verdict | None = None,
    **parameters: Any,
) -> int:
    parameters |= {"who": storable(who, "name"), "note": storable(note, "note")}
    if verdict:
        _judge(attention, condition, verdict=verdict, **parameters)
    rows = attention.query(
        f""", chosen AS (SELECT id, kind, episode FROM attention WHERE {condition} AND acknowledged_at IS NULL),
            of_alarms AS (UPDATE alarms SET acknowledged_at = now(), acknowledged_by = %(who)s, note = %(note)s
                WHERE group_name = %(group)s AND acknowledged_at IS NULL AND id IN (SELECT id FROM chosen)
                RETURNING id),
            of_spells AS (INSERT INTO acknowledged_spells SELECT %(group)s, id, now(), %(who)s, %(note)s FROM chosen
                WHERE kind = 'silent' ON CONFLICT DO NOTHING RETURNING id)
            SELECT episode, count(*) AS members
            FROM chosen JOIN (TABLE of_alarms UNION ALL TABLE of_spells) done USING (id) GROUP BY episode""",
        **parameters,
    )
    if episodes := [row.episode for row in rows if row.episode]:
        enqueue_events(attention.cursor, database.group, [Acknowledged(episodes)])
    return sum(row.members for row in rows)


def _judge(attention: Attention, condition: str, **parameters: Any) -> None:
    """Where a change was expected and goes on, its worker is asked to accept the new level."""
    attention.query(
        f""", chosen AS (SELECT * FROM attention WHERE {condition} AND kind = 'change'),
            accepted AS (INSERT INTO resets (partition_id, number, who, note, accepts)
                SELECT partition_id, number, %(who)s, %(note)s, max((message::json ->> 'index')::bigint) FROM chosen
                WHERE %(verdict)s = 'expected' AND state = 'ongoing' GROUP BY partition_id, number)
            INSERT INTO verdicts SELECT %(group)s, id, %(verdict)s, %(who)s, %(note)s FROM chosen
            ON CONFLICT (group_name, id) DO UPDATE SET verdict = excluded.verdict,
                judged_by = excluded.judged_by, reason = excluded.reason, judged_at = now()
            RETURNING 1""",
        **parameters,
    )


def identify(database: Database, key: SeriesKey) -> list[Identity]:
    """The series of that name on one topic, which may be on several of its partitions."""
    with database.transaction() as cursor:
        found = [row for row in find_series(cursor, database.group, key) if fits(row, key)]
    if len(topics := sorted({row.topic for row in found})) > 1:
        raise DataError(f"{key.name!r} is on the topics {', '.join(topics)}. Choose one with --topic.")
    return [(row.partition_id, row.number) for row in found]


def request_reset(database: Database, key: SeriesKey, who: str, note: str = "", everything: bool = False) -> None:
    reset_all(database, identify(database, key), who, note, everything)


def reset_all(
    database: Database, identities: Sequence[Identity], who: str, note: str = "", everything: bool = False
) -> int:
    """Of those that are still there. Their owners apply it at their next checkpoint. Returns how many."""
    with database.transaction() as cursor:
        return _request(cursor, identities, who, note, retires=False, everything=everything)


def retire(database: Database, identities: Sequence[Identity], who: str, note: str = "") -> int:
    """Likewise, delete them. Their alarms stay, and whoever retires a series has seen those."""
    with database.transaction() as cursor:
        attention = Attention(cursor, database.group, AMONG, **among(identities))
        _acknowledge(database, attention, "status <> 'closed'", who, note)
        return _request(cursor, identities, who, note, retires=True)


def _request(
    cursor: Cursor, identities: Sequence[Identity], who: str, note: str, retires: bool, everything: bool = False
) -> int:
    return cursor.execute(
        f"""INSERT INTO resets (partition_id, number, who, note, retires, everything)
           SELECT partition_id, number, %(who)s, %(note)s, %(retires)s, %(everything)s FROM series WHERE {AMONG}""",
        {
            "who": storable(who, "name"),
            "note": storable(note, "note"),
            "retires": retires,
            "everything": everything,
            **among(identities),
        },
    ).rowcount


def series_of(database: Database, episode: int) -> list[Identity]:
    sql = "SELECT DISTINCT partition_id, number FROM members WHERE group_name = %(group)s AND episode = %(episode)s"
    return [(row.partition_id, row.number) for row in database.query(sql, episode=episode)]


def require_pattern(pattern: str) -> None:
    if not pattern.strip():
        raise DataError("The pattern is empty. Give a series' name, part of one, or a glob such as plant-7/*.")


def silence(database: Database, pattern: str, until: datetime, who: str, note: str, dialect: Dialect = "search") -> int:
    require_pattern(pattern)
    if until <= datetime.now(UTC):
        raise DataError(f"{until:%Y-%m-%d %H:%M %Z} has passed. Give a later time, or a length such as 2h.")
    given = {"pattern": storable(pattern, "pattern"), "who": storable(who, "name"), "note": storable(note, "note")}
    with database.transaction() as cursor:
        cursor.execute("SELECT pg_advisory_xact_lock(hashtext(%s), 0)", (f"vetowatch silence {given['pattern']}",))
        cursor.execute(
            f"""WITH same AS (SELECT id FROM silences WHERE group_name = %(group)s AND until > now()
                    AND at > now() - interval '{_REPEAT_SECONDS} s'
                    AND (pattern, who, note, dialect) = (%(pattern)s, %(who)s, %(note)s, %(dialect)s)
                    AND abs(extract(epoch FROM until - %(until)s)) < {_REPEAT_SECONDS}),
                made AS (INSERT INTO silences (group_name, pattern, until, who, note, dialect)
                    SELECT %(group)s, %(pattern)s, %(until)s, %(who)s, %(note)s, %(dialect)s
                    WHERE NOT EXISTS (TABLE same) RETURNING id)
                TABLE same UNION ALL TABLE made""",
            given | {"group": database.group, "until": until, "dialect": dialect},
        )
        return int(cursor.fetchall()[0].id)


def end_silence(database: Database, silence_id: int, who: str) -> None:
    if not database.query(
        """UPDATE silences SET until = now(), ended_by = %(who)s
           WHERE group_name = %(group)s AND id = %(id)s AND until > now() RETURNING 1""",
        id=silence_id,
        who=storable(who, "name"),
    ):
        raise NotFoundError(f"No silence number {silence_id} is in force. `vetowatch status` lists those that are.")


def mark(database: Database, pattern: str, dialect: Dialect, at: datetime, text: str, url: str, who: str) -> int:
    require_pattern(pattern)
    if not (text := " ".join(text.split())) or len(text) > _LONGEST_MARK:
        raise DataError(f"A mark needs a text of 1 to {_LONGEST_MARK} characters, such as 'deploy v2.31'.")
    if url and not _LINK.fullmatch(url):
        raise DataError(
            "A mark's link must start with http:// or https://. Write its spaces and any of <>|\" %-encoded."
        )
    rows = database.query(
        """INSERT INTO marks (group_name, pattern, dialect, at, text, url, who)
           VALUES (%(group)s, %(pattern)s, %(dialect)s, %(at)s, %(text)s, %(url)s, %(who)s) RETURNING id""",
        pattern=storable(pattern, "pattern"),
        dialect=dialect,
        at=at,
        text=storable(text, "text"),
        url=storable(url, "link"),
        who=storable(who, "name"),
    )
    return int(rows[0].id)


def delete_mark(database: Database, mark_id: int) -> None:
    if not database.query("DELETE FROM marks WHERE group_name = %(group)s AND id = %(id)s RETURNING 1", id=mark_id):
        raise NotFoundError(f"There is no mark number {mark_id}. The dashboard's Marks page lists those there are.")


def forget_topic(database: Database, topic: str) -> int:
    """Delete the series and offsets of a topic that no worker reads. Returns how many series. Alarms stay."""
    with database.transaction() as cursor:
        partitions = cursor.execute(
            """DELETE FROM partitions WHERE group_name = %s AND topic = %s
               RETURNING id, checkpoint_at > now() - %s * interval '1 s' AS live""",
            (database.group, storable(topic, "topic"), SILENT_SECONDS),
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
            """SELECT partition_id, number, kind, index FROM members
               WHERE partition_id = ANY(%(ids)s) AND ending IS NULL
               UNION SELECT partition_id, number, 'silent', index FROM silent_series
               WHERE partition_id = ANY(%(ids)s)""",
            {"ids": [p.id for p in partitions]},
        )
        ended = [
            Ended(partition, number, kind, "settled", index, time.time(), cause="retired")
            for partition, number, kind, index in cursor.fetchall()
        ]
        enqueue_events(cursor, database.group, ended)
        state = ("snapshots", "journal", "deferred", "histograms", *HISTORY.values(), "pulses")
        for table in (*state, "tallies", "resets", "watermarks", "series"):
            cursor.execute(f"DELETE FROM {table} WHERE partition_id = ANY(%s)", ([p.id for p in partitions],))
        return cursor.rowcount


def storable(value: str, what: str) -> str:
    if len(value) > _LONGEST_TEXT:
        raise DataError(f"The {what} has {len(value):,} characters. Keep it to {_LONGEST_TEXT:,}.")
    # Postgres stores neither NUL nor the stray surrogates that a mis-encoded argument arrives as.
    return value.replace("\0", "\ufffd").encode(errors="replace").decode()
