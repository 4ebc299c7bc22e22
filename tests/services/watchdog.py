"""Holds a deployment to the rule that whenever work has stood still for long, some worker says why."""

import math
import threading
import time
from contextlib import suppress

from tests.services.deployment import fetch
from vetowatch_store.errors import UnavailableError
from vetowatch_store.sql import outbox

_LOOK_SECONDS = 5  # a worker that has been told to stop may still answer
_NO_CAUSE = "Reading has stood still"  # it would fit any stall, so it only bridges the time between two causes


class Watchdog(threading.Thread):
    """It watches each partition and each kind of message on its own, so that one cannot cover for another."""

    def __init__(self, deployment, seconds=60):
        super().__init__(daemon=True)
        self._deployment, self._seconds, self._closing = deployment, seconds, threading.Event()
        self.explained, self.unexplained = [], []  # a reason, or what waited, for each stall
        self.longest_gap = 0.0  # between causes, in a stall whose workers were struck or whose partitions moved
        self.silent_looks = 0  # in those gaps, at which no worker even said that work stood still
        self._struck_at, self._offsets, self._depths = -math.inf, {}, {}
        self._has_failed = True

    def note_blow(self):
        """A worker was just ended or frozen. If it was saying why work stands still, the others need time to notice."""
        self._struck_at = time.monotonic()

    def verify(self):
        self._closing.set()
        self.join()
        assert not self._has_failed, "the watchdog died"
        assert not self.unexplained, f"stood still for {self._seconds} s, and no worker said why: {self.unexplained}"

    def run(self):
        since, told_at, was_stalled = {}, -math.inf, False
        while not self._closing.wait(0.5):
            since = {what: since.get(what, time.monotonic()) for what in self._waiting()}
            if stalled := [what for what, at in since.items() if time.monotonic() - at > self._seconds]:
                reasons = self._reasons()
                if causes := [reason for reason in reasons if not reason.startswith(_NO_CAUSE)]:
                    told_at = time.monotonic()
                    self.explained += [] if was_stalled else causes[:1]
                elif set(stalled) & self._waiting():
                    self._judge_gap(stalled, told_at, is_reported=bool(reasons))
            was_stalled = bool(stalled)
        self._has_failed = False

    def _judge_gap(self, stalled, told_at, is_reported):
        gap = time.monotonic() - told_at
        if (is_reported or self._struck_at > told_at - _LOOK_SECONDS) and gap < self._seconds / 2:
            self.longest_gap = max(self.longest_gap, gap)
            self.silent_looks += not is_reported
        else:
            self.unexplained.append((time.strftime("%X"), stalled))

    def _waiting(self):
        """Each thing that has work ahead of it, with how far it has come."""
        away = set()
        try:
            self._offsets, self._depths = self._deployment.offsets(), outbox.depths(self._deployment.database)
        except UnavailableError:
            away = {"Postgres"}
        offsets, ends = self._offsets, dict(self._deployment.ends)
        behind = {(where, offsets.get(where, 0)) for where, end in ends.items() if offsets.get(where, 0) < end}
        return away | behind | {(kind, depth.head) for kind, depth in self._depths.items() if depth.rows}

    def _reasons(self):
        reasons = []
        for worker in [each for each in self._deployment.processes if each.process.poll() is None]:
            with suppress(OSError):  # it is frozen, or not yet listening
                status, text = fetch(f"http://127.0.0.1:{worker.port}/readyz", timeout=2)
                if status == 503 and text.strip() != "starting":
                    reasons += text.strip().splitlines()
        return reasons
