"""The names that a rollup has, so that new ones are held to the same budget as new series."""

import math
import time
from collections.abc import Sequence

from vetowatch.rollups.definition import Rollup
from vetowatch_store.limits import Reason, RejectedError
from vetowatch_store.partials import unpack_memory
from vetowatch_store.sql import rollups
from vetowatch_store.sql.database import Database
from vetowatch_worker.memory.budget import Budget

_REFRESH_SECONDS = 60.0
_NAME_BYTES, _MEASURE_BYTES = 600, 300  # that a name takes in a worker that both feeds and closes its rollup
_COPIES = 4  # of its text


class KnownNames:
    """Those that the leaseholder remembers, and those that this worker has met lately."""

    def __init__(self, rollup: Rollup, budget: Budget, most: int) -> None:
        self._budget, self._most = budget, most
        self._overhead = _NAME_BYTES + _MEASURE_BYTES * len(rollup.measures)
        self._known, self._met = set[str](), set[str]()
        self._refreshed_at, self.bytes = -math.inf, 0

    def refresh(self, database: Database, rollup: int) -> None:
        """If that is due. A name that the leaseholder has forgotten then frees its room."""
        if time.monotonic() - self._refreshed_at > _REFRESH_SECONDS:
            self._known = self._met.union(unpack_memory(rollups.read_memory(database, rollup)).spans)
            self._met, self._refreshed_at = set(), time.monotonic()
            self.bytes = sum(map(self._size, self._known))

    def refuse(self, names: Sequence[str]) -> dict[str, RejectedError]:
        """Admit those that fit, in order. Returns the others."""
        refused: dict[str, RejectedError] = {}
        for name in () if self._met.issuperset(names) else dict.fromkeys(names):
            try:
                self._admit(name)
            except RejectedError as error:
                refused[name] = error.with_traceback(None)
        return refused

    def _admit(self, name: str) -> None:
        if name and name not in self._known:
            if len(self._known) >= self._most:
                raise RejectedError(
                    Reason.TOO_MANY_SERIES,
                    f"This rollup has {self._most:,} names already. {self._budget.culprit()} "
                    "Otherwise raise worker.max_series_per_partition.",
                )
            self._budget.claim(name, self._size(name))
            self.bytes += self._size(name)
            self._known.add(name)
        self._met.add(name)

    def _size(self, name: str) -> int:
        return self._overhead + _COPIES * len(name)
