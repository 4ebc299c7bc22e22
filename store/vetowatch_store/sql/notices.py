"""What one receiver has still to be told.

There is no queue to lose or overflow. An episode that changes is due until the receiver has taken its present state.
"""

from collections import defaultdict
from typing import NamedTuple

import msgspec
from msgspec import Struct

from vetowatch.episodes.names import Pattern
from vetowatch_store.changes import Incident
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.sql.attention import JudgedMember, of_episodes
from vetowatch_store.sql.checkpoints import count_in
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.episodes import decode_shape, messages_of

_QUIET_SECONDS, _LONGEST_SECONDS = 3, 15  # a notice waits until its episode stops changing, but no longer


class Told(Struct):
    """One notice that a receiver has had. These are stored as JSON."""

    episode: int  # as it was then; it may have merged since
    state: str
    pattern: Pattern = Pattern()
    of: int = 0
    labels: dict[str, str] = {}
    raised: float = 0.0
    sent: float = 0.0  # when it was first sent; once it has ended, when that was


class Case(NamedTuple):
    episode: EpisodeMessage
    parts: list[tuple[Pattern, int]]  # its groups' patterns, and their sizes in the fleet
    members: list[JudgedMember]
    told: list[Told]


class Draft(NamedTuple):
    """What to send of a case, what the receiver will then have been told, and in how many seconds it is due again."""

    items: list[object]
    told: list[Told]
    again: float | None = None


class Ledger:
    """`since` is when a worker first had this receiver in its settings, and `now` the database's time."""

    def __init__(self, database: Database, receiver: str) -> None:
        self._database, self._receiver = database, receiver
        self.since = self.now = 0.0

    def collect(self) -> bool:
        """Note the episodes that have changed. Returns whether any notice is due."""
        if not self.since:
            self._query("INSERT INTO receivers VALUES (%(group)s, %(receiver)s, 0) ON CONFLICT DO NOTHING")
        rows = self._query(
            f"""WITH own AS (SELECT version, since FROM receivers WHERE group_name = %(group)s AND id = %(receiver)s),
                changed AS (SELECT id, version FROM episodes
                            WHERE group_name = %(group)s AND version > (SELECT version FROM own)),
                seen AS (UPDATE receivers SET version = (SELECT max(version) FROM changed)
                         WHERE group_name = %(group)s AND id = %(receiver)s AND EXISTS (SELECT FROM changed)),
                noted AS (INSERT INTO notices AS n (receiver, episode, due_at, overdue_at)
                          SELECT %(receiver)s, id, now() + interval '{_QUIET_SECONDS} s',
                                 now() + interval '{_LONGEST_SECONDS} s' FROM changed
                          ON CONFLICT (receiver, episode) DO UPDATE SET due_at = least(excluded.due_at, n.overdue_at),
                              overdue_at = coalesce(n.overdue_at, excluded.overdue_at))
                SELECT extract(epoch FROM since)::float8 AS since, extract(epoch FROM now())::float8 AS now,
                       EXISTS (SELECT FROM notices WHERE receiver = %(receiver)s AND due_at <= now()) AS due FROM own"""
        )
        self.since, self.now, is_due = rows[0] if rows else (0.0, 0.0, False)  # none, once restored from a backup
        return bool(is_due)

    def reconsider(self) -> None:
        """Make due every episode whose members a silence that begins or ends may stop or start firing."""
        self._query(
            """UPDATE notices SET due_at = now() WHERE receiver = %(receiver)s AND overdue_at IS NULL AND episode IN (
                   SELECT episode FROM members m LEFT JOIN alarms USING (group_name, id)
                   WHERE m.group_name = %(group)s AND state <> 'recovered' AND ending IS NULL
                   AND (acknowledged_at IS NULL OR state = 'ongoing'))"""
        )

    def due(self, limit: int) -> list[Case]:
        """An episode that has merged waits for the one that took it in, and what was told of it goes with that."""
        with self._database.snapshot() as cursor:
            cursor.execute(
                """SELECT id, shape FROM notices JOIN episodes ON id = episode
                   WHERE receiver = %s AND due_at <= now() AND merged_into IS NULL ORDER BY due_at, id LIMIT %s""",
                (self._receiver, limit),
            )
            parts = {row.id: decode_shape(row.shape).parts for row in cursor.fetchall()}
            numbers = list(parts)
            told: dict[int, list[Told]] = defaultdict(list)
            cursor.execute(
                """SELECT coalesce(merged_into, id) AS root, told FROM episodes JOIN notices ON episode = id
                   WHERE receiver = %(receiver)s
                   AND (id = ANY(%(ids)s::bigint[]) OR merged_into = ANY(%(ids)s::bigint[]))""",
                {"receiver": self._receiver, "ids": numbers},
            )
            for row in cursor.fetchall():
                told[row.root] += msgspec.json.decode(row.told, type=list[Told])
            own = defaultdict(list)
            for member in of_episodes(cursor, self._database.group, numbers).members():
                own[member.episode].append(member)
            return [
                Case(found, parts[found.id], own[found.id], told[found.id])
                for found in messages_of(cursor, self._database, numbers)
            ]

    def has_waiting(self, besides: list[int]) -> bool:
        sql = """SELECT 1 FROM notices WHERE receiver = %(receiver)s AND due_at IS NOT NULL
                 AND episode <> ALL(%(ids)s::bigint[]) LIMIT 1"""
        return bool(self._query(sql, ids=besides))

    def withhold(self, case: Case, reason: str) -> bool:
        """Keep the reason with the episode, and count an incident. Returns false if that has been done before."""
        with self._database.transaction() as cursor:
            cursor.execute(
                "UPDATE notices SET withheld = %s WHERE receiver = %s AND episode = %s AND withheld IS NULL",
                (reason, self._receiver, case.episode.id),
            )
            if is_new := cursor.rowcount > 0:
                count_in(cursor, case.members[0].partition_id, "incident", str(Incident.NOTICE_WITHHELD), 1, reason)
        return is_new

    def record(self, results: list[tuple[Case, list[Told], float | None]]) -> None:
        """For each case: what has now been told, and in how many seconds it is due again."""
        self._query(
            """WITH merged AS (DELETE FROM notices WHERE receiver = %(receiver)s
                               AND episode IN (SELECT id FROM episodes WHERE merged_into = ANY(%(ids)s::bigint[])))
               UPDATE notices SET told = n.told, due_at = now() + n.again * interval '1 s', overdue_at = NULL
               FROM unnest(%(ids)s::bigint[], %(told)s::text[], %(again)s::float8[]) AS n (id, told, again)
               WHERE receiver = %(receiver)s AND episode = n.id""",
            ids=[case.episode.id for case, _, _ in results],
            told=[msgspec.json.encode(told).decode() for _, told, _ in results],
            again=[again for _, _, again in results],
        )

    def _query(self, sql: str, **parameters: object) -> list[tuple[float, float, bool]]:
        return self._database.query(sql, receiver=self._receiver, **parameters)
