"""Episodes, for people."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from vetowatch.episodes.names import Pattern
from vetowatch_store.errors import NotFoundError
from vetowatch_store.messages import Action, EpisodeMessage
from vetowatch_store.search import matcher
from vetowatch_store.sql.attention import JudgedMember, of_episodes, reading
from vetowatch_store.sql.database import Cursor, Database
from vetowatch_store.sql.marks import near_onsets
from vetowatch_store.sql.members import COLUMNS, Member
from vetowatch_store.sql.silences import in_force

_OPEN_EPISODES = "SELECT DISTINCT episode FROM attention WHERE is_open AND episode IS NOT NULL"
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
_MOST_ACTIONS = 20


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
    with reading(database) as attention:
        names = {"limit": limit, "skip": skip, "names": _matching(attention.cursor, database, search)}
        where = f"group_name = %(group)s AND merged_into IS NULL AND {_SHOW[show]}"
        if search:
            where += " AND id IN (SELECT episode FROM members WHERE group_name = %(group)s AND series = ANY(%(names)s))"
        [(total,)] = attention.query(f"SELECT count(*) FROM episodes WHERE {where}", **names)
        rows = attention.query(
            f"SELECT id FROM episodes WHERE {where} ORDER BY {_SORT[sort]} LIMIT %(limit)s OFFSET %(skip)s", **names
        )
        return messages_of(attention.cursor, database, [row.id for row in rows]), total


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
    rows = of_episodes(cursor, database.group, list(numbers)).query(
        """SELECT message, open, firing, acknowledged, silenced
           FROM unnest(%(episodes)s::bigint[]) WITH ORDINALITY AS u (id, rank) JOIN episodes USING (id)
           LEFT JOIN (SELECT episode AS id, count(*) FILTER (WHERE is_open) AS open,
                             count(*) FILTER (WHERE is_firing) AS firing,
                             count(*) FILTER (WHERE status = 'acknowledged') AS acknowledged,
                             count(*) FILTER (WHERE status = 'silenced') AS silenced
                      FROM attention GROUP BY episode) counts USING (id) ORDER BY rank"""
    )
    messages, marks = [], near_onsets(cursor, numbers)
    for text, *counts in rows:
        messages.append(message := msgspec.json.decode(text, type=EpisodeMessage))
        message.open, message.firing, message.acknowledged, message.silenced = (count or 0 for count in counts)
        message.summary = message.summary or message.change  # if it was last described before revision 0003
        message.mark = marks.get(message.id)
        message.url = f"{database.dashboard_url}/episode?id={message.id}"
    return messages


def list_members(database: Database, episode: int, limit: int, skip: int = 0) -> tuple[list[JudgedMember], int]:
    """A page, the largest change first, and how many there are in all."""
    with reading(database, "episode = %(episode)s", episode=episode) as attention:
        order = "ORDER BY abs(percent) DESC NULLS LAST, series, id LIMIT %(limit)s OFFSET %(skip)s"
        return attention.members(order, limit=limit, skip=skip), attention.query("SELECT count(*) FROM attention")[0][0]


def list_actions(database: Database, episode: int) -> list[Action]:
    """What people have done about it since it was raised, and the silences in force. The newest first."""
    with reading(database, "episode = %(episode)s", episode=episode) as attention:
        rows = attention.query(
            f"""SELECT 'acknowledged' AS kind, acknowledged_by, acknowledged_at, note, count(*) FROM attention
                WHERE acknowledged_at IS NOT NULL GROUP BY 2, 3, 4
                UNION ALL SELECT CASE WHEN retires THEN 'retired' ELSE 'reset' END, who, at, r.note,
                    count(DISTINCT r.id)
                FROM resets r JOIN attention a USING (partition_id, number)
                WHERE at > to_timestamp(raised) AND accepts IS NULL GROUP BY 1, 2, 3, 4
                ORDER BY 3 DESC LIMIT {_MOST_ACTIONS}"""
        )
        found = [Action(*row) for row in rows]
        if silences := in_force(attention.cursor, database.group):
            names = attention.names()
            found += [Action("silenced", s.who, s.at, s.note, sum(map(s.matches, names)), s.until) for s in silences]
    return sorted((action for action in found if action.count), key=lambda action: action.at, reverse=True)


def withheld(database: Database, episode: int) -> list[str]:
    """Why receivers were not told of it, or not of all of it."""
    sql = "SELECT DISTINCT withheld FROM notices WHERE episode = %(episode)s AND withheld IS NOT NULL ORDER BY 1"
    return [row.withheld for row in database.query(sql, episode=episode)]


def sample_members(database: Database, episode: int, limit: int) -> list[Member]:
    """Spread evenly over its names, and so over its groups."""
    rows = database.query(
        f"""SELECT {COLUMNS} FROM (SELECT *, row_number() OVER (ORDER BY series) - 1 AS rank, count(*) OVER () AS of
                                   FROM members WHERE episode = %(episode)s) m
            WHERE rank * %(limit)s %% m.of < %(limit)s ORDER BY rank""",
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
