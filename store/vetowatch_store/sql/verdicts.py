"""Verdicts: what people have found alarms to be. `actions` records them with an acknowledgement."""

from typing import Literal, get_args

from msgspec import Struct

from vetowatch_store.search import matcher
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.series import Identity

Verdict = Literal["real", "expected", "noise"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
NOISY_DAYS = 7
_FEWEST_UNJUDGED = 3  # alarms, from which a series without the verdict "noise" is noisy
_MOST_NOISY = 1_000  # among which a search looks


class Noisy(Struct):
    """A series' alarms of the last seven days: those judged noise, and those with no verdict."""

    series: str
    noise: int
    unjudged: int


def judged_series(database: Database) -> set[Identity]:
    sql = """SELECT DISTINCT partition_id, number FROM verdicts JOIN alarms USING (group_name, id)
             WHERE group_name = %(group)s"""
    return {(row.partition_id, row.number) for row in database.query(sql)}


def noisiest(database: Database, search: str = "") -> list[Noisy]:
    rows = database.query(
        f"""SELECT * FROM (
                SELECT series, count(*) FILTER (WHERE verdict = 'noise') AS noise,
                       count(*) FILTER (WHERE verdict IS NULL) AS unjudged
                FROM alarms LEFT JOIN verdicts USING (group_name, id)
                WHERE group_name = %(group)s AND raised_at > now() - interval '{NOISY_DAYS} days'
                GROUP BY series) counts
            WHERE noise > 0 OR unjudged >= {_FEWEST_UNJUDGED} ORDER BY noise DESC, unjudged DESC, series
            LIMIT {_MOST_NOISY}"""
    )
    matches = matcher(search)
    return [Noisy(*row) for row in rows if matches(row.series)]
