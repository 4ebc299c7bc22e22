"""How far one partition has come in event time.

A partition has *passed* a time once one of its records is `grace` later than that. From then on it takes no record for
a bucket that ends by that time. That depends only on its own records and their order, so a replay finds the same
records late. A bucket closes when every partition has passed its end, after which nothing can be added to it.

A partition that has been read to its end and gets nothing new is carried along by the clock: from its own newest
stamp, and after a quiet spell from the newest of any partition. It is never carried beyond the newest bucket that has a
record, so when a stalled pipeline sends its backlog, the later buckets are still open.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vetowatch.present.clock import EARLIEST
from vetowatch.rollups.partial import bucket_of, buckets_of
from vetowatch.runtime.arrays import Floats

AHEAD_SECONDS = 300.0  # by which a stamp may be ahead of its record's arrival, as clocks differ
_QUIET_SECONDS = 2.0  # longer than a producer in a hurry lets one partition fall behind another


class Front(NamedTuple):
    """The newest stamp, and when it was read."""

    stamp: float = -math.inf
    at: float = 0.0

    def carried_to(self, now: float) -> float:
        return self.stamp + (now - self.at) if now > self.at else -math.inf


class Watermark:
    def __init__(self, every: float, grace: float, passed: float, front: Front) -> None:
        self._every, self._grace = every, grace
        self.passed, self.front = max(passed, EARLIEST + every), front  # no bucket may start before the year 1
        self._seen: deque[tuple[float, Front]] = deque()  # the front of all partitions at each look since a record
        self._followed = Front()

    def advance(self, stamps: Floats, arrivals: Floats, now: float) -> tuple[NDArray[np.bool_], Floats]:
        """Which of these records are late, and how far each is behind the partition's time."""
        passed = np.maximum.accumulate(np.r_[self.passed, np.minimum(stamps, arrivals) - self._grace])
        is_late = buckets_of(stamps, self._every) < buckets_of(passed[:-1], self._every)
        self.passed = float(passed[-1])
        if not is_late.all():
            self._seen.clear()
            self._followed = Front()
            if (newest := float(stamps[~is_late].max())) > self.front.stamp:
                self.front = Front(newest, now)
        return is_late, passed[:-1] + self._grace - stamps

    def follow(self, overall: Front, read_to: float, now: float) -> None:
        """`read_to` is the time at which the partition last had no record that has not been read."""
        if not self._seen or now - self._seen[-1][0] >= _QUIET_SECONDS / 2:
            self._seen.append((now, overall))
        while self._seen and self._seen[0][0] + _QUIET_SECONDS <= read_to:
            self._followed = self._seen.popleft()[1]
        carried = max(self.front.carried_to(read_to), self._followed.carried_to(read_to))
        if carried > -math.inf:
            newest = bucket_of(max(self._followed.stamp, self.front.stamp), self._every)
            self.passed = max(self.passed, min(min(carried, read_to) - self._grace, (newest + 1) * self._every))
