"""The state of the pipeline itself: workers, lag, rejects and incidents."""

from collections.abc import Sequence, Set
from typing import Any, NamedTuple

from vetowatch.clock import duration
from vetowatch_store.sql.database import Database

_SILENT_SECONDS = 10  # without a heartbeat or a checkpoint
_BEHIND_SECONDS = 30


class Tally(NamedTuple):
    kind: str
    total: int
    detail: str  # of the latest
    where: str
    age: float


class Pipeline(NamedTuple):
    workers: int
    partitions: int
    rate: float  # observations a second
    lag: int  # records
    open_alarms: int
    outbox: int
    rejects: list[Tally]
    incidents: list[Tally]
    problems: list[str]  # reasons not to trust a calm fleet
    reported: list[str]  # those of them that the workers themselves have met


def read_pipeline(database: Database) -> Pipeline:
    names = {"group": database.group, "silent": _SILENT_SECONDS}
    with database.snapshot() as cursor:
        workers = cursor.execute(
            """SELECT rate, problems, topics FROM workers
               WHERE group_name = %(group)s AND seen_at > now() - %(silent)s * interval '1 s'""",
            names,
        ).fetchall()
        partitions = cursor.execute(
            """SELECT topic, partition, lag, extract(epoch FROM now() - checkpoint_at)::float8 AS age,
                      extract(epoch FROM now() - caught_up_at)::float8 AS behind,
                      EXISTS (SELECT FROM series WHERE partition_id = id) AS has_series
               FROM partitions WHERE group_name = %(group)s ORDER BY topic, partition""",
            names,
        ).fetchall()
        tallies = cursor.execute(
            """SELECT DISTINCT ON (family, kind) family, kind, sum(count) OVER (PARTITION BY family, kind)::bigint,
                      detail, topic || '[' || partition || ']', extract(epoch FROM now() - last_at)::float8
               FROM tallies JOIN partitions ON id = partition_id WHERE group_name = %(group)s
               ORDER BY family, kind, last_at DESC""",
            names,
        ).fetchall()
        open_alarms, outbox = cursor.execute(
            """SELECT count(*) AS open, (SELECT count(*) FROM outbox WHERE group_name = %(group)s) AS waiting
               FROM alarms WHERE group_name = %(group)s AND acknowledged_at IS NULL AND NOT silenced""",
            names,
        ).fetchall()[0]
    reported = sorted({problem for worker in workers for problem in worker.problems})
    return Pipeline(
        workers=len(workers),
        partitions=len(partitions),
        rate=sum(worker.rate for worker in workers),
        lag=sum(partition.lag for partition in partitions),
        open_alarms=open_alarms,
        outbox=outbox,
        rejects=[Tally(*row[1:]) for row in tallies if row.family == "reject"],
        incidents=[Tally(*row[1:]) for row in tallies if row.family == "incident"],
        problems=_problems(workers, partitions, reported),
        reported=reported,
    )


def _problems(workers: list[Any], partitions: list[Any], reported: list[str]) -> list[str]:
    if not workers:
        age = f" The newest data is {duration(min(p.age for p in partitions))} old." if partitions else ""
        return [
            f"No worker is running, or none can write here, so nothing is being monitored.{age} "
            "Start `vetowatch worker`, or run `vetowatch check`."
        ]
    problems = list(reported)
    # A topic that nobody reads any more, and that has no series left, is no cause for concern.
    if orphans := [p for p in partitions if p.age > _SILENT_SECONDS and p.has_series]:
        dropped = {p.topic for p in orphans}.difference(*(worker.topics for worker in workers))
        problems.append(
            f"No worker is reading {listed([(p.topic, p.partition) for p in orphans])}. "
            f"That data is {duration(max(p.age for p in orphans))} old."
            + (f" If the topic {min(dropped)} is gone for good, run `vetowatch forget` on it." if dropped else "")
        )
    elif not problems and (late := [p for p in partitions if p.lag and (p.behind or 0) > _BEHIND_SECONDS]):
        problems.append(
            f"The workers are {sum(p.lag for p in late):,} records behind, and were last up to date "
            f"{duration(max(p.behind for p in late))} ago. If this grows, add workers."
        )
    return problems


def being_read(database: Database) -> set[tuple[str, int]]:
    """The partitions, by topic and number, for which some worker is writing checkpoints."""
    return set(
        database.query(
            f"""SELECT topic, partition FROM partitions
                WHERE group_name = %(group)s AND checkpoint_at > now() - interval '{_SILENT_SECONDS} s'"""
        )
    )


def positions(database: Database) -> dict[tuple[str, int], tuple[int | None, float | None]]:
    """By topic and number: the next offset, and the seconds since the partition was up to date, if it ever was."""
    rows = database.query(
        """SELECT topic, partition, next_offset, extract(epoch FROM now() - caught_up_at)::float8 AS behind
           FROM partitions WHERE group_name = %(group)s"""
    )
    return {(row.topic, row.partition): (row.next_offset, row.behind) for row in rows}


def claims(database: Database, partitions: Set[tuple[str, int]]) -> int:
    """How often these partitions, by topic and number, have been claimed in all."""
    rows = database.query("SELECT topic, partition, ownership FROM partitions WHERE group_name = %(group)s")
    return sum(row.ownership for row in rows if (row.topic, row.partition) in partitions)


def listed(partitions: Sequence[tuple[str, int]]) -> str:
    more = f" and {len(partitions) - 3} more" if len(partitions) > 3 else ""
    return ", ".join(f"{topic}[{number}]" for topic, number in partitions[:3]) + more


def latest_rejects(database: Database, limit: int) -> list[Any]:
    return database.query(
        """SELECT id, at, topic, partition, record_offset, reason, detail, series, excerpt FROM rejects
           WHERE group_name = %(group)s ORDER BY id DESC LIMIT %(limit)s""",
        limit=limit,
    )
