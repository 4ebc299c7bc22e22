"""Many series at once, each under settings of its own."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from vetowatch.config import MonitorConfig
from vetowatch.limits.plan import Plan, plan_for
from vetowatch.model.diagnostics import Flaw
from vetowatch.present.advice import Reader, advice
from vetowatch.runtime.arrays import Floats, Ints, X
from vetowatch.runtime.marks import check_fields, marks_for
from vetowatch.runtime.panel import Outcome, Panel
from vetowatch.runtime.series import Series


class NotingPanel(Panel):
    """Remembers the warnings of every epoch: by slot, the first of each kind, and in how many epochs it came."""

    def __init__(self, plan: Plan, regressors: Sequence[str], reader: Reader) -> None:
        super().__init__(plan, regressors)
        self._reader = reader
        self.warnings: dict[int, dict[Flaw, str]] = defaultdict(dict)
        self.warned: Counter[tuple[int, Flaw]] = Counter()

    def renew(self, slot: int) -> None:
        super().renew(slot)
        for flaw, text in advice(Series(self, slot), self._reader).items():
            if flaw != Flaw.BREAK or not self.lives["renewed"][slot]:  # or those rows were monitored after all
                self.warnings[slot].setdefault(flaw, text)
                self.warned[slot, flaw] += 1


class Fleet:
    """Takes the series in `configs`, with their regressors, and passes over others. Like ones share a panel."""

    def __init__(
        self,
        configs: dict[int, tuple[MonitorConfig, tuple[str, ...]]],
        of: int,
        reader: Reader,
        extra: tuple[str, ...] = (),
    ) -> None:
        """`extra` names the last columns of each row, which only `where` reads."""
        self._extra = extra
        counts = Counter(configs.values())
        kinds = {config: i for i, config in enumerate(counts)}
        self._panels = [NotingPanel(plan_for(config, len(x)), x, reader) for config, x in kinds]
        for panel, size in zip(self._panels, counts.values(), strict=True):
            check_fields(panel.plan.config.where, (*panel.regressors, *extra))
            panel.reserve(size)
        self._kinds, self._slots = np.full(of, -1), np.zeros(of, np.int64)
        for number, config in configs.items():
            self._kinds[number], self._slots[number] = kinds[config], self._panels[kinds[config]].add()

    def place(self, series: int) -> tuple[NotingPanel, int]:
        """The series' panel, and its slot there."""
        return self._panels[self._kinds[series]], int(self._slots[series])

    def step(self, series: Ints, rows: Floats) -> Iterator[tuple[Ints, Outcome]]:
        """Apply each row to its series. Yields, a panel at a time, the rows' positions and their outcome."""
        # So that state is read from one end to the other. Small integers sort fastest.
        order = series.astype(np.min_scalar_type(len(self._kinds))).argsort(kind="stable")
        kinds = self._kinds[series[order]]
        for kind, panel in enumerate(self._panels):
            if len(at := order[kinds == kind]):
                own, width = rows.take(at, axis=0), X + panel.plan.width
                tested = (
                    np.delete(own, slice(width, own.shape[1] - len(self._extra)), axis=1)
                    if self._extra
                    else own[:, :width]
                )
                marks = marks_for(panel.plan.config, (*panel.regressors, *self._extra), tested)
                yield at, panel.step(self._slots[series[at]], np.ascontiguousarray(own[:, :width]), marks)
