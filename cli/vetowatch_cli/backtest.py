"""Run the worker's monitors over a table, with no services."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from vetowatch.alarm import Alarm, alarm_sentence
from vetowatch.arrays import Floats, Records
from vetowatch.clock import moment, to_iso
from vetowatch.config import MIN_TRAIN
from vetowatch.engine.layout import STAMP
from vetowatch.fleet import Fleet
from vetowatch.panel import Panel
from vetowatch.path import Path
from vetowatch.plan import Plan
from vetowatch.summary import summarise
from vetowatch_cli.files.reader import Table
from vetowatch_store.settings import Settings

ALARM_HEADER = ("series", "time", "index", "what changed", "voter")


class Finding(NamedTuple):
    series: str
    alarm: Alarm
    ts: float | None
    onset_ts: float | None

    def as_message(self) -> dict[str, Any]:
        """The fields of the worker's alarm, less those that only Kafka can give."""
        ts, onset_ts = (None if time is None else to_iso(time) for time in (self.ts, self.onset_ts))
        return {"schema": 1, "series": self.series, "ts": ts, "onset_ts": onset_ts, **asdict(self.alarm)}

    def as_row(self) -> list[str]:
        """For a table under ALARM_HEADER."""
        when = "" if self.ts is None else moment(self.ts)
        sentence = alarm_sentence(self.alarm, self.ts, self.onset_ts)
        return [self.series, when, f"{self.alarm.index:,}", sentence, self.alarm.voter]


@dataclass
class SeriesResult:
    plan: Plan
    observations: int
    findings: list[Finding] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # about its last epoch


def backtest(table: Table, settings: Settings, progress: Callable[[int], None]) -> dict[str, SeriesResult]:
    fleet, findings = _fleet(table.names, table, settings), defaultdict(list)
    for series, rows in table:
        for at, outcome in fleet.step(series, rows):
            for row, alarm, onset in outcome.hits:
                name = table.names[series[at[row]]]
                times = (float(rows[at[row], STAMP]), onset) if table.has_times else (None, None)
                findings[name].append(Finding(name, alarm, *times))
        progress(len(series))
    numbers = {name: number for number, name in enumerate(table.names)}
    return {name: _result(*fleet.place(numbers[name]), findings[name]) for name in sorted(numbers)}


def in_order(results: dict[str, SeriesResult]) -> list[Finding]:
    findings = (finding for result in results.values() for finding in result.findings)
    return sorted(findings, key=lambda finding: finding.alarm.index if finding.ts is None else finding.ts)


def replay_paths(table: Table, settings: Settings, spans: dict[str, range]) -> dict[str, Path]:
    """These stretches of these series. Keeping every path on the first run would take unbounded memory."""
    fleet, numbers = _fleet(list(spans), table, settings), {name: number for number, name in enumerate(spans)}
    renumbered = np.array([numbers.get(name, -1) for name in table.names])
    inputs: dict[str, list[Floats]] = defaultdict(list)
    outputs: dict[str, list[Records]] = defaultdict(list)
    seen = dict.fromkeys(spans, 0)
    for series, rows in table:
        wanted = renumbered[series] >= 0
        series, rows = renumbered[series[wanted]], rows[wanted]
        for at, outcome in fleet.step(series, rows):
            for name, span in spans.items():
                own = np.flatnonzero(series[at] == numbers[name])
                kept = own[max(span.start - seen[name], 0) : max(span.stop - seen[name], 0)]
                inputs[name].append(rows[at[kept]])
                outputs[name].append(outcome.steps[kept])
                seen[name] += len(own)
    return {name: Path(spans[name].start, *map(np.concatenate, (inputs[name], outputs[name]))) for name in spans}


def _fleet(names: list[str], table: Table, settings: Settings) -> Fleet:
    return Fleet([settings.for_series(name).monitor for name in names], table.regressors)


def _result(panel: Panel, slot: int, findings: list[Finding]) -> SeriesResult:
    config, count = panel.plan.config, int(panel.series["count"][slot])
    warnings = summarise(panel, slot).warnings
    if count <= panel.plan.ring_rows:
        fitting = (count - config.warmup) // 2
        remedy = (
            f"Try --train {fitting}."
            if fitting >= MIN_TRAIN
            else f"--train cannot go below {MIN_TRAIN}: give more rows."
        )
        lags = f" after {config.warmup:,} for the lags" if config.warmup else ""
        warnings = [
            f"Too short to monitor: it has {count:,} observations, and training takes {config.train:,}{lags}. {remedy}"
        ]
    return SeriesResult(panel.plan, count, findings, warnings)
