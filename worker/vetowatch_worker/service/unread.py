"""Notice partitions that no worker reads, though Kafka answers and this worker is in the group.

The group may have given them to a stranger with the same group id, to a dead member that the broker has failed to
expire, or to a worker whose Kafka client is stuck.
"""

import time
from collections.abc import Set

from vetowatch_store.sql.database import Database
from vetowatch_store.sql.pipeline import being_read, listed

PATIENCE = 60.0  # seconds; longer than the usual session timeouts and a takeover


class UnreadPartitions:
    def __init__(self, database: Database, group_id: str) -> None:
        self._database, self._group_id = database, group_id
        self._since: dict[tuple[str, int], float] = {}

    def start_over(self) -> None:
        """After an outage, which explains why nothing was read."""
        self._since = {}

    def problem(self, elsewhere: Set[tuple[str, int]]) -> str | None:
        """`elsewhere` has the input partitions that this worker does not hold."""
        now, unread = time.monotonic(), elsewhere and elsewhere - being_read(self._database)
        self._since = {where: self._since.get(where, now) for where in unread}
        if overdue := sorted(where for where, since in self._since.items() if now - since > PATIENCE):
            return (
                f"Kafka has given {listed(overdue)} to no working member for over a minute. List the members of the "
                f"group {self._group_id}, and stop any that is not one of these workers. If that does not help, "
                "restart the workers with a new kafka.consumer_group, which loses nothing."
            )
        return None
