"""How the engine's functions are compiled."""

import zlib
from collections.abc import Callable
from functools import partial, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types

from vetowatch.engine.cache import Shelves
from vetowatch.engine.inner import inner

F = TypeVar("F", bound=Callable[..., Any])


def _compiler(module: str, **options: Any) -> Callable[[F], F]:
    # Numba notices edits only to the file that holds a cached function, not to the files that it calls
    # into. Naming each cache entry after the source of the engine and of its own package closes that gap.
    folders = sorted({Path(__file__).parent, Path(module).parent})
    source = zlib.crc32(b"".join(path.read_bytes() for folder in folders for path in sorted(folder.glob("*.py"))))
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

    def decorate(function: F) -> F:
        function.__qualname__ += f"_{source:08x}"
        outer, callee = numba.njit(function, **options), inner(function, **options)
        outer._cache = Shelves(function)
        both: Any = update_wrapper(partial(outer), function)  # Python calls `outer`, and compiled code `callee`
        both.callee, both._numba_type_ = callee, types.Dispatcher(callee)
        return cast(F, both)

    return decorate


def hot_for(module: str) -> Callable[[F], F]:
    """For code that runs on every observation. It may not allocate, and in return counts no references."""
    return _compiler(module, _nrt=False, forceinline=True)


hot = hot_for(__file__)
compiled = _compiler(__file__)
seldom = _compiler(__file__, _nrt=False)  # as `hot`, for what is too rare or too large to be inlined
