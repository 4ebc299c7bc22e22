"""Run the worker's monitors over a table, with no services."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from vetowatch.alarm import Alarm
from vetowatch.arrays import Records
from vetowatch.config import MIN_TRAIN
from vetowatch.engine.layout import STAMP
from vetowatch.panel import Outcome
from vetowatch.plan import Plan
from vetowatch.summary import summarise
from worker.clock import moment, to_iso
from worker.files.reader import Table
from worker.settings import Settings
from worker.shard.cohort import Batch, Cohort
from worker.shard.grouping import join
from worker.shard.roster import Place, Roster
from worker.store.history import Path
from worker.wire.limits import NO_SEQ
from worker.wire.messages import alarm_sentence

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
    roster, findings = Roster(settings), defaultdict(list)
    for cohort, batch, outcome, _ in _replay(table, roster, set(table.names)):
        for row, alarm, onset in outcome.hits:
            name = cohort.names[batch.slots[row]]
            times = (float(batch.rows[row, STAMP]), onset) if table.has_times else (None, None)
            findings[name].append(Finding(name, alarm, *times))
        progress(len(batch.slots))
    places = {name: Place(cohort, slot) for cohort in roster.cohorts for slot, name in cohort.names.items()}
    return {name: _result(places[name], findings[name]) for name in sorted(table.names)}


def in_order(results: dict[str, SeriesResult]) -> list[Finding]:
    findings = (finding for result in results.values() for finding in result.findings)
    return sorted(findings, key=lambda finding: finding.alarm.index if finding.ts is None else finding.ts)


def replay_paths(table: Table, settings: Settings, spans: dict[str, range]) -> dict[str, Path]:
    """These stretches of these series. Keeping every path on the first run would take unbounded memory."""
    parts: dict[str, list[Records]] = defaultdict(list)
    seen = dict.fromkeys(spans, 0)
    for cohort, batch, _, entries in _replay(table, Roster(settings), spans):
        for slot, name in cohort.names.items():
            own, span = entries[batch.slots == slot], spans[name]
            parts[name].append(own[max(span.start - seen[name], 0) : max(span.stop - seen[name], 0)].copy())
            seen[name] += len(own)
    whole = {name: join(parts[name]) for name in spans}
    return {name: Path(spans[name].start, own["input"], own["output"]) for name, own in whole.items()}


def _replay(table: Table, roster: Roster, wanted: Container[str]) -> Iterator[tuple[Cohort, Batch, Outcome, Records]]:
    for number, name in enumerate(table.names, 1):
        if name in wanted:
            cohort = roster.wanted_cohort(name, table.regressors)
            roster.enrol(Place(cohort, cohort.panel.add()), name, number, NO_SEQ, 0.0)
    handles = np.array([roster.handles.get(name.encode(), -1) for name in table.names])
    for series, rows in table:
        for cohort, at, slots in roster.split(handles[series]):
            batch = Batch(slots, rows[at], np.full(len(at), NO_SEQ), at)
            yield cohort, batch, *cohort.step(batch, 0.0)


def _result(place: Place, findings: list[Finding]) -> SeriesResult:
    panel = place.cohort.panel
    config, count = panel.plan.config, int(panel.series["count"][place.slot])
    warnings = summarise(panel, place.slot).warnings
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
