"""Notice partitions that no worker reads, though Kafka answers and this worker is in the group, and get round them.

The group may have given them to a stranger with the same group id, to a dead member that the broker has failed to
expire, or to a worker whose Kafka client is stuck. Offsets and fencing are in Postgres, so the workers lose nothing by
meeting in another group: a *detour*. Each follows the highest that a running worker has taken.
"""

import math
import time
from collections.abc import Set

from vetowatch_store.settings import KafkaSettings
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.pipeline import being_read, claims, listed
from vetowatch_worker.service.logs import log

PATIENCE = 40.0  # seconds; with the 10 s that it takes to notice, longer than the usual session timeouts
_DETOUR_SECONDS = 300.0  # as long as Kafka would allow a takeover


class UnreadPartitions:
    def __init__(self, database: Database, kafka: KafkaSettings) -> None:
        self._database, self._kafka = database, kafka
        self._since: dict[tuple[str, int], float] = {}
        self._claims, self._claimed_at = 0, 0.0
        self._outage_at = math.inf  # of one since which not everything has been read
        self.detour = 0

    @property
    def group_id(self) -> str:
        return f"{self._kafka.group}.detour-{self.detour}" if self.detour else self._kafka.group_id

    @property
    def are_none(self) -> bool:
        return not self._since

    def start_over(self) -> None:
        """After an outage. It is no reason for a detour, but what stays unread has waited since it began."""
        self._since, self._outage_at = {}, min(self._outage_at, time.monotonic())

    def follow(self, detour: int) -> None:
        if detour > self.detour:
            self.detour, self._since = detour, {}
            log.warning("The workers' group left partitions unread, so they now meet in the group %s.", self.group_id)

    def problem(self, elsewhere: Set[tuple[str, int]]) -> str | None:
        """`elsewhere` has the input partitions that this worker does not hold."""
        now, unread = time.monotonic(), elsewhere and elsewhere - being_read(self._database)
        self._since = {where: self._since.get(where, now) for where in unread}
        if unread and (count := claims(self._database, unread)) != self._claims:
            self._claims, self._claimed_at = count, now
        self._outage_at = self._outage_at if unread else math.inf
        overdue = sorted(where for where, since in self._since.items() if now - min(since, self._outage_at) > PATIENCE)
        if not overdue:
            return None
        problem = (
            f"Kafka has given {listed(overdue)} to no working member of the group {self.group_id}. "
            "List its members, and stop any that is not one of these workers. "
            "After five minutes they move to a new group."
        )
        # Partitions that workers keep claiming, and failing on, would fare no better in another group.
        if now - max(min(self._since.values()), self._claimed_at) > _DETOUR_SECONDS:
            self.follow(self.detour + 1)
        return problem
