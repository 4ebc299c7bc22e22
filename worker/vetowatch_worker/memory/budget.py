"""One budget for everything that the worker keeps for a name, be that a series' or any other.

Whoever is about to keep more calls `claim`, which may refuse. What exists already is never refused. Nothing is handed
back: whoever knows all the holders sets `used` to their total now and then.

Bytes are counted rather than measured, since a process that frees memory does not shrink, and since a restart must
come to the same total.
"""

import math
import time
from collections import deque
from collections.abc import Callable

from vetowatch_store.limits import Reason, RejectedError
from vetowatch_store.settings import WorkerSettings
from vetowatch_worker.memory.patterns import SAMPLE, Flood
from vetowatch_worker.memory.system import MB, memory_limit, private_bytes

NEARLY_FULL = 0.9  # of the room. The rest is kept for names that are not like those that filled it
_PRESSED = 0.85  # of the room, from which holders should let go of what they can
_WORKING_BYTES = 400 * MB  # for batches, checkpoints and caches; at most half of what the process has to spare
_BRINK = 0.95  # of the limit. A process that has really grown to this takes nothing new, whatever the count says
_NEWS = SAMPLE // 4  # names that are admitted before the pattern is looked for again
_REPORT_SECONDS = 60.0  # for which a refusal stays a problem


class Budget:
    """`limit` is the whole process's, of which `measure` tells how much is in use.

    Attributes:
        room: the bytes that may be kept for names.
        used: the bytes that are.
        reserved: those of them that rollups keep, which `recount` adds.
    """

    def __init__(self, limit: float = math.inf, measure: Callable[[], int] = lambda: 0) -> None:
        self._limit, self._measure = limit, measure
        spare = max(limit - measure(), 0)
        self.room, self.used = spare - min(spare / 2, _WORKING_BYTES), 0
        self.reserved = 0
        self._is_on_brink = False
        self._latest: deque[str] = deque(maxlen=SAMPLE)  # names that were admitted
        self._flood: Flood | None = None
        self._news = 0
        self._refused_at = -math.inf

    @classmethod
    def of_process(cls, settings: WorkerSettings) -> "Budget":
        """Call this once the process has warmed up, and before it holds any series."""
        return cls(memory_limit(settings), private_bytes)

    @property
    def is_pressed(self) -> bool:
        return self.used > _PRESSED * self.room

    def claim(self, name: str, size: int) -> None:
        """Take so many bytes for this name, or raise RejectedError."""
        total = self.used + size
        is_full = total > self.room or self._is_on_brink
        if is_full or (total > NEARLY_FULL * self.room and name in (self._newest() or ())):
            self._refused_at = time.monotonic()
            raise self.refusal()
        self.count(name, size)

    def refusal(self) -> RejectedError:
        return RejectedError(Reason.TOO_MANY_SERIES, self._shortage("has no room for new series"))

    def count(self, name: str, size: int) -> None:
        """Take them whether there is room or not, as for what was stored before."""
        self.used += size
        self._latest.append(name)
        self._news += 1

    def recount(self, used: int) -> None:
        self.used, self._is_on_brink = used + self.reserved, self._measure() > _BRINK * self._limit

    def problem(self) -> str | None:
        """For the operator, while it lasts."""
        if self.used > self.room:
            return self._shortage("holds more series than it has room for")
        is_refusing = time.monotonic() - self._refused_at < _REPORT_SECONDS
        return self._shortage("is refusing new series, and goes on with those that it has") if is_refusing else None

    def culprit(self) -> str:
        """A sentence that names the pattern of the latest names."""
        if not (flood := self._newest()):
            return "Check that nothing but what tells series apart goes into their names."
        return f"The newest names are like {flood}. If they hold an id, such as a request's, take it out."

    def _shortage(self, state: str) -> str:
        return (
            f"The worker {state} (its memory budget is {self._limit / MB:,.0f} MB). {self.culprit()} "
            "Otherwise add workers, or raise the container's memory limit or worker.memory_mb."
        )

    def _newest(self) -> Flood | None:
        if self._latest and (self._news >= _NEWS or not self._flood):
            self._flood, self._news = Flood(self._latest), 0
        return self._flood
