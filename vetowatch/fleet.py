"""Many series at once, each under settings of its own."""

from collections.abc import Iterator, Sequence

import numpy as np

from vetowatch.arrays import Floats, Ints
from vetowatch.config import MonitorConfig
from vetowatch.panel import Outcome, Panel
from vetowatch.plan import plan_for


class Fleet:
    """Series are numbered as `configs` is. Those with equal settings share a panel."""

    def __init__(self, configs: Sequence[MonitorConfig], regressors: Sequence[str]) -> None:
        kinds = {config: i for i, config in enumerate(dict.fromkeys(configs))}
        self._panels = [Panel(plan_for(config, len(regressors)), regressors) for config in kinds]
        self._kinds = np.array([kinds[config] for config in configs], np.int64)
        for panel, size in zip(self._panels, np.bincount(self._kinds).tolist(), strict=True):
            panel.reserve(size)
        self._slots = np.array([self._panels[kind].add() for kind in self._kinds], np.int64)

    def place(self, series: int) -> tuple[Panel, int]:
        """The series' panel, and its slot there."""
        return self._panels[self._kinds[series]], int(self._slots[series])

    def step(self, series: Ints, rows: Floats) -> Iterator[tuple[Ints, Outcome]]:
        """Apply each row to its series. Yields, a panel at a time, the rows' positions and their outcome."""
        order = series.argsort(kind="stable")  # so that state is read from one end to the other
        kinds = self._kinds[series[order]]
        for kind in np.unique(kinds).tolist():
            at = order[kinds == kind]
            yield at, self._panels[kind].step(self._slots[series[at]], rows[at])
