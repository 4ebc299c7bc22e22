"""A quick way into the engine for one plain observation at a time. Anything unusual is left to `inputs`."""

from functools import partial
from typing import Any

import numba
import numpy as np

from vetowatch.present.clock import MILLISECONDS_FROM
from vetowatch.runtime.arrays import LARGEST, STAMP, X, Y
from vetowatch.runtime.inputs import as_time
from vetowatch.runtime.layout import STEP
from vetowatch.runtime.loop import advance
from vetowatch.runtime.panel import Panel

_PLAIN = frozenset((float, int, np.float64))
_LOWEST = -LARGEST


class FastPath:
    """For the first series of a panel. Its arrays never change type, so Numba need not look at them at each call."""

    def __init__(self, panel: Panel, zone: str) -> None:
        self.batch = (
            np.zeros(1, np.int64),
            np.zeros((1, X + panel.plan.width)),
            np.zeros(1, np.uint8),
            np.empty(1, STEP),
        )
        arguments = (*panel.engine, *self.batch, 0)
        self.advance = partial(advance.dispatcher.compile(tuple(map(numba.typeof, arguments))), *arguments)  # type: ignore[attr-defined]
        self._row: Any = self.batch[1][0].data
        self._names, self._zone = panel.regressors, zone

    def fill(self, y: Any, x: Any, ts: Any) -> bool:
        """False if the observation needs a closer look."""
        row, names = self._row, self._names
        if type(y) not in _PLAIN or not _LOWEST <= y <= LARGEST:
            return False
        is_in_seconds = type(ts) is float and 0.0 <= ts < MILLISECONDS_FROM
        row[STAMP], row[Y] = ts if is_in_seconds else as_time(ts, self._zone), y
        if x is None:
            return not names
        if type(x) not in (dict, list, tuple) or len(x) != len(names):
            return False
        values: Any = map(x.get, names) if type(x) is dict else x
        for at, value in enumerate(values, X):
            if type(value) not in _PLAIN or not _LOWEST <= value <= LARGEST:
                return False
            row[at] = value
        return True
