"""What the worker logs through."""

import logging
import time

log = logging.getLogger("vetowatch")


class Digest:
    """Logs a kind of event when it first happens, then at most once a minute, with a count."""

    def __init__(self) -> None:
        self._logged_at: dict[str, float] = {}
        self._unlogged: dict[str, int] = {}

    def warn(self, kind: str, count: int, latest: str) -> None:
        count += self._unlogged.pop(kind, 0)
        if time.monotonic() - self._logged_at.get(kind, -60.0) < 60:
            self._unlogged[kind] = count
        else:
            self._logged_at[kind] = time.monotonic()
            log.warning("%s (%s): %s", kind, f"{count:,}", latest)
