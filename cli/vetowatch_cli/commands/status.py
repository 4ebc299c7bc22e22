"""The output of `vetowatch status`."""

import msgspec

from vetowatch.clock import duration, moment
from vetowatch_cli.commands.terminal import note, print_table, say, say_json
from vetowatch_store.formats import STATES
from vetowatch_store.sql.actions import active_silences
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.fleet import Fleet, FleetRow
from vetowatch_store.sql.pipeline import read_pipeline


def print_json(database: Database, search: str, show: str, limit: int | None) -> None:
    for problem in read_pipeline(database).problems:
        note(problem)
    for row in Fleet(database).page(search, show, size=limit or 2**40).rows:
        fields = row._asdict() | {"latest_alarm": row.latest_alarm and msgspec.Raw(row.latest_alarm)}
        say_json({"series": fields.pop("name"), **fields})


def print_status(database: Database, search: str, show: str, limit: int | None) -> None:
    pipeline, page = read_pipeline(database), Fleet(database).page(search, show, size=limit or 50)
    for problem in pipeline.problems:
        say(f"PROBLEM: {problem}")
    states = ", ".join(f"{page.counts[state]:,} {state}" for state in STATES)
    say(f"Series: {page.counts['all']:,} ({states}). Open alarms: {pipeline.open_alarms:,}.")
    say(f"Workers: {pipeline.workers}, at {pipeline.rate:,.0f} observations/s. Lag: {pipeline.lag:,} records.")
    for label, tallies in (("Incident", pipeline.incidents), ("Rejected", pipeline.rejects)):
        for tally in tallies:
            say(
                f"{label}: {tally.kind} × {tally.total:,}, last on {tally.where} {duration(tally.age)} ago. "
                f"{tally.detail}"
            )
    for silence in active_silences(database):
        say(f"Silence {silence.id}: {silence.pattern} until {moment(silence.until.timestamp())} UTC, by {silence.who}.")
    if not page.rows:
        say("No series matches." if page.counts["all"] else "There are no series yet. Try `vetowatch send FILE`.")
        return
    print()
    print_table(
        ("series", "topic", "state", "open", "to boundary", "observations", "last seen"),
        map(_cells, page.rows),
    )
    if page.matching > len(page.rows):
        say(f"These are {len(page.rows):,} of {page.matching:,}. Raise --limit for more.")
    for row in page.rows:
        for warning in row.warnings:
            say(f"{row.name}: {warning}")


def _cells(row: FleetRow) -> list[str]:
    return [
        row.name,
        f"{row.topic}[{row.partition}]",
        f"training {row.trained:.0%}" if row.state == "training" else row.state,
        str(row.open_alarms or ""),
        f"{row.closeness:.0%}" if row.state == "monitoring" else "",
        f"{row.observations:,}",
        f"{duration(row.silent_seconds)} ago",
    ]
