"""Episodes, for people."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from vetowatch.episodes.names import Pattern
from vetowatch_store.errors import NotFoundError
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.search import matcher
from vetowatch_store.sql.database import Cursor, Database
from vetowatch_store.sql.members import COLUMNS, Member

_OPEN = "acknowledged_at IS NULL AND NOT a.silenced"
_OPEN_EPISODES = f"""SELECT episode FROM alarms a JOIN members USING (group_name, id)
    WHERE group_name = %(group)s AND {_OPEN}
    UNION SELECT episode FROM members m JOIN episodes e ON e.id = episode WHERE m.group_name = %(group)s
        AND m.kind = 'silent' AND m.state = 'ongoing' AND NOT silenced AND acknowledged_at IS NULL"""
_SHOW = {
    "all": "true",
    "open": f"id IN ({_OPEN_EPISODES})",
    **{state: f"state = '{state}'" for state in ("ongoing", "recovered", "settled")},
}
_SORT = {
    # Unacknowledged ones, those of several series first; then ongoing ones.
    "urgency": f"""CASE WHEN id IN ({_OPEN_EPISODES}) THEN 1 + ((shape::json ->> 4)::int > 1)::int ELSE 0 END DESC,
                   state = 'ongoing' DESC, id DESC""",
    "newest": "raised_at DESC, id DESC",
    "size": "size DESC, id DESC",
}
SHOWS, SORTS = tuple(_SHOW), tuple(_SORT)
_BINS = 60


class Shape(Struct, array_like=True):
    """An `Episode`'s own fields, and the patterns that explain its members."""

    at: float
    reach: float
    spacing: float
    name: str
    size: int
    scopes: list[Pattern]
    parts: list[tuple[Pattern, int]] = []


decode_shape = msgspec.json.Decoder(Shape).decode


class Bin(NamedTuple):
    start: float
    kind: str
    state: str
    members: int


def list_episodes(
    database: Database, search: str = "", show: str = "all", sort: str = "urgency", limit: int = 50, skip: int = 0
) -> tuple[list[EpisodeMessage], int]:
    """A page of those with a series that matches, and how many there are in all."""
    with database.snapshot() as cursor:
        names = {"group": database.group, "limit": limit, "skip": skip, "names": _matching(cursor, database, search)}
        where = f"group_name = %(group)s AND merged_into IS NULL AND {_SHOW[show]}"
        if search:
            where += " AND id IN (SELECT episode FROM members WHERE group_name = %(group)s AND series = ANY(%(names)s))"
        [(total,)] = cursor.execute(f"SELECT count(*) FROM episodes WHERE {where}", names).fetchall()
        cursor.execute(
            f"SELECT id FROM episodes WHERE {where} ORDER BY {_SORT[sort]} LIMIT %(limit)s OFFSET %(skip)s", names
        )
        return messages_of(cursor, database, [row.id for row in cursor.fetchall()]), total


def read_episode(database: Database, number: int) -> EpisodeMessage:
    """Or the one that it has merged into."""
    with database.snapshot() as cursor:
        cursor.execute(
            "SELECT coalesce(merged_into, id) FROM episodes WHERE group_name = %s AND id = %s",
            (database.group, number if 0 < number < 2**63 else 0),
        )
        if found := messages_of(cursor, database, [row[0] for row in cursor.fetchall()]):
            return found[0]
    raise NotFoundError(f"There is no episode {number}. `vetowatch episodes` lists those there are.")


def messages_of(cursor: Cursor, database: Database, numbers: Sequence[int]) -> list[EpisodeMessage]:
    cursor.execute(
        f"""SELECT message, CASE WHEN kind = 'change'
                THEN (SELECT count(*) FROM members m JOIN alarms a USING (group_name, id)
                      WHERE episode = e.id AND {_OPEN})
                ELSE (SELECT count(*) FROM members WHERE episode = e.id AND state = 'ongoing' AND NOT silenced
                      AND e.acknowledged_at IS NULL) END AS open
            FROM unnest(%s::bigint[]) WITH ORDINALITY AS u (id, rank) JOIN episodes e USING (id) ORDER BY rank""",
        (list(numbers),),
    )
    messages = []
    for row in cursor.fetchall():
        messages.append(message := msgspec.json.decode(row.message, type=EpisodeMessage))
        message.open, message.url = row.open, f"{database.dashboard_url}/episode?id={message.id}"
    return messages


def list_members(database: Database, episode: int, limit: int, skip: int = 0) -> tuple[list[Member], int]:
    """A page, the largest change first, and how many there are in all."""
    rows = database.query(
        f"""SELECT {COLUMNS}, count(*) OVER () FROM members WHERE episode = %(episode)s
            ORDER BY abs(percent) DESC NULLS LAST, series, id LIMIT %(limit)s OFFSET %(skip)s""",
        episode=episode,
        limit=limit,
        skip=skip,
    )
    if skip and not rows:
        return [], list_members(database, episode, 1)[1]
    return [Member(*row[:-1]) for row in rows], rows[0][-1] if rows else 0


def sample_members(database: Database, episode: int, limit: int) -> list[Member]:
    """Spread evenly over its names, and so over its groups."""
    rows = database.query(
        f"""SELECT {COLUMNS} FROM (SELECT *, row_number() OVER (ORDER BY series) - 1 AS rank, count(*) OVER () AS total
                                   FROM members WHERE episode = %(episode)s) m
            WHERE rank * %(limit)s %% total < %(limit)s ORDER BY rank""",
        episode=episode,
        limit=limit,
    )
    return [Member(*row) for row in rows]


def timeline(database: Database, search: str = "", hours: float = 24) -> tuple[list[Bin], float, float]:
    """Members by when they were raised, since the first within `hours`. Also the bins' width, and the present."""
    with database.snapshot() as cursor:
        names: dict[str, Any] = {"group": database.group, "hours": hours, "names": _matching(cursor, database, search)}
        recent = "group_name = %(group)s AND raised > extract(epoch FROM now())::float8 - 3600 * %(hours)s"
        cursor.execute(f"SELECT extract(epoch FROM now())::float8, min(raised) FROM members WHERE {recent}", names)
        now, first = cursor.fetchall()[0]
        width = next(w for w in (5, 15, 60, 300, 900, 1_800, 3_600 * hours) if w * _BINS > now - (first or now))
        cursor.execute(
            f"""SELECT floor(raised / %(width)s) * %(width)s, kind, state, count(*) FROM members
                WHERE {recent} {"AND series = ANY(%(names)s)" * bool(search)} GROUP BY 1, 2, 3 ORDER BY 1""",
            names | {"width": float(width)},
        )
        return list(map(Bin._make, cursor.fetchall())), width, now


def _matching(cursor: Cursor, database: Database, search: str) -> list[str]:
    if not search:
        return []
    cursor.execute("SELECT DISTINCT series FROM members WHERE group_name = %s", (database.group,))
    return list(filter(matcher(search), (row.series for row in cursor.fetchall())))
