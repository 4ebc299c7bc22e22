"""A backtest's results as rows of text and as JSON, for the terminal and the report."""

from dataclasses import asdict
from typing import Any

from msgspec import to_builtins

from vetowatch.batch.backtest import Backtest, Finding, SeriesResult
from vetowatch.episodes.outline import Outline
from vetowatch.present.clock import moment, to_iso
from vetowatch.present.words import alarm_sentence, amount, describe_total, log_percent, sized

ALARM_HEADER = ("series", "time", "index", "what changed", "before → after", "in all", "since then", "voter")
EPISODE_HEADER = ("episode", "began", "which series", "typically", "since then")
SIGHT_HEADER = ("series", "observations", "alarms", "season", "smallest step that it would catch")


def alarm_json(finding: Finding) -> dict[str, Any]:
    """The fields of the worker's alarm, less those that only Kafka can give."""
    alarm = finding.alarm
    times = {name: None if (ts := getattr(alarm, name)) is None else to_iso(ts) for name in ("ts", "onset_ts")}
    return {"schema": 1, "series": finding.series, **asdict(alarm), **times}


def episode_json(outline: Outline, own: list[Finding]) -> dict[str, Any]:
    """With each of its alarms, and what became of it."""
    alarms = [
        alarm_json(f) | {"state": f.state, "end_index": f.update and f.update.index, "total": f.total} for f in own
    ]
    return {"id": own[0].episode, **to_builtins(outline), "alarms": alarms}


def alarm_row(finding: Finding) -> list[str]:
    alarm = finding.alarm
    sentence = alarm_sentence(alarm, alarm.ts, alarm.onset_ts, in_logs=finding.in_logs)
    when = "" if alarm.ts is None else moment(alarm.ts)
    return [
        finding.series,
        when,
        f"{alarm.index:,}",
        sentence,
        finding.levels,
        describe_total(finding.total),
        finding.state,
        alarm.voter,
    ]


def episode_rows(backtest: Backtest, fewest: int = 2) -> list[list[str]]:
    """Those of so many series or more, the largest first."""
    rows = []
    for outline, own in sorted(backtest.episodes, key=lambda episode: -episode[0].series):
        if outline.series >= fewest:
            middle = sorted(own, key=lambda finding: finding.onset)[len(own) // 2]
            began = f"observation {middle.onset:,}" if middle.alarm.onset_ts is None else moment(middle.onset)
            rows.append([str(middle.episode), began, outline.sentence, outline.change, outline.progress])
    return rows


def sight_rows(backtest: Backtest) -> list[list[str]]:
    """The monitored series, as they stood at their ends: the blindest first."""

    def blindness(result: SeriesResult) -> float:
        assert result.summary is not None
        return (result.summary.detectable or float("inf")) / (result.summary.noise or 1.0)

    rows = []
    for name, result in sorted(
        (item for item in backtest.series.items() if item[1].summary), key=lambda item: -blindness(item[1])
    ):
        summary = result.summary
        assert summary is not None
        if summary.detectable is None:
            step = "none" if summary.state == "monitoring" else f"unknown while {summary.state}"
        else:
            step = (
                f"{amount(log_percent(summary.detectable))}%"
                if backtest.in_logs
                else sized(summary.detectable, summary.detectable_percent)
            )
        rows.append([name, f"{result.observations:,}", f"{len(result.findings):,}", summary.season, step])
    return rows


def totals(backtest: Backtest) -> str:
    monitored = sum(result.summary is not None for result in backtest.series.values())
    episodes = f" Episodes: {len(backtest.episodes):,}." * (len(backtest.episodes) < len(backtest.findings))
    return f"Alarms: {len(backtest.findings):,}. Series monitored: {monitored:,} of {len(backtest.series):,}.{episodes}"
