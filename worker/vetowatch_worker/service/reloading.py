"""Read the settings file again, as SIGHUP asks."""

import threading
from collections.abc import Callable

from msgspec.structs import replace

from vetowatch import ConfigError
from vetowatch_store.settings import Settings
from vetowatch_worker.notify.receiver import receivers
from vetowatch_worker.service.logs import log

_RELOADED = ("monitor", "series", "notify")


class Reloading:
    def __init__(self, asked: threading.Event, load: Callable[[], Settings]) -> None:
        self._asked, self._load = asked, load

    def latest(self, settings: Settings, complain: Callable[[str], None]) -> Settings:
        """These same ones, unless a reload was asked for and the file is good."""
        if not self._asked.is_set():
            return settings
        self._asked.clear()
        try:
            fresh = self._load()
            receivers(fresh)
        except ConfigError as error:
            complain(f"The settings were not reloaded, and the old ones stand. {error}")
            return settings
        others = [name for name in fresh.__struct_fields__ if name not in (*_RELOADED, "dashboard")]
        if changed := [f"[{name}]" for name in others if getattr(fresh, name) != getattr(settings, name)]:
            complain(f"A reload does not take up the changes to {', '.join(changed)}. Restart the worker for those.")
        log.info("Reloaded [monitor], [[series]] and [[notify]].")
        return replace(settings, **{name: getattr(fresh, name) for name in _RELOADED})
