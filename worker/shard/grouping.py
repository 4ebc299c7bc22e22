"""Sort, split and join arrays of records."""

from collections.abc import Sequence

import numpy as np

from vetowatch.arrays import Ints, Records


def stable_order(keys: Ints) -> Ints:
    offsets = keys - keys.min()
    # NumPy sorts 16-bit keys by radix, in linear time.
    return np.argsort(offsets.astype(np.uint16) if offsets.max() < 2**16 else offsets, kind="stable")


def runs(keys: Ints) -> tuple[Ints, Ints]:
    """The key of each run of equal ones, and the bounds between the runs, both ends included."""
    starts = np.flatnonzero(keys[1:] != keys[:-1]) + 1
    bounds = np.concatenate([[0], starts, [len(keys)]])
    return keys[bounds[:-1]], bounds


def join(parts: Sequence[Records]) -> Records:
    """np.concatenate, which would copy structured arrays a field at a time."""
    return np.frombuffer(b"".join(part.view(np.uint8).data for part in parts), parts[0].dtype)
