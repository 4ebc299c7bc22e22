"""Holds a deployment to the rule that whenever work has stood still for long, some worker says why."""

import threading
import time
from contextlib import suppress

from tests.services.deployment import fetch
from vetowatch_store.errors import UnavailableError
from vetowatch_store.sql import outbox


class Watchdog(threading.Thread):
    """It watches each partition and each kind of message on its own, so that one cannot cover for another."""

    def __init__(self, deployment, seconds=60):
        super().__init__(daemon=True)
        self._deployment, self._seconds, self._closing = deployment, seconds, threading.Event()
        self.explained, self.unexplained = [], []  # a reason, or what waited, for each stall
        self._has_failed = True

    def verify(self):
        self._closing.set()
        self.join()
        assert not self._has_failed, "the watchdog died"
        assert not self.unexplained, f"stood still for {self._seconds} s, and no worker said why: {self.unexplained[0]}"

    def run(self):
        since, was_stalled = {}, False
        while not self._closing.wait(0.5):
            since = {what: since.get(what, time.monotonic()) for what in self._waiting()}
            if stalled := [what for what, at in since.items() if time.monotonic() - at > self._seconds]:
                reasons = self._reasons()
                if not reasons and set(stalled) & self._waiting():
                    self.unexplained.append((time.strftime("%X"), stalled))
                elif reasons and not was_stalled:
                    self.explained.append(reasons[0])
            was_stalled = bool(stalled)
        self._has_failed = False

    def _waiting(self):
        """Each thing that has work ahead of it, with how far it has come."""
        try:
            offsets, depths = self._deployment.offsets(), outbox.depths(self._deployment.database)
        except UnavailableError:
            return {"Postgres"}
        ends = dict(self._deployment.ends)
        behind = {(where, offsets.get(where, 0)) for where, end in ends.items() if offsets.get(where, 0) < end}
        return behind | {(kind, depth.head) for kind, depth in depths.items() if depth.rows}

    def _reasons(self):
        reasons = []
        for worker in [each for each in self._deployment.processes if each.process.poll() is None]:
            with suppress(OSError):  # it is frozen, or not yet listening
                status, text = fetch(f"http://127.0.0.1:{worker.port}/readyz", timeout=2)
                if status == 503 and text.strip() != "starting":
                    reasons.append(text.strip())
        return reasons
