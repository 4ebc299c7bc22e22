"""What a scan returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vetowatch.alarm import Alarm, Update
from vetowatch.limits.plan import Plan
from vetowatch.present.advice import too_short
from vetowatch.present.display import findings_html, html_paragraphs
from vetowatch.present.path import Path
from vetowatch.present.plots.series import SeriesPlots
from vetowatch.present.plots.stack import stacked
from vetowatch.present.words import sized
from vetowatch.runtime.arrays import Floats, Ints, Records
from vetowatch.summary import Summary

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Scanned(NamedTuple):
    """What it takes to draw a result. Its steps hold fitted and expected values in place of errors."""

    plan: Plan
    first: int
    stamps: Floats
    table: Floats  # y and the regressors
    regressors: tuple[str, ...]
    readings: Floats
    steps: Records


@dataclass(frozen=True, eq=False, repr=False)
class ScanResult:
    """The alarms of a stretch of observations, and arrays with a value for each observation.

    Attributes:
        updates: what became of alarms, those of earlier calls included.
        cusum: Q(k), in y's units. Like the other floats, NaN where the series was not being monitored.
        boundary: what |Q(k)| has to reach for the veto to fire.
        fitted: what the model expected y to be, given the observations just before. A counter's is a rate.
        expected: the baseline with its season and regressors. It stays where it was while a change is followed.
        votes: (n, 3, 2). Page's voters as fractions of their thresholds: for level, slopes and variance,
            the recent and the sustained one.
        step: the highest of the step voters, likewise.
        drift: the slow voter, likewise.
        k: observations monitored so far in the epoch, or 0.
        epoch: the epoch, or −1 for a skipped observation.
        skipped: how many observations had a missing value.
        summary: the series after the last observation. None if it has had none.
    """

    alarms: list[Alarm]
    cusum: Floats
    boundary: Floats
    fitted: Floats
    votes: Records
    k: Ints
    epoch: Ints
    skipped: int
    summary: Summary | None
    updates: list[Update] = field(default_factory=list)
    expected: Floats = field(default_factory=lambda: np.zeros(0))
    step: Floats = field(default_factory=lambda: np.zeros(0))
    _scanned: Scanned | None = None
    drift: Floats = field(default_factory=lambda: np.zeros(0))

    def plot(self) -> "Figure":
        """The dashboard's plots of these observations, as one Plotly figure."""
        assert self._scanned is not None
        plan, first, stamps, table, regressors, readings, steps = self._scanned
        steps = steps.copy()
        steps["residual"], steps["departure"] = readings - self.fitted, readings - self.expected
        ends = {update.alarm_index: update.index for update in self.updates}
        path = Path(first, np.c_[stamps, table], steps)
        return stacked(SeriesPlots(path, plan, self.alarms, ends=ends, regressors=regressors))

    def __repr__(self) -> str:
        return f"<ScanResult. {' '.join(self._facts())}>"

    def _repr_html_(self) -> str:
        states = {update.alarm_index: update.kind for update in self.updates}
        listed = findings_html([("", alarm, states.get(alarm.index, "")) for alarm in self.alarms])
        return html_paragraphs([" ".join(self._facts()), *(self.summary.warnings if self.summary else ())]) + listed

    def _facts(self) -> list[str]:
        facts = [f"Alarms: {len(self.alarms):,}. Monitored: {np.count_nonzero(self.k):,} of {len(self.k):,} rows."]
        if self._scanned and not self._scanned.first and not self.k.any():
            facts.append(too_short(len(self.k) - self.skipped, self._scanned.plan.config))
        elif self.summary and self.summary.detectable is not None:
            step = sized(self.summary.detectable, self.summary.detectable_percent)
            facts.append(f"A lasting step of {step} would be caught within 100 rows.")
        return facts
