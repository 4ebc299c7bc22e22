"""Times on an axis, which must never run backwards, whatever rows and clocks do."""

from bisect import bisect_right
from datetime import timedelta, timezone

import numpy as np

from vetowatch.runtime.arrays import Floats
from vetowatch.runtime.zones import to_local

_DAY = 86_400


class AxisClock:
    """The viewer's clock for a stretch of times, which are in order. `note` says where it is not quite that."""

    def __init__(self, stamps: Floats, zone: str) -> None:
        self._zone, self.note = zone, ""
        self._offset: float | None = None
        offsets = np.round(to_local(stamps, zone) - stamps)
        if len(stamps) > 1 and not (stamps % _DAY).any():  # dates, which to the west would show as the day before
            self._offset = 0.0
        elif (np.diff(stamps + offsets) < 0).any():
            self._offset = float(offsets[-1])
            self.note = f"Times are {timezone(timedelta(seconds=self._offset))} throughout, as the clocks went back."

    def local(self, stamps: Floats) -> Floats:
        return to_local(stamps, self._zone) if self._offset is None else stamps + self._offset

    def texts(self, stamps: Floats) -> list[str]:
        """As text, since Plotly would show numbers in the browser's time zone, whatever the page says."""
        return list(np.datetime_as_string(np.round(self.local(stamps) * 1000).astype("datetime64[ms]")).tolist())


def in_order(stamps: Floats) -> tuple[Floats, int]:
    """With the fewest rows moved to the time of the row before them, and how many those are.

    >>> places, moved = in_order(np.array([1.0, 2, 900, 3, 0, 4]))
    >>> places.tolist(), moved
    ([1.0, 2.0, 2.0, 3.0, 3.0, 4.0], 2)
    """
    if (np.diff(stamps) >= 0).all():
        return stamps, 0
    # The longest subsequence that never falls, by patience sorting.
    tops: list[float] = []
    top_rows, before = [-1], np.full(len(stamps), -1)
    for row, stamp in enumerate(stamps.tolist()):
        if not np.isnan(stamp):
            pile = bisect_right(tops, stamp)
            tops[pile : pile + 1], top_rows[pile + 1 : pile + 2], before[row] = [stamp], [row], top_rows[pile]
    places, row = np.full(len(stamps), np.nan), top_rows[-1]
    while row >= 0:
        places[row], row = stamps[row], int(before[row])
    filled = np.fmax.accumulate(places)
    return np.where(np.isnan(filled), np.fmin.reduce(places), filled), len(stamps) - len(tops)
