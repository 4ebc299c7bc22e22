"""Sort and split arrays of records."""

import numpy as np

from vetowatch.runtime.arrays import Ints, Records
from vetowatch.runtime.jit import hot


def stable_order(keys: Ints) -> Ints:
    """Of one key or more."""
    offsets = np.empty(len(keys), np.uint16)
    # NumPy sorts 16-bit keys by radix, in linear time.
    return (offsets if _narrow(keys, offsets) else keys).argsort(kind="stable")


def runs(keys: Ints, size: int = 1) -> tuple[Ints, Ints]:
    """Runs of keys with the same `key // size`: that number for each, and their bounds, both ends included."""
    bounds = np.empty(len(keys) + 1, np.int64)
    bounds = bounds[: _find_runs(keys, size, bounds)]
    return keys[bounds[:-1]] // size, bounds


def pieces(array: Records, starts: Ints, stops: Ints) -> list[memoryview]:
    """The bytes of these stretches of rows, not copied."""
    data, size = array.reshape(-1).view(np.uint8).data, array.nbytes // len(array)
    return [data[start:stop] for start, stop in zip((starts * size).tolist(), (stops * size).tolist(), strict=True)]


@hot
def _narrow(keys: Ints, offsets: Records) -> bool:
    """Fill in each key's distance from the lowest. Returns whether they all fit."""
    low = high = keys[0]
    for key in keys:
        low, high = min(low, key), max(high, key)
    for i, key in enumerate(keys):
        offsets[i] = key - low
    return bool(high - low < 2**16)


@hot
def _find_runs(keys: Ints, size: int, bounds: Ints) -> int:
    count = low = high = 0
    for i, key in enumerate(keys):
        if not low <= key < high:
            low = key - key % size
            high, bounds[count] = low + size, i
            count += 1
    bounds[count] = len(keys)
    return count + 1
