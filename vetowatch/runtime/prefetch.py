"""Have a series' state on its way to the processor's cache before its turn comes. It changes no result.

In a fleet each row belongs to another series, and waiting for memory would take longer than the arithmetic.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from vetowatch.runtime.arrays import Floats, Ints, Records
from vetowatch.runtime.jit import hot

_AHEAD = 2  # rows
_LINE = 64  # bytes
_WHOLE = 2_560  # of a series' record, this leaves out little but the seasons' table


@hot
def prefetch(slots: Ints, row: int, states: Records, columns: Records, factors: Floats, rings: Floats) -> None:
    if row + 2 * _AHEAD >= len(slots) or slots[row + _AHEAD] == slots[row + _AHEAD - 1]:
        return
    slot = slots[row + _AHEAD]
    _fetch(states, slots[row + 2 * _AHEAD], _LINE)  # its count and mode, which are read here
    _fetch(rings[slot], states[slot].life.count % rings.shape[1], _WHOLE)
    if states[slot].life.mode:
        _fetch(states, slot, _WHOLE)
        _fetch(columns, slot, _WHOLE)
        _fetch(factors, slot, _WHOLE)


@hot
def _fetch(array: Records, index: int, size: int) -> None:
    """The start of `array[index]`, up to so many bytes."""
    start = np.intp(array.ctypes.data) + index * array.strides[0]
    for address in range(start - start % _LINE, start + min(size, array.strides[0]), _LINE):
        _prefetch(address)


def _emit_prefetch(_: Any, builder: Any, __: Any, arguments: Any) -> None:
    word, address = ir.IntType(32), builder.inttoptr(arguments[0], cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
    for_reading, into_every_cache, as_data = word(0), word(3), word(1)
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, for_reading, into_every_cache, as_data])


_prefetch = extending.intrinsic(lambda _, address: (types.void(types.intp), _emit_prefetch))
