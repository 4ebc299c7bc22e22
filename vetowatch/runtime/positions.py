"""A panel counts the observations that it accepts. A `Monitor` reports positions, which count skipped ones too."""

from bisect import bisect_right
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from vetowatch.alarm import Alarm, Update
from vetowatch.runtime.arrays import Floats


@dataclass
class Positions:
    given: int = 0
    # From the accepted observation indexes[i] on, skips[i] have been skipped. Only the latest are kept.
    indexes: list[int] = field(default_factory=lambda: [0])
    skips: list[int] = field(default_factory=lambda: [0])
    ongoing: list[list[int]] = field(default_factory=list)  # each such alarm's index and position

    def extend(self, missing: NDArray[np.bool], reach: int) -> None:
        """Count these observations. No onset lies more than `reach` accepted ones before them."""
        if missing.any():
            old = max(bisect_right(self.indexes, self.given - self.skips[-1] - 2 * reach) - 1, 0)
            del self.indexes[:old], self.skips[:old]
            for position in (self.given + np.flatnonzero(missing)).tolist():
                self._skip(position - self.skips[-1], self.skips[-1] + 1)
        self.given += len(missing)

    def recall(self, count: int, positions: Floats) -> None:
        """From the positions of the last few of `count` accepted observations."""
        for index, position in enumerate([*positions.tolist(), self.given], count - len(positions)):
            if position - index != self.skips[-1]:
                self._skip(index, int(position) - index)

    def of_alarm(self, alarm: Alarm, followed: bool) -> Alarm:
        if followed:
            self.ongoing.append([alarm.index, self._of(alarm.index)])
        return replace(alarm, index=self._of(alarm.index), onset_index=self._of(alarm.onset_index))

    def of_update(self, update: Update) -> Update:
        own = next(pair for pair in self.ongoing if pair[0] == update.alarm_index)
        self.ongoing.remove(own)
        return replace(update, index=self._of(update.index), alarm_index=own[1])

    def _skip(self, index: int, skips: int) -> None:
        if self.indexes[-1] == index:
            del self.indexes[-1], self.skips[-1]
        self.indexes.append(index)
        self.skips.append(skips)

    def _of(self, index: int) -> int:
        return index + self.skips[max(bisect_right(self.indexes, index) - 1, 0)]
