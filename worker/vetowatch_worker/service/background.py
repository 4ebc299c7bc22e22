"""Work beside the main loop, which it must never hold up: grouping episodes, notifying, and closing buckets."""

import threading
import time
from collections.abc import Callable

from vetowatch import VetowatchError
from vetowatch_worker.service.health import Health
from vetowatch_worker.service.logs import log

_RETRY_SECONDS = 2.0
_REST_FACTOR = 8  # after a step, the task rests for this many times the processor time that it took
_LONGEST_REST_SECONDS = 3.0


class NudgedThread(threading.Thread):
    """One that sleeps on `_wake`, and finishes its work once `_stopping` is set."""

    def __init__(self, name: str) -> None:
        super().__init__(name=name, daemon=True)
        self._wake, self._stopping = threading.Event(), threading.Event()

    def nudge(self) -> None:
        self._wake.set()

    def stop(self) -> None:
        self._stopping.set()
        self.nudge()


class BackgroundTask(NudgedThread):
    """Runs `step` for as long as it returns true, and again when nudged or after `seconds`. Failures are problems."""

    def __init__(
        self, name: str, step: Callable[[], bool], seconds: float | None, health: Health, rests: bool = True
    ) -> None:
        super().__init__(name)
        self._step, self._seconds, self._health = step, seconds, health
        self._rest_factor = _REST_FACTOR if rests else 0

    def run(self) -> None:
        while True:
            self._wake.clear()
            is_last, used = self._stopping.is_set(), time.thread_time()
            try:
                has_more = self._step()
            except Exception as error:
                self._fail(error)
                if self._stopping.wait(_RETRY_SECONDS):
                    return
                continue
            self._health.report(self.name, None)
            if is_last:
                return
            # While it computes, the main loop cannot. In a storm, fewer and larger steps also cost less in all.
            self._stopping.wait(min(self._rest_factor * (time.thread_time() - used), _LONGEST_REST_SECONDS))
            if not has_more:
                self._wake.wait(self._seconds)

    def _fail(self, error: Exception) -> None:
        is_foreseen = isinstance(error, VetowatchError)
        if not (is_foreseen or self.name in self._health.problems):
            log.exception("An unforeseen error in %s.", self.name)
        problem = str(error) if is_foreseen else f"An unforeseen error holds up {self.name}. Please report the log."
        self._health.report(self.name, problem, quietly=not self._health.ready)
