"""Monitor a history of many series: their alarms, what became of them, their episodes, and their warnings."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from vetowatch.alarm import Alarm, Update
from vetowatch.batch.fleet import Fleet
from vetowatch.config import MonitorConfig
from vetowatch.episodes.grouping import LOOK_BACK, WIDEST, Episode, regroup
from vetowatch.episodes.names import Census, explain
from vetowatch.episodes.outline import Outline, State, outline
from vetowatch.limits.plan import plan_for
from vetowatch.model.diagnostics import Flaw
from vetowatch.present.advice import Reader, too_short
from vetowatch.present.path import Path
from vetowatch.present.plots.series import SeriesPlots
from vetowatch.present.words import describe_change, describe_levels, percent
from vetowatch.runtime.arrays import STAMP, Floats, Ints, Records, X
from vetowatch.runtime.panel import Outcome
from vetowatch.summary import Summary, summarise

_AT_ONCE = 50_000  # monitors in memory. A history with more is read again for the others
_GROUPED_AT_ONCE = 500  # alarms


class History(Protocol):
    """Can be read many times, in chunks of indexes into `names` and rows (stamp, y, *x), each series' oldest first.

    If it has `extra`, those are the names of further columns at the end of each row, for `where`.
    """

    names: list[str]
    has_times: bool

    def regressors_of(self, series: int) -> tuple[str, ...]:
        """If it has fewer than a row has room for, they come first."""

    def __iter__(self) -> Iterator[tuple[Ints, Floats]]: ...


@dataclass
class Finding:
    series: str
    alarm: Alarm
    spacing: float
    in_logs: bool
    state: State = "ongoing"
    update: Update | None = None
    episode: int = 0  # from 1
    total: float | None = None  # as an alarm's, for as long as it lasted. None if the history is in logs

    @property
    def percent(self) -> float | None:
        return percent(self._in_own_units())

    @property
    def levels(self) -> str:
        return describe_levels(self._in_own_units())

    @property
    def change(self) -> str:
        return ": ".join(filter(None, (describe_change(self.alarm, self.in_logs), self.levels)))

    @property
    def onset(self) -> float:
        return self.alarm.onset_index if self.alarm.onset_ts is None else self.alarm.onset_ts

    def add_up(self, total: float) -> None:
        if not (self.in_logs or math.isnan(total)):
            self.total = total

    def _in_own_units(self) -> Alarm:
        if not self.in_logs:
            return self.alarm
        before, after = (math.exp(min(level, 700.0)) for level in (self.alarm.before, self.alarm.after))
        return replace(self.alarm, before=before, after=after)


@dataclass
class SeriesResult:
    config: MonitorConfig
    observations: int
    summary: Summary | None = None  # None if it is too short to monitor
    findings: list[Finding] = field(default_factory=list)


class Caveat(NamedTuple):
    """One kind of warning: its text for the first of the series that had it."""

    text: str
    series: list[str]
    epochs: int

    def __str__(self) -> str:
        others, more = self.series[1:4], len(self.series) - 4
        also = f" Likewise {', '.join(others)}{f' and {more:,} more' if more > 0 else ''}." if others else ""
        return f"{self.series[0]}: {self.text}{also}" + f" This came in {self.epochs:,} epochs." * (self.epochs > 1)


class Backtest:
    """`in_logs` says that the history holds the logarithms of what the user measures."""

    def __init__(
        self,
        history: History,
        config_of: Callable[[str], MonitorConfig],
        reader: Reader = "table",
        in_logs: bool = False,
        progress: Callable[[int], None] = lambda _: None,
    ) -> None:
        self._history, self._reader, self.in_logs = history, reader, in_logs
        self._caveats: dict[Flaw | None, Caveat] = {}
        counts = np.zeros(len(history.names), np.int64)
        for series, _ in history:
            counts += np.bincount(series, minlength=len(counts))
        results = [SeriesResult(config_of(name), n) for name, n in zip(history.names, counts.tolist(), strict=True)]
        self.series = dict(sorted(zip(history.names, results, strict=True)))
        long_enough = []
        for number, result in enumerate(results):
            if result.observations > result.config.train + result.config.warmup:
                long_enough.append(number)
            else:
                self._warn(None, too_short(result.observations, result.config, reader), number, 0)
        for start in range(0, len(long_enough), _AT_ONCE):
            self._monitor(long_enough[start : start + _AT_ONCE], results, progress)
        found = (finding for result in self.series.values() for finding in result.findings)
        self.findings = sorted(found, key=lambda f: f.alarm.index if f.alarm.ts is None else f.alarm.ts)
        self.episodes = _episodes(self.findings, Census(history.names))

    @property
    def caveats(self) -> list[Caveat]:
        return list(self._caveats.values())

    def plots(self, spans: dict[str, range]) -> dict[str, SeriesPlots]:
        """Of these stretches of these series, by a second run. Keeping every path would take unbounded memory."""
        numbers = {name: number for number, name in enumerate(self._history.names) if name in spans}
        pieces: dict[str, list[tuple[Floats, Records]]] = defaultdict(list)
        seen = dict.fromkeys(spans, 0)
        for series, rows, at, outcome in self._run(self._fleet(list(numbers.values()))):
            for name, span in spans.items():
                own = np.flatnonzero(series == numbers[name])
                if len(own):
                    kept = own[max(span.start - seen[name], 0) : max(span.stop - seen[name], 0)]
                    pieces[name].append((rows[at[kept]], outcome.steps[kept]))
                    seen[name] += len(own)
        plots = {}
        for name, span in spans.items():
            result, path = self.series[name], Path(span.start, *map(np.concatenate, zip(*pieces[name], strict=True)))
            ends = {f.alarm.index: f.update.index for f in result.findings if f.update}
            width = len(names := self._history.regressors_of(numbers[name]))
            plan, path = plan_for(result.config, width), path._replace(inputs=path.inputs[:, : X + width])
            alarms = [finding.alarm for finding in result.findings]
            plots[name] = SeriesPlots(path, plan, alarms, ends=ends, regressors=names)
        return plots

    def _fleet(self, numbers: list[int]) -> Fleet:
        names = self._history.names
        configs = {
            number: (self.series[names[number]].config, self._history.regressors_of(number)) for number in numbers
        }
        return Fleet(configs, len(names), self._reader, getattr(self._history, "extra", ()))

    def _run(self, fleet: Fleet) -> Iterator[tuple[Ints, Floats, Ints, Outcome]]:
        """Each outcome with its rows' series, their chunk, and their positions in it."""
        for series, rows in self._history:
            if not self._history.has_times:
                rows[:, STAMP] = np.nan
            for at, outcome in fleet.step(series, rows):
                yield series[at], rows, at, outcome

    def _monitor(self, numbers: list[int], results: list[SeriesResult], progress: Callable[[int], None]) -> None:
        fleet, names = self._fleet(numbers), self._history.names
        for series, _, _, outcome in self._run(fleet):
            for row, alarm, spacing in outcome.hits:
                finding = Finding(names[series[row]], alarm, spacing, self.in_logs)
                finding.add_up(alarm.total)
                results[series[row]].findings.append(finding)
            for row, update in outcome.updates:
                own = next(f for f in reversed(results[series[row]].findings) if f.alarm.index == update.alarm_index)
                own.state, own.update = update.kind, update
                own.add_up(update.total)
            progress(len(series))
        for number in numbers:
            (panel, slot), result = fleet.place(number), results[number]
            result.summary, totals = summarise(panel, slot), panel.totals(slot)
            for finding in (own for own in result.findings if own.alarm.index in totals):
                finding.add_up(totals[finding.alarm.index].gained)
            if result.config.on_alarm != "follow":  # such an alarm is over once the series is monitored again
                for finding in result.findings[: None if result.summary.state == "monitoring" else -1]:
                    finding.state = "settled"
            for flaw, text in panel.warnings.get(slot, {}).items():
                self._warn(flaw, text, number, panel.warned[slot, flaw])

    def _warn(self, kind: Flaw | None, text: str, number: int, epochs: int) -> None:
        caveat = self._caveats.get(kind, Caveat(text, [], 0))
        caveat.series.append(self._history.names[number])
        self._caveats[kind] = caveat._replace(epochs=caveat.epochs + epochs)


def _episodes(findings: Sequence[Finding], census: Census) -> list[tuple[Outline, list[Finding]]]:
    """In the order of their first alarms, which are grouped as they would have reached a worker."""
    each = [Episode.alone(f.series, f.onset, f.spacing, f.alarm.index - f.alarm.onset_index) for f in findings]
    known: list[Episode] = []
    for start in range(0, len(each), _GROUPED_AT_ONCE):
        new = each[start : start + _GROUPED_AT_ONCE]
        oldest = min(e.at - 3 * LOOK_BACK * e.spacing - WIDEST * e.reach for e in new)
        known = [episode for episode in known if episode.at >= oldest and not episode.into]
        regroup(known, new, census)
        known += new
    members = defaultdict(list)
    for finding, episode in zip(findings, each, strict=True):
        members[episode.survivor].append(finding)
    episodes = []
    for number, own in enumerate(members.values(), 1):
        for finding in own:
            finding.episode = number
        parts = explain({finding.series for finding in own}, census)
        episodes.append((outline(own, [(part.pattern, part.of) for part in parts]), own))
    return episodes
