"""Watch the outbox from outside the relays: say when it stands still, and keep it from filling the database."""

import threading
import time

from vetowatch_store.errors import UnavailableError
from vetowatch_store.sql import outbox
from vetowatch_store.sql.database import Database
from vetowatch_worker.service.health import Health

_JAMMED_SECONDS = 15.0  # without a batch; longer than a change of relays takes
_ROOM_SECONDS = 20.0  # to hold partitions while the outbox is full


class Backlog:
    def __init__(self, database: Database, health: Health, stop: threading.Event) -> None:
        self._database, self._health, self._stop = database, health, stop
        self._heads: dict[str, tuple[int, float]] = {}  # by kind: the oldest row, and since when it has been that
        self._outage_at, self.drops_rejects = time.monotonic(), False

    def start_over(self) -> None:
        """After an outage, which explains why nothing was published, and is no reason to drop anything."""
        self._outage_at, self.drops_rejects = time.monotonic(), False

    def look(self) -> dict[str, outbox.Depth]:
        depths, now = outbox.depths(self._database), time.monotonic()
        self._heads = {
            kind: known if (known := self._heads.get(kind)) and known[0] == depth.head else (depth.head, now)
            for kind, depth in depths.items()
            if depth.head is not None
        }
        jammed = [kind for kind, (_, since) in self._heads.items() if now - since > _JAMMED_SECONDS]
        # Waiting for room would make every later alarm wait for the rejects.
        self.drops_rejects = "reject" in jammed and depths["reject"].is_full and now - self._outage_at > _JAMMED_SECONDS
        waiting = " and ".join(f"{kind}s" for kind in jammed if kind != "event")
        work = f"publishing the {waiting} in the outbox" if waiting else "grouping new alarms into episodes"
        problem = f"No worker is {work}. Run `vetowatch check`."
        self._health.report("outbox", problem if jammed else None, quietly=not self._health.ready)
        self._health.outbox.set(sum(depth.rows for depth in depths.values()))
        return depths

    def wait_for_room(self, kinds: tuple[str, ...] = ("alarm", "reject")) -> None:
        deadline = time.monotonic() + _ROOM_SECONDS
        while (full := self._full(kinds)) and not self._stop.wait(0.1):
            if time.monotonic() > deadline:
                raise UnavailableError(f"The outbox is full of {full[0]}s, so nothing is read. Run `vetowatch check`.")

    def _full(self, kinds: tuple[str, ...]) -> list[str]:
        depths = self.look()
        return [kind for kind in kinds if depths[kind].is_full and not (kind == "reject" and self.drops_rejects)]
