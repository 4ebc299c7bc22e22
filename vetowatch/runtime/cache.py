"""Where compiled code is kept. Numba uses only a folder that it can write to, and fails if there is none."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from numba.core import caching, config
from numba.core.runtime import rtsys


class Shelves(caching.NullCache):  # type: ignore[misc]
    """Loads from any of Numba's folders, and saves to the first that takes it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # Without a home, the user's folder would be one named ~ in the working directory.
        self._shelves = [shelf for kind in _KINDS if not (shelf := kind(function)).cache_path.startswith("~")]

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own would first import the whole compiler, which takes longer than the loading."""
        rtsys.initialize(context)
        for shelf in self._shelves:
            with suppress(OSError):
                if found := shelf._load_overload(signature, context):
                    return found
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for shelf in self._shelves:
            with suppress(OSError):
                shelf.save_overload(signature, compiled)
                return
        _say_once()


@cache
def _say_once() -> None:
    logging.getLogger("vetowatch").warning(
        "No cache folder can be written, so the monitor is compiled in memory at every start, which takes up to "
        "a minute. Set NUMBA_CACHE_DIR to a writable folder that lasts."
    )


def _unchecked(locator: Any) -> Any:
    """Numba's cache in this locator's folder, whether or not that can be written."""

    class Locator(locator):  # type: ignore[misc]
        @classmethod
        def from_function(cls, function: Any, file: str) -> Any:
            return cls(function, file)

        def get_source_stamp(self) -> int:
            return 0  # an entry's name has its source's checksum. File times do not survive an image's layers

        def get_disambiguator(self) -> str:
            return "0"  # and not the line number, which any edit above the function would change

    files = type("Files", (caching.CompileResultCacheImpl,), {"_locator_classes": [Locator]})
    return type("Shelf", (caching.FunctionCache,), {"_impl_class": files})


# NUMBA_CACHE_DIR if it is set, then __pycache__, then the user's cache folder.
_KINDS = [_unchecked(locator) for locator in caching.CompileResultCacheImpl._locator_classes[not config.CACHE_DIR : 3]]
