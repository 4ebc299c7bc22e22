"""Report the diagnosis of the input partitions, and get round a consumer group that leaves some of them orphaned.

The group may have given them to a stranger with the same group id, to a dead member that the broker has failed to
expire, or to a worker whose Kafka client is stuck. Offsets and fencing are in Postgres, so the workers lose nothing by
meeting in another group: a *detour*. Each follows the highest that a running worker has taken.
"""

import math
from collections.abc import Mapping, Set

from vetowatch_store.changes import Where
from vetowatch_store.diagnosis import Partition, causes, diagnose, listed
from vetowatch_store.settings import KafkaSettings
from vetowatch_worker.service.logs import log

SOURCES = ("input", "group", "standstill")  # labels of the metric `problem`
_DETOUR_SECONDS = 300.0  # as long as Kafka would allow a takeover

_GROUP = (
    "Kafka has given {} to no working member of the group {}. List its members, and stop any that is not one of "
    "these workers. After five minutes they move to a new group."
)
_STANDSTILL = (
    "Reading has stood still at {}. Unless that is a takeover, which ends by itself, `vetowatch status` has the cause."
)


class Stalls:
    """One worker's view. `now` is on any steady clock."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka = kafka
        self.diagnosis, self.detour = diagnose({}, {}), 0
        self._inputs_since: dict[Where, float] = {}
        self._looked_at, self._outage_at = math.inf, -math.inf

    @property
    def group_id(self) -> str:
        return f"{self._kafka.group}.detour-{self.detour}" if self.detour else self._kafka.group_id

    def note_outage(self, now: float) -> None:
        """It is no reason for a detour, but what stays orphaned afterwards has waited since it began."""
        self._looked_at, self._outage_at = min(self._looked_at, now), now

    def follow(self, detour: int) -> None:
        if detour > self.detour:
            self.detour, self._inputs_since = detour, {}
            log.warning("The workers' group left partitions unread, so they now meet in the group %s.", self.group_id)

    def look(self, rows: Mapping[Where, Partition], inputs: Set[Where], own: Set[Where], now: float) -> dict[str, str]:
        """The problem, if any, of each of SOURCES."""
        since = min(self._looked_at, now)  # for an input that is new at this look
        self._inputs_since, self._looked_at = {where: self._inputs_since.get(where, since) for where in inputs}, now
        expected = {where: now - self._inputs_since[where] for where in inputs - own}
        self.diagnosis = found = diagnose(rows, expected)
        if found.unassigned and min(found.unclaimed_seconds, now - self._outage_at) > _DETOUR_SECONDS:
            self.follow(self.detour + 1)
        standing = inputs & found.standing
        return {
            "input": " ".join(causes({where: found.stalled[where] for where in own & found.stalled.keys()})),
            "group": _GROUP.format(listed(found.unassigned), self.group_id) if found.unassigned else "",
            "standstill": _STANDSTILL.format(listed(standing)) if standing else "",
        }
