"""How functions are compiled.

`inner` and `cache` reach into Numba's private classes, to halve the compiler's time and to use a cache that cannot
be written. So only the versions that they were tested with are allowed, here and in pyproject.toml.
"""

import dis
import zlib
from collections.abc import Callable, Iterator
from enum import EnumType
from functools import cached_property, update_wrapper
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
from numba import types

from vetowatch.errors import VetowatchError

F = TypeVar("F", bound=Callable[..., Any])

OLDEST_NUMBA, NEWEST_NUMBA = (0, 61), (0, 68)
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def check_numba(version: str) -> None:
    if not OLDEST_NUMBA <= tuple(map(int, version.split(".")[:2])) <= NEWEST_NUMBA:
        oldest, newest = (".".join(map(str, bound)) for bound in (OLDEST_NUMBA, NEWEST_NUMBA))
        raise VetowatchError(
            f"Numba {version} is installed, and this release of vetowatch works with {oldest} to {newest}. "
            f"Run: pip install 'numba=={newest}.*'"
        )


check_numba(numba.__version__)

from numba.core.extending import _Intrinsic  # noqa: E402

from vetowatch.runtime.cache import Shelves  # noqa: E402
from vetowatch.runtime.inner import inner  # noqa: E402


class Compiled:
    """A function that is compiled at first use. Python calls `dispatcher`, and other compiled code `callee`."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self._function, self._options = function, options | _OPTIONS
        self.callee = inner(function, **self._options)
        self._numba_type_ = types.Dispatcher(self.callee)

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    @cached_property
    def dispatcher(self) -> Any:
        # Numba notices edits only to the file that holds a cached function, and not to what that calls.
        # Naming the cache's entry after all the code and constants that it reaches closes the gap.
        self._function.__qualname__ += f"_{self.checksum:08x}"
        dispatcher = numba.njit(self._function, **self._options)
        dispatcher._cache = Shelves(self._function)
        return dispatcher

    @cached_property
    def checksum(self) -> int:
        function = self._function
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        parts = [self._options, *_reached(function.__code__, function.__globals__), *map(_described, enclosed)]
        return zlib.crc32(repr(parts).encode())


def _reached(code: CodeType, names: dict[str, Any]) -> Iterator[Any]:
    """The code, and whatever it names in its own module or in another."""
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        yield from _reached(constant, names) if isinstance(constant, CodeType) else [constant]
    value: Any = None
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            value = names.get(step.argval)
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType):
            value = getattr(value, step.argval)
        elif step.opname != "EXTENDED_ARG":
            value = None
        if value is not None:
            yield _described(value)


def _described(value: Any) -> Any:
    if isinstance(value, Compiled):
        return value.checksum
    if isinstance(value, EnumType):
        return list(value)
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, _Intrinsic):  # an intrinsic, which writes its machine code by hand
        return zlib.crc32(Path(value._defn.__code__.co_filename).read_bytes())
    return getattr(value, "_fields", None) or getattr(value, "__name__", None) or repr(value)


def compiled(function: F) -> F:
    return cast(F, Compiled(function))


def hot(function: F) -> F:
    """For code that runs on every observation. It may not allocate, and in return counts no references."""
    return cast(F, Compiled(function, _nrt=False, forceinline=True))


def seldom(function: F) -> F:
    """As `hot`, for what is too rare or too large to be inlined."""
    return cast(F, Compiled(function, _nrt=False))
