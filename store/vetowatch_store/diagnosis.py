"""Which partitions do not advance, and why.

An owner stores each partition's state with every checkpoint. `diagnose` is a pure function of those rows, so the
workers' /readyz and metrics, `vetowatch status` and the dashboard's banner all judge by the same rules.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

from vetowatch_store.changes import PartitionState, Where

SILENT_SECONDS = 10  # without a checkpoint or a heartbeat, after which a worker counts as gone
STALL_SECONDS = 30.0  # in one state without progress, after which that state is given as the cause
UNASSIGNED_SECONDS = 40.0  # as an orphan; with SILENT_SECONDS, longer than Kafka's usual session timeouts
STANDSTILL_SECONDS = 45.0  # without progress under any owner; longer than an owner takes to name the cause
BEHIND_SECONDS = 30.0  # with lag, since a partition was last read to its end
HOLDING_SECONDS = 10.0  # since a partition was last read to its end, after which a rollup that waits for it says so

OPEN_TRANSACTION = (
    "Records wait behind a producer's open transaction. End it or that producer; "
    "`kafka-transactions.sh describe-producers` names it."
)
_STALLS = {
    PartitionState.LOADING: "Still loading the series of {} from Postgres.",
    PartitionState.HELD_BACK: "Stopped at {}: " + OPEN_TRANSACTION,
    PartitionState.READING: "Stopped at {}: Kafka delivers nothing. Check that there is a leader, and that this "
    "worker can reach it. If the worker is far behind on its other partitions, add workers.",
}


class Partition(NamedTuple):
    """As it is stored. An age is the seconds since something last happened, on the database's clock."""

    state: PartitionState
    cause: str | None  # of being blocked
    lag: int
    has_series: bool
    state_age: float  # it was claimed, or changed state
    progress_age: float  # its offset moved, or it was read to its end
    checkpoint_age: float
    caught_up_age: float  # it was read to its end; 0 if it never was


class Diagnosis(NamedTuple):
    stalled: dict[Where, Partition]  # its owner is at work, and its state says why it does not advance
    orphaned: set[Where]  # it has no owner
    unassigned: set[Where]  # orphaned for longer than a rebalance takes, so Kafka's group has failed it
    unclaimed_seconds: float  # for which there have been orphans, and no worker has even tried to take one over
    standing: set[Where]  # no progress for long. A new owner does not reset this, as it does the state
    behind: set[Where]  # it has had lag for long


def diagnose(partitions: Mapping[Where, Partition], expected: Mapping[Where, float]) -> Diagnosis:
    """`expected` has the partitions that should have an owner, and for how many seconds the caller has known that."""
    owned = {where: own for where, own in partitions.items() if own.checkpoint_age <= SILENT_SECONDS}
    orphaned_for = {where: seconds for where, seconds in expected.items() if where not in owned}
    last_claim = math.inf
    for where in orphaned_for.keys() & partitions.keys():  # the others have never had an owner
        orphaned_for[where] = min(orphaned_for[where], partitions[where].checkpoint_age - SILENT_SECONDS)
        last_claim = min(last_claim, partitions[where].state_age)
    return Diagnosis(
        stalled={where: own for where, own in owned.items() if _is_stalled(own)},
        orphaned=set(orphaned_for),
        unassigned={where for where, seconds in orphaned_for.items() if seconds > UNASSIGNED_SECONDS},
        unclaimed_seconds=min(max(orphaned_for.values(), default=0.0), last_claim),
        standing={where for where, own in partitions.items() if own.progress_age > STANDSTILL_SECONDS},
        behind={where for where, own in owned.items() if own.lag and own.caught_up_age > BEHIND_SECONDS},
    )


def _is_stalled(partition: Partition) -> bool:
    waited = min(partition.state_age, partition.progress_age)
    return partition.state == PartitionState.BLOCKED or waited > STALL_SECONDS


def causes(stalled: Mapping[Where, Partition]) -> list[str]:
    """A sentence for each."""
    alike = defaultdict(list)
    for where, partition in stalled.items():
        alike[partition.state, partition.cause].append(where)
    return [
        f"Stopped at {listed(partitions)}: {cause}" if cause else _STALLS[state].format(listed(partitions))
        for (state, cause), partitions in alike.items()
    ]


class Standing(NamedTuple):
    """Of one partition in one rollup. An age is in seconds."""

    passed: float | None  # see `Watermark`; None until an owner has written it
    carried: float | None  # its newest stamp, plus the time since that was read
    silent_age: float | None  # since an owner wrote those
    owned_age: float  # since it was claimed or checkpointed
    caught_up_age: float
    lag: int
    state: PartitionState
    cause: str | None


def held_back(
    rollup: str, standings: Mapping[Where, Standing | None], due: float, grace: float
) -> tuple[set[Where], str | None]:
    """The partitions that keep a bucket open beyond its time, and a sentence about them. It ends at `due`."""
    if not any(own and (own.carried or -math.inf) - grace >= due for own in standings.values()):
        return set(), None
    holders = defaultdict(list)
    for where, own in standings.items():
        if reason := _why_holding(own, due):
            holders[reason].append(where)
    said = " ".join(f"{listed(partitions)}: {reason}" for reason, partitions in holders.items())
    every_holder = {where for partitions in holders.values() for where in partitions}
    return every_holder, f"The rollup {rollup} is held back by {said}" if said else None


def _why_holding(own: Standing | None, due: float) -> str | None:
    if own and own.passed is not None and own.passed >= due:
        return None
    if own is None or own.owned_age > SILENT_SECONDS:
        return "No worker is reading there."
    if own.caught_up_age > HOLDING_SECONDS:
        behind = "Records there have not been read yet. If this lasts, add workers."
        return own.cause or (OPEN_TRANSACTION if own.state == PartitionState.HELD_BACK else behind)
    if own.state != PartitionState.LOADING and (own.silent_age is None or own.silent_age > HOLDING_SECONDS):
        return "The worker there does not have this rollup. Give all workers the same settings."
    return None


def listed(partitions: Collection[Where], most: int = 3) -> str:
    more = f" and {len(partitions) - most} more" if len(partitions) > most else ""
    return ", ".join(f"{topic}[{number}]" for topic, number in sorted(partitions)[:most]) + more
