"""Compile a function for other compiled functions to call, and for nothing else.

Numba links each function's callees into it, optimises the whole and makes machine code of it. For one that is only
linked into the next, that is half of the compiler's time, and is thrown away.
"""

from collections.abc import Callable
from copy import copy
from typing import Any

import numba
from numba import types
from numba.core import codegen, compiler


def inner(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(function, no_cpython_wrapper=True, pipeline_class=_Compiler, **options)
    # Numba would also compile a version for each constant argument, which LLVM does anyway as it inlines.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: resolve(tuple(map(types.unliteral, kinds)), named)
    return dispatcher


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        generator = copy(self.state.targetctx.codegen())
        generator.set_env = lambda *_: None  # which writes into the machine code
        self.state.library = _Unfinished(generator, function.__qualname__)
        return super().compile_extra(function)


class _Unfinished(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0
