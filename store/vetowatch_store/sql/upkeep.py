"""What a worker does in the database besides checkpoints: say that it is alive, and tidy up."""

import json
from collections.abc import Sequence

from vetowatch_store.sql.backfills import KEPT_DAYS
from vetowatch_store.sql.database import Database

_MOST_ALARMS = 200_000


def heartbeat(
    database: Database,
    worker: str,
    partitions: int,
    rate: float,
    problems: list[str],
    topics: Sequence[str] = (),
    detour: int = 0,
) -> int:
    """Returns the highest detour that a running worker has taken."""
    rows = database.query(
        """INSERT INTO workers (id, group_name, partitions, rate, problems, topics, detour)
           VALUES (%(worker)s, %(group)s, %(partitions)s, %(rate)s, %(problems)s::jsonb, %(topics)s::text[], %(detour)s)
           ON CONFLICT (id) DO UPDATE SET partitions = excluded.partitions, rate = excluded.rate,
               problems = excluded.problems, topics = excluded.topics, detour = excluded.detour, seen_at = now()
           RETURNING greatest(detour, (SELECT max(detour) FROM workers
                                       WHERE group_name = %(group)s AND seen_at > now() - interval '1 min'))""",
        worker=worker,
        partitions=partitions,
        rate=rate,
        problems=json.dumps(problems, ensure_ascii=False),  # SQL_ASCII refuses escapes beyond ASCII
        topics=list(topics),
        detour=detour,
    )
    return int(rows[0][0])


def sign_off(database: Database, worker: str) -> None:
    database.query("DELETE FROM workers WHERE id = %(worker)s", worker=worker)


def namesakes(database: Database, partition: int, numbers: range) -> list[tuple[str, int]]:
    """Those of these series whose key is also on another partition of their topic, and that partition."""
    rows = database.query(
        """SELECT mine.name, other.partition FROM series mine
           JOIN partitions own ON own.id = mine.partition_id
           JOIN LATERAL (SELECT partition_id FROM series WHERE name = mine.name OFFSET 0) twin
               ON twin.partition_id <> own.id
           JOIN partitions other ON other.id = twin.partition_id
               AND (other.group_name, other.topic) = (own.group_name, own.topic)
           WHERE own.id = %(partition)s AND mine.number >= %(first)s AND mine.number < %(stop)s""",
        partition=partition,
        first=numbers.start,
        stop=numbers.stop,
    )
    return [(row.name, row.partition) for row in rows]


def pulse_counts(database: Database) -> dict[int, int]:
    """By partition."""
    return dict(database.query("SELECT partition_id, count(*) FROM pulses GROUP BY partition_id"))


def prune(database: Database, alarm_days: float, rollups: Sequence[str] = ()) -> None:
    """Delete what has aged out, but not these rollups. Rows that someone has locked wait for the next round."""
    old = "now() - %(days)s * interval '1 day'"
    own = "group_name = %(group)s"
    conditions = {
        "alarms": f"""{own} AND (raised_at < {old} OR serial <= (
            SELECT serial FROM alarms WHERE {own} ORDER BY serial DESC OFFSET {_MOST_ALARMS} LIMIT 1))""",
        "members": f"""{own} AND (raised < extract(epoch FROM {old})::float8 OR raised < (
            SELECT raised FROM members WHERE {own} AND state <> 'ongoing'
            ORDER BY raised DESC OFFSET {_MOST_ALARMS} LIMIT 1) AND state <> 'ongoing')""",
        "episodes": f"""{own} AND changed_at < now() - interval '1 hour'
            AND NOT EXISTS (SELECT FROM members WHERE episode = coalesce(merged_into, episodes.id))""",
        "acknowledged_spells": f"""{own} AND NOT EXISTS (SELECT FROM members m
            WHERE (m.group_name, m.id) = (acknowledged_spells.group_name, acknowledged_spells.id))""",
        "verdicts": f"""{own} AND NOT EXISTS (SELECT FROM alarms a
            WHERE (a.group_name, a.id) = (verdicts.group_name, verdicts.id))""",
        "overrides": f"{own} AND undone_at < {old}",
        "pauses": f"{own} AND until < {old} AND at < {old}",
        "notices": "NOT EXISTS (SELECT FROM episodes WHERE id = episode)",
        "silences": f"{own} AND until < {old}",
        "marks": f"{own} AND greatest(at, made_at) < {old}",
        "rejects": f"{own} AND at < {old}",
        "resets": f"applied_at < {old} AND partition_id IN (SELECT id FROM partitions WHERE {own})",
        "rollups": f"{own} AND name <> ALL(%(rollups)s) AND seen_at < {old}",
        "partials": "NOT EXISTS (SELECT FROM rollups r WHERE r.id = rollup_id)",
        "watermarks": "NOT EXISTS (SELECT FROM rollups WHERE id = rollup_id)",
        "backfills": f"{own} AND sent_at < now() - interval '{KEPT_DAYS} days'",
        "workers": f"{own} AND seen_at < now() - interval '1 hour'",
    }
    for table, condition in conditions.items():
        database.query(
            f"""DELETE FROM {table} WHERE ctid = ANY(ARRAY(
                    SELECT ctid FROM {table} WHERE {condition} LIMIT 5000 FOR UPDATE SKIP LOCKED))""",
            rollups=list(rollups),
            days=min(alarm_days, 36_500),
        )
