"""A worker's notifiers, each on a thread of its own. They can be replaced while it runs."""

import threading
from collections.abc import Sequence
from contextlib import suppress

from vetowatch_store.errors import UnavailableError
from vetowatch_store.sql.database import Database
from vetowatch_worker.notify.notifier import Notifier
from vetowatch_worker.notify.receiver import Receiver
from vetowatch_worker.service.background import BackgroundTask
from vetowatch_worker.service.health import Health

_NOTIFY_SECONDS = 1.0  # between two looks for notices that are due


class Notifying:
    def __init__(self, receivers: Sequence[Receiver], database: Database, health: Health, worker: str) -> None:
        self._health = health
        self._notifiers = [Notifier(receiver, database, worker, health.incident) for receiver in receivers]
        self._tasks = [BackgroundTask(each.name, each.run, _NOTIFY_SECONDS, health) for each in self._notifiers]

    def start(self) -> None:
        for task in self._tasks:
            task.start()

    def stop(self) -> None:
        for task in self._tasks:
            task.stop()

    def release(self) -> None:
        for notifier in self._notifiers:
            notifier.release()

    def give_way_to(self, others: "Notifying") -> None:
        """They start at once. One that serves the same receiver waits for its lease, so nothing is sent twice."""
        self.stop()
        others.start()
        threading.Thread(target=self._leave, daemon=True).start()

    def _leave(self) -> None:
        for task, notifier in zip(self._tasks, self._notifiers, strict=True):
            task.join()
            self._health.report(task.name, None)
            with suppress(UnavailableError):
                notifier.release()
