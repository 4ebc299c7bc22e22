"""Logging to standard error, as text or as JSON lines."""

import json
import logging
import time

from worker.clock import to_iso

log = logging.getLogger("vetowatch")


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": to_iso(record.created),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def configure_logs(style: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(
        _JsonFormatter() if style == "json" else logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("sqlalchemy.pool").setLevel(logging.CRITICAL)  # it logs a traceback for each dead connection
    log.setLevel(logging.INFO)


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
