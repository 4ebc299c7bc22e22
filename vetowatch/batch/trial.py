"""What other settings would have done to some series, in figures and in words."""

from collections import Counter
from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np
from msgspec import Struct

from vetowatch.batch.replay import Fate, Replay, Span, Stored, fates, replay
from vetowatch.config import with_settings
from vetowatch.present.clock import duration, to_iso
from vetowatch.present.words import amount, describe_change, describe_levels, sized
from vetowatch.runtime.arrays import STAMP
from vetowatch.runtime.marks import check_fields


class TriedAlarm(Struct):
    """One that stays is given as it would be raised. `verdict` is that of the live alarm of the same change."""

    series: str
    fate: Fate
    index: int
    ts: str
    change: str
    verdict: str | None


class Sight(Struct):
    """`detectable` after the last row, in y's units and as a percentage, and how many rows were monitored."""

    detectable: float | None
    detectable_percent: float | None
    monitored: int


class TriedSeries(Struct):
    """`raised` counts the live alarms in its rows, and `repeated` those that the present settings give again."""

    series: str
    rows: int
    seconds: float
    present: Sight
    proposed: Sight
    raised: int
    repeated: int


class Trial(Struct):
    """`series` is a sample if it has fewer than `matching`. `summary` says it all in a few sentences."""

    settings: dict[str, Any]
    matching: int
    summary: list[str]
    alarms: list[TriedAlarm]
    series: list[TriedSeries]


def try_settings(fleet: Sequence[Stored], changes: dict[str, Any], matching: int) -> Trial:
    alarms, series = [], []
    for own in fleet:
        config, stamps = with_settings(own.config, changes), own.path.inputs[:, STAMP]
        check_fields(changes.get("where", ""), own.regressors)
        present = replay(own, own.config)
        proposed = present if config == own.config else replay(own, config)
        alarms += [_tried(own, fate, span) for fate, span in fates(present.alarms, proposed.alarms)]
        raised = [span for span in own.alarms if span.raised >= own.path.first]
        seconds, sights = float(np.ptp(stamps)) if len(stamps) else 0.0, (_sight(present), _sight(proposed))
        series.append(TriedSeries(own.name, len(stamps), seconds, *sights, len(raised), sum(map(present.has, raised))))
    alarms.sort(key=lambda alarm: (alarm.series, alarm.index))
    summary = [*_on_alarms(alarms), *_on_detectable(series), *_on_history(series, matching)]
    return Trial(changes, matching, summary, alarms, series)


def _tried(own: Stored, fate: Fate, span: Span) -> TriedAlarm:
    change = ": ".join(filter(None, (describe_change(span.alarm), describe_levels(span.alarm))))
    verdict = next((live.verdict for live in own.alarms if live.verdict and live.meets(span)), None)
    stamp = own.path.inputs[span.raised - own.path.first, STAMP]
    return TriedAlarm(own.name, fate, span.raised, to_iso(stamp), change, verdict)


def _sight(run: Replay) -> Sight:
    return Sight(run.detectable, run.detectable_percent, run.monitored)


def _on_alarms(alarms: Sequence[TriedAlarm]) -> list[str]:
    counts = Counter(alarm.fate for alarm in alarms)
    lost = sum(alarm.fate == "goes" and alarm.verdict == "real" for alarm in alarms)
    fared = f"Alarms that go: {counts['goes']:,}. That stay: {counts['stays']:,}. That appear: {counts['appears']:,}."
    return [fared + f" Of those that go, {lost:,} had been judged real." * bool(lost)]


def _on_detectable(series: Sequence[TriedSeries]) -> list[str]:
    lines = []
    steps = [(own.present.detectable, own.proposed.detectable, own) for own in series]
    known = [(old, new, own) for old, new, own in steps if old is not None and new is not None]
    if len(known) == 1:
        [(old, new, own)] = known
        before, after = sized(old, own.present.detectable_percent), sized(new, own.proposed.detectable_percent)
        lines.append(f"The smallest step that {own.series} catches within 100 rows goes from {before} to {after}.")
    elif ratios := [new / old for old, new, _ in known if old]:
        typical, most = amount(median(ratios), 2), amount(max(ratios), 2)
        lines.append(
            f"The smallest step caught within 100 rows is typically {typical} times what it was, at most {most}."
        )
    if blinded := sum(old is not None and new is None for old, new, _ in steps):
        lines.append(f"{blinded:,} series would catch no step within 100 rows, or would still be training.")
    return lines


def _on_history(series: Sequence[TriedSeries], matching: int) -> list[str]:
    which = (
        f"{len(series):,} series" if len(series) == matching else f"a sample of {len(series):,} of {matching:,} series"
    )
    rows, monitored = sum(own.rows for own in series), sum(own.proposed.monitored for own in series)
    span = duration(median([own.seconds for own in series] or [0.0]))
    lines = [
        f"This rests on {rows:,} rows of {which}, which span {span}. After training, {monitored:,} were monitored."
    ]
    raised, repeated = sum(own.raised for own in series), sum(own.repeated for own in series)
    if repeated < raised:
        lines.append(
            f"Of the {raised:,} live alarms in these rows, the present settings give {repeated:,} again. A replay "
            "knows nothing from before its first row, and settings may have changed. "
            "Raise worker.history_rows for more."
        )
    return lines
