"""Sums that are fast, yet give the same bits on every processor.

A compiler may add several terms at once only if it may reorder them, and it would then choose the order to suit
the processor. So `dot` fixes one: term t goes to lane t mod 16, and the lanes are added pairwise.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from vetowatch.runtime.arrays import Floats
from vetowatch.runtime.jit import hot

_LANES = 16


@hot
def dot(a: Floats, b: Floats) -> float:
    """Over the shorter of the two."""
    n = min(len(a), len(b))
    total: float = _dot_in_lanes(a, b, n // _LANES)
    for t in range(n - n % _LANES, n):
        total += a[t] * b[t]
    return total


@hot
def subtract(a: Floats, times: float, b: Floats) -> None:
    """a −= times · b"""
    for t in range(len(a)):
        a[t] -= times * b[t]


def _emit_dot(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """LLVM's vector instructions, which Numba has no other way to ask for."""
    vector = ir.VectorType(ir.DoubleType(), _LANES)
    a, b = (context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 1))
    running = cgutils.alloca_once_value(builder, vector(None))
    with cgutils.for_range(builder, arguments[2]) as block:
        x, y = (builder.gep(builder.bitcast(data, vector.as_pointer()), [block.index]) for data in (a, b))
        product = builder.fmul(builder.load(x, align=8), builder.load(y, align=8))
        builder.store(builder.fadd(builder.load(running), product), running)
    lanes = [builder.extract_element(builder.load(running), ir.IntType(32)(lane)) for lane in range(_LANES)]
    while half := len(lanes) // 2:
        lanes = list(map(builder.fadd, lanes[:half], lanes[half:]))
    return lanes[0]


def _type_dot(_: Any, a: Any, b: Any, blocks: Any) -> Any:
    contiguous = all(array.layout == "C" and array.dtype == types.float64 for array in (a, b))
    return (types.float64(a, b, types.intp), _emit_dot) if contiguous else None


_dot_in_lanes = extending.intrinsic(_type_dot)
