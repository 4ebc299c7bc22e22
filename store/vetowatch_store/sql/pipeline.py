"""The state of the pipeline itself: workers, lag, rejects and incidents."""

import math
from typing import Any, NamedTuple

from vetowatch.present.clock import duration
from vetowatch_store.changes import Where
from vetowatch_store.diagnosis import SILENT_SECONDS, Diagnosis, Partition, causes, diagnose, listed
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.rollups import Report, reports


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
    outbox: int
    rejects: list[Tally]
    incidents: list[Tally]
    problems: list[str]  # reasons not to trust a calm fleet
    reported: list[str]  # those of them that the workers themselves have met
    rollups: list[Report]


def read_pipeline(database: Database) -> Pipeline:
    names = {"group": database.group, "silent": SILENT_SECONDS}
    with database.snapshot() as cursor:
        workers = cursor.execute(
            """SELECT rate, problems, topics FROM workers
               WHERE group_name = %(group)s AND seen_at > now() - %(silent)s * interval '1 s'""",
            names,
        ).fetchall()
        tallies = cursor.execute(
            """SELECT DISTINCT ON (family, kind) family, kind, sum(count) OVER (PARTITION BY family, kind)::bigint,
                      detail, topic || '[' || partition || ']', extract(epoch FROM now() - last_at)::float8
               FROM tallies JOIN partitions ON id = partition_id WHERE group_name = %(group)s
               ORDER BY family, kind, last_at DESC""",
            names,
        ).fetchall()
        [(outbox,)] = cursor.execute("SELECT count(*) FROM outbox WHERE group_name = %(group)s", names).fetchall()
    partitions = read_partitions(database)
    # A topic that nobody reads any more, and that has no series left, is no cause for concern.
    diagnosis = diagnose(partitions, {where: math.inf for where, own in partitions.items() if own.has_series})
    reported = sorted({*causes(diagnosis.stalled), *(problem for worker in workers for problem in worker.problems)})
    rollups = reports(database) if workers else []
    return Pipeline(
        workers=len(workers),
        partitions=len(partitions),
        rate=sum(worker.rate for worker in workers),
        lag=sum(partition.lag for partition in partitions.values()),
        outbox=outbox,
        rejects=[Tally(*row[1:]) for row in tallies if row.family == "reject"],
        incidents=[Tally(*row[1:]) for row in tallies if row.family == "incident"],
        problems=_problems(workers, partitions, diagnosis, reported) + [own.problem for own in rollups if own.problem],
        reported=reported,
        rollups=rollups,
    )


def read_partitions(database: Database) -> dict[Where, Partition]:
    rows = database.query(
        """SELECT topic, partition, state, cause, lag, EXISTS (SELECT FROM series WHERE partition_id = id),
                  date_part('epoch', now() - state_at) AS state_age,
                  date_part('epoch', now() - progress_at) AS progress_age,
                  date_part('epoch', now() - checkpoint_at) AS checkpoint_age,
                  coalesce(date_part('epoch', now() - caught_up_at), 0) AS caught_up_age
           FROM partitions WHERE group_name = %(group)s"""
    )
    return {(topic, number): Partition(*rest) for topic, number, *rest in rows}


def _problems(
    workers: list[Any], partitions: dict[Where, Partition], found: Diagnosis, reported: list[str]
) -> list[str]:
    if not workers:
        ages = [partition.checkpoint_age for partition in partitions.values()]
        newest = f" The newest data is {duration(min(ages))} old." if ages else ""
        return [
            f"No worker is running, or none can write here, so nothing is being monitored.{newest} "
            "Start `vetowatch worker`, or run `vetowatch check`."
        ]
    if found.orphaned:
        age = max(partitions[where].checkpoint_age for where in found.orphaned)
        dropped = {topic for topic, _ in found.orphaned}.difference(*(worker.topics for worker in workers))
        remedy = f" If the topic {min(dropped)} is gone for good, run `vetowatch forget` on it." if dropped else ""
        return [*reported, f"No worker is reading {listed(found.orphaned)}. That data is {duration(age)} old.{remedy}"]
    if found.behind and not reported:
        late = [partitions[where] for where in found.behind]
        return [
            f"The workers are {sum(p.lag for p in late):,} records behind, and were last up to date "
            f"{duration(max(p.caught_up_age for p in late))} ago. If this grows, add workers."
        ]
    return reported
