"""How the engine's functions are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Numba notices edits only to the file that holds a cached function, not to the files that it calls
# into. Naming each cache entry after all of the engine's source closes that gap.
_SOURCE = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def _compiler(**options: Any) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        function.__qualname__ += f"_{_SOURCE:08x}"
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))

    return decorate


compiled = _compiler()

# For code that runs on every observation. It may not allocate, and in return counts no references.
hot = _compiler(_nrt=False, forceinline=True)

# Sums may be reordered, so the last bits depend on the processor. Never for anything that decides an alarm.
approximate = _compiler(fastmath={"reassoc", "contract"})
