"""Notice partitions that stand still, from what Postgres holds and whoever owns them.

Only a partition's owner knows the cause, and that knowledge is lost when the partition changes hands. This report
outlasts it, so that the workers do not look well in between.
"""

import math
import time
from collections.abc import Set

from vetowatch_store.sql.database import Database
from vetowatch_store.sql.pipeline import listed, positions

PATIENCE = 45.0  # seconds; longer than an owner takes to name the cause


class Standstill:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._seen: dict[tuple[str, int], tuple[int | None, float]] = {}  # an offset, and a time before it got there
        self._looked_at = -math.inf

    def problem(self, inputs: Set[tuple[str, int]]) -> str | None:
        now, standing = time.monotonic(), []
        for where, (offset, behind) in positions(self._database).items():
            # A backlog is no standstill, so long as the offset moves.
            before, moved_at = self._seen.get(where, (offset, now if behind is None else -math.inf))
            moved_at = moved_at if offset == before else self._looked_at
            self._seen[where] = (offset, moved_at)
            if where in inputs and min(now - moved_at, math.inf if behind is None else behind) > PATIENCE:
                standing.append(where)
        self._looked_at = now
        if not standing:
            return None
        return (
            f"Reading has stood still at {listed(sorted(standing))}. Unless that is a takeover, which ends by itself, "
            "`vetowatch status` has the cause."
        )
