"""The output of `vetowatch status`."""

from vetowatch.present.clock import duration, moment
from vetowatch.present.words import amount
from vetowatch_cli.commands.terminal import note, print_table, say, say_json
from vetowatch_store.formats import STATES
from vetowatch_store.sql import backfills
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.episodes import list_episodes
from vetowatch_store.sql.fleet import Fleet, FleetRow
from vetowatch_store.sql.pipeline import read_pipeline
from vetowatch_store.sql.rules import list_pauses
from vetowatch_store.sql.silences import active_silences

_MOST_EPISODES = 5


def print_json(database: Database, search: str, show: str, limit: int | None) -> None:
    for problem in read_pipeline(database).problems:
        note(problem)
    for row in Fleet(database).page(search, show, size=limit or 2**40).rows:
        say_json(row.as_json())


def print_status(database: Database, search: str, show: str, limit: int | None) -> None:
    pipeline, page = read_pipeline(database), Fleet(database).page(search, show, size=limit or 50)
    for problem in pipeline.problems:
        say(f"PROBLEM: {problem}")
    for episode in list_episodes(database, search, "open", limit=_MOST_EPISODES)[0]:
        if episode.series > 1:
            say(f"Episode {episode.id}: {episode.sentence}: {episode.summary}. {episode.progress}.")
    states = ", ".join(f"{page.counts[state]:,} {state}" for state in STATES)
    label = "Series that match" if search else "Series"
    spells = f" Silent series to acknowledge: {page.open_spells:,}." * bool(page.open_spells)
    say(f"{label}: {page.counts['all']:,} ({states}). Open alarms: {page.open_alarms:,}.{spells}")
    say(f"Workers: {pipeline.workers}, at {pipeline.rate:,.0f} observations/s. Lag: {pipeline.lag:,} records.")
    for rollup in pipeline.rollups:
        say(" ".join([f"Rollup {rollup.name}: {rollup.progress}", *rollup.notes]))
    for label, tallies in (("Incident", pipeline.incidents), ("Rejected", pipeline.rejects)):
        for tally in tallies:
            say(
                f"{label}: {tally.kind} × {tally.total:,}, last on {tally.where} {duration(tally.age)} ago. "
                f"{tally.detail}"
            )
    if (backfill := backfills.waiting(database))[0]:
        say(f"History is waiting for {backfill[0]:,} series that no worker has yet, such as {backfill[1]}.")
    for silence in active_silences(database):
        say(f"Silence {silence.id}: {silence.pattern} until {moment(silence.until.timestamp())} UTC, by {silence.who}.")
    for pause in list_pauses(database):
        if not pause.has_ended:
            say(f"Pause {pause.id}: {pause.pattern}, {pause.words}, by {pause.who}.")
    if not page.rows:
        say("No series matches." if page.fleet else "There are no series yet. Try `vetowatch send FILE`.")
        return
    print()
    print_table(
        ("series", "topic", "state", "open", "to boundary", "would catch", "observations", "last seen"),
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
        f"training {row.trained:.0%}" if row.state == "training" else row.state + ", silenced" * row.silenced,
        str(row.open or ""),
        f"{row.closeness:.0%}" if row.state == "monitoring" else "",
        "" if row.detectable is None else amount(row.detectable),
        f"{row.observations:,}",
        f"{duration(row.silent_seconds)} ago",
    ]


def print_episodes(database: Database, search: str, show: str, sort: str, limit: int | None, json: bool) -> None:
    episodes, total = list_episodes(database, search, show, sort, limit or (2**40 if json else 50))
    if json:
        for episode in episodes:
            say_json(episode)
    elif episodes:
        rows = (
            [str(e.id), e.onset_ts[:19].replace("T", " "), e.sentence, e.summary, e.progress, str(e.open or "")]
            for e in episodes
        )
        print_table(("episode", "began (UTC)", "which series", "typically", "since then", "open"), rows)
        if total > len(episodes):
            say(f"These are {len(episodes):,} of {total:,}. Raise --limit for more.")
    else:
        say("No episode matches.")
