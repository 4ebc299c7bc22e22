"""The array types that the package passes around."""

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


def int_array(values: Iterable[int], count: int) -> Ints:
    """np.fromiter at twice its speed. The result is read-only."""
    return np.frombuffer(struct.pack(f"{count}q", *values), np.int64)
