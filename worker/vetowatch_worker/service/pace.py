"""When to checkpoint, and how many rows to apply at once.

Kafka is not polled while rows are applied, nor while a full checkpoint waits for the one before. So both must be short.
"""

import sys
from collections.abc import Sequence

from vetowatch_store.changes import Checkpoint

_URGENT_SECONDS = 0.05  # between checkpoints, while an alarm is waiting,
_URGENT_FACTOR = 2  # or in a backlog so many times as long as the last took, so that a storm leaves time for its rows
_MOST_BULKY = 1_000  # rejects and new series in one, each of which takes some kilobytes until it is written
_AIM_SECONDS = 0.5  # for a checkpoint at full speed
_SMALLEST, _LARGEST = 100_000, 500_000  # observations in one; larger ones write less in all
_MOST_EVENTS = 200  # alarms, and fits or reviews that were not deferred, between two polls


def most_rows(rows: int, events: int) -> int:
    """To apply next, when so many rows have just brought so many events. Few, while many series change together."""
    return max(_MOST_EVENTS * rows // events, _MOST_EVENTS) if events else sys.maxsize


class Pace:
    def __init__(self, interval: float) -> None:
        self._interval, self._full = interval, _LARGEST
        self._urgent = _URGENT_SECONDS

    def is_due(self, waited: float, pending: Sequence[Checkpoint], is_behind: bool) -> bool:
        urgent = self._urgent if is_behind else _URGENT_SECONDS
        return (
            waited >= self._interval
            or (waited >= urgent and any(part.alarms for part in pending))
            or self.is_full(pending)
        )

    def is_full(self, pending: Sequence[Checkpoint]) -> bool:
        bulky = sum(len(part.rejects) + part.created for part in pending)
        return sum(part.size for part in pending) >= self._full or bulky >= _MOST_BULKY

    def learn(self, done: Sequence[Checkpoint], seconds: float) -> None:
        """Size the next checkpoints by how long this one took. A small one is mostly overhead, and says nothing."""
        self._urgent = max(_URGENT_SECONDS, _URGENT_FACTOR * seconds)
        if (size := sum(part.size for part in done)) >= _SMALLEST:
            self._full = min(max(int(size * _AIM_SECONDS / seconds), _SMALLEST), _LARGEST)
