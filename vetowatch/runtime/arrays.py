"""The array types that the package passes around, and the places in them that every part knows."""

import struct
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Records = NDArray[Any]  # a structured array
Record = Any  # one element of a structured array; writing to it writes to the array

# A row of input: its time in seconds since 1970 or NaN, then y, then the regressors.
STAMP, Y, X = 0, 1, 2
UP, DOWN = 0, 1
LARGEST = 1e150  # beyond this a sum of squares overflows


def record(*fields: tuple[Any, ...]) -> np.dtype[np.void]:
    """A record type, padded so that each field is aligned. The padding is a field too, so that copies keep it zero."""
    packed = np.dtype(list(fields))
    assert all(offset % min(kind.base.itemsize, 8) == 0 for kind, offset, *_ in (packed.fields or {}).values())
    spare = -packed.itemsize % 8
    return np.dtype([*fields, ("padding", "u1", (spare,))]) if spare else packed


def int_array(values: Iterable[int], count: int) -> Ints:
    """np.fromiter at twice its speed. The result is read-only."""
    return np.frombuffer(struct.pack(f"{count}q", *values), np.int64)


def finite(value: float) -> float:
    """JSON has no infinity, and inputs near the largest allowed can overflow."""
    return float(value if abs(value) < np.inf else np.nan_to_num(value))
