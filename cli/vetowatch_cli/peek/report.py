"""The findings, for a terminal."""

from vetowatch_cli.commands.terminal import print_table, say
from vetowatch_cli.peek.findings import Findings
from vetowatch_cli.peek.trial import Trial


def print_findings(found: Findings, limit: int) -> None:
    if found.records:
        say(f"Sampled {found.records:,} of the latest records of {found.topic}. Partitions: {len(found.partitions)}.")
        _print_trial("The settings make", found.trial, limit)
    else:
        say(f"{found.topic} has no committed records at its end. Peek again when it has, or raise --records.")
    if found.proposal:
        _print_trial(f"These look like {found.proposal.kind}. The section below makes", found.proposal.trial, limit)
    for text in found.notes:
        say("")
        say(text)
    for line in ["", *found.proposal.toml.splitlines()] if found.proposal else ():
        say(line)


def _print_trial(opening: str, trial: Trial, limit: int) -> None:
    say("")
    say(
        f"{opening} {trial.observations:,} observations in {len(trial.series):,} series of them. "
        f"Rejected: {trial.rejected:,}."
    )
    if trial.buckets:
        _print_buckets(trial, limit)
    elif trial.series:
        rows = [
            [
                series.name,
                ", ".join(map(str, series.partitions)),
                f"{series.observations:,}",
                series.ts,
                f"{series.y:g}",
                _listed(series.x),
            ]
            for series in trial.series[:limit]
        ]
        say("")
        print_table(("series", "partitions", "observations", "latest", "y", "x"), rows)
    if len(trial.series) > limit and not trial.buckets:
        say(f"and {len(trial.series) - limit:,} more; --limit lists them.")
    for rejects in trial.rejects:
        say("")
        say(f"{rejects.reason} × {rejects.records:,}: {rejects.detail}")
        say(f"  partition {rejects.partition}, offset {rejects.offset}: {rejects.value}")
    for warning in trial.warnings:
        say("")
        say(f"Warning: {warning}")


def _print_buckets(trial: Trial, limit: int) -> None:
    say("These are the first buckets. The oldest and the newest hold only what was sampled of them.")
    say("")
    print_table(
        ("bucket", "series", "y", "x"), ([b.ts, b.series, f"{b.y:g}", _listed(b.x)] for b in trial.buckets[:limit])
    )
    if len(trial.buckets) > limit:
        say(f"and {len(trial.buckets) - limit:,} more; --limit lists them.")


def _listed(x: dict[str, float]) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in x.items())
