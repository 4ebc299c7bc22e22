"""Time zones, as tables that the engine can read."""

from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from vetowatch.runtime.arrays import Floats

_YEARS = range(0, 4_102_444_800, 5 * 86_400)  # 1970 to 2100, in steps shorter than any zone has kept an offset


@cache
def zone_table(name: str) -> Floats:
    """The times at which the zone's offset changes, and in a second row the offset from each, in seconds.

    >>> changes, offsets = zone_table("Europe/Berlin")
    >>> int(offsets[np.searchsorted(changes, 1_782_900_000) - 1])  # July 2026
    7200
    """
    if name == "UTC":
        return np.zeros((2, 1))
    zone = ZoneInfo(name)

    def offset(time: int) -> float:
        return datetime.fromtimestamp(time, zone).utcoffset().total_seconds()  # type: ignore[union-attr]

    changes = [(0, offset(0))]
    for late in _YEARS:
        if offset(late) != changes[-1][1]:
            early = late - _YEARS.step
            while late - early > 1:
                middle = (early + late) // 2
                early, late = (middle, late) if offset(middle) == changes[-1][1] else (early, middle)
            changes.append((late, offset(late)))
    return np.array(changes, float).T.copy()


def from_local(clock: Floats, name: str) -> Floats:
    """Seconds since 1970 for times on this zone's clock. One that occurs twice is taken for the second."""
    changes, offsets = zone_table(name)
    return np.asarray(clock - offsets[np.maximum(np.searchsorted(changes + offsets, clock, "right") - 1, 0)])


def to_local(stamps: Floats, name: str) -> Floats:
    changes, offsets = zone_table(name)
    return np.asarray(stamps + offsets[np.maximum(np.searchsorted(changes, stamps, "right") - 1, 0)])
