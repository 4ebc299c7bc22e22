"""The series that send nothing, as the grouper keeps them, and when to stop waiting for one."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from vetowatch_store.events import Cause, Ended, FellSilent
from vetowatch_store.formats import BUCKET, PULSE
from vetowatch_store.sql.database import Cursor

_AT_ONCE = 10_000


def note(cursor: Cursor, fallen: Sequence[FellSilent], ended: Sequence[Ended]) -> set[int]:
    """Returns the episodes with an alarm that is now over, or no longer is, since its series stopped or resumed."""
    latest = {(event.partition_id, event.number): event for event in fallen}.values()
    if latest:
        cursor.execute(
            """INSERT INTO silent_series (partition_id, number, index, gone_at)
               SELECT * FROM unnest(%s::int[], %s::bigint[], %s::bigint[], %s::float8[])
               ON CONFLICT (partition_id, number) DO UPDATE SET index = excluded.index, gone_at = excluded.gone_at""",
            (*_identities([*latest]), [e.index for e in latest], [e.raised_at + e.patience for e in latest]),
        )
    if back := [event for event in ended if event.kind == "silent"]:  # or retired
        cursor.execute(
            """DELETE FROM silent_series s USING unnest(%s::int[], %s::bigint[], %s::bigint[]) AS n (p, number, index)
               WHERE (s.partition_id, s.number) = (n.p, n.number) AND s.index <= n.index""",
            (*_identities(back), [e.index if e.alarm_index is None else e.alarm_index for e in back]),
        )
    if not (fallen or back):
        return set()
    cursor.execute(
        """SELECT DISTINCT episode FROM members WHERE state <> 'recovered' AND ending IS NULL AND kind = 'change'
           AND (partition_id, number) IN (SELECT * FROM unnest(%s::int[], %s::bigint[]))""",
        _identities([*fallen, *back]),
    )
    return {row.episode for row in cursor.fetchall()}


def give_up(cursor: Cursor, group: str, now: float) -> list[Ended]:
    """End all that is going on in the series whose key has moved to another partition, or that have gone."""
    causes: dict[tuple[int, int], Cause] = dict.fromkeys(_moved(cursor, group), "moved")
    cursor.execute(  # by the time to which its partition has been read, so that an outage makes nothing gone
        f"""SELECT partition_id, number FROM silent_series JOIN partitions ON id = partition_id
            WHERE group_name = %s AND gone_at < extract(epoch FROM caught_up_at)::float8 LIMIT {_AT_ONCE}""",
        (group,),
    )
    for partition, number in cursor.fetchall():
        causes.setdefault((partition, number), "gone")
    if not causes:
        return []
    cursor.execute(
        """UPDATE silent_series SET gone_at = NULL
           WHERE (partition_id, number) IN (SELECT * FROM unnest(%s::int[], %s::bigint[]))
           RETURNING partition_id, number, index""",
        tuple(map(list, zip(*causes, strict=True))),
    )
    return [
        Ended(partition, number, kind, "settled", index, now, cause=causes[partition, number])
        for partition, number, index in cursor.fetchall()
        for kind in ("change", "silent")
    ]


def _moved(cursor: Cursor, group: str) -> list[tuple[int, int]]:
    """Those whose name has since had records on another partition of their topic. One stray record does not count."""
    twins = cursor.execute(
        """SELECT s.partition_id, s.number, twin.partition_id AS twin_partition, twin.number AS twin_number
           FROM silent_series s JOIN series mine USING (partition_id, number)
           JOIN partitions own ON own.id = s.partition_id
           JOIN series twin ON twin.name = mine.name AND twin.partition_id <> own.id
           JOIN partitions other ON other.id = twin.partition_id
               AND (other.group_name, other.topic) = (own.group_name, own.topic)
           WHERE own.group_name = %s AND gone_at IS NOT NULL""",
        (group,),
    ).fetchall()

    @cache
    def last_seen(partition: int, block: int) -> dict[int, float]:
        cursor.execute("SELECT data FROM pulses WHERE partition_id = %s AND bucket = %s", (partition, block))
        pulses = np.frombuffer(b"".join(row.data for row in cursor.fetchall()), PULSE)
        return dict(pulses[pulses["count"] > 1][["number", "seen"]].tolist())

    def seen(partition: int, number: int) -> float:
        return last_seen(partition, number // BUCKET).get(number, np.nan)

    return [(row.partition_id, row.number) for row in twins if seen(*row[2:]) > seen(*row[:2])]


def _identities(events: Sequence[FellSilent | Ended]) -> tuple[list[int], list[int]]:
    return [event.partition_id for event in events], [event.number for event in events]
