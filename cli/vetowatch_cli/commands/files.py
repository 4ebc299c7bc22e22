"""Commands that read a table."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vetowatch_cli.commands.options import Json, plain_settings, read_options, taking, tuned_settings
from vetowatch_cli.files.options import ReadOptions

if TYPE_CHECKING:
    from vetowatch_cli.files.reader import Table
    from vetowatch_store.settings import Settings

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...", help="CSV, TSV, JSON, Parquet or xlsx, compressed or not; a folder; - for standard input."
    ),
]

_MOST_SIGHTS = 10  # series; the report has them all


@taking("settings", tuned_settings)
@taking("options", read_options)
def backtest(
    files: Files,
    options: ReadOptions,
    settings: "Settings",
    json: Json = False,
    episodes: Annotated[bool, typer.Option("--episodes", help="Print episodes in place of alarms.")] = False,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a self-contained report with plots.")] = None,
) -> None:
    """Run the worker's monitor over a file of history. Needs no services.

    Example: vetowatch backtest pumps.csv --series pump --y power --x load --train 200
    """
    from vetowatch.batch.backtest import Backtest
    from vetowatch_cli.commands.terminal import Bar, note, print_table, say, say_json
    from vetowatch_cli.reports import findings as rows

    with ExitStack() as stack:
        table = _read(stack, files, options)
        settings = _in_zone(settings, options.timezone)
        with Bar("Monitoring", table.rows) as bar:
            run = Backtest(table, lambda name: settings.for_series(name).monitor, "command", options.log, bar.step)
        if json and episodes:
            for episode in run.episodes:
                say_json(rows.episode_json(*episode))
        elif json:
            for finding in run.findings:
                say_json(rows.alarm_json(finding))
        else:
            for header, listed in (
                (rows.ALARM_HEADER, [] if episodes else list(map(rows.alarm_row, run.findings))),
                (rows.EPISODE_HEADER, rows.episode_rows(run, fewest=1 if episodes else 2)),
                (rows.SIGHT_HEADER, rows.sight_rows(run)[:_MOST_SIGHTS]),
            ):
                if listed:
                    print_table(header, listed)
                    print()
        (note if json else say)(rows.totals(run))
        for caveat in run.caveats:
            note(str(caveat))
        if html:
            from vetowatch_cli.reports.backtest import backtest_page

            backtest_page(f"Backtest of {', '.join(file.name for file in files[:3])}", table.notes, run).save(html)
            note(f"Wrote {html}.")


def _in_zone(settings: "Settings", zone: str | None) -> "Settings":
    """Seasons follow the clock that the file was written by, unless the settings name another."""
    from zoneinfo import available_timezones

    from msgspec.structs import replace

    return (
        replace(settings, monitor={"timezone": zone} | settings.monitor)
        if zone and zone in available_timezones()
        else settings
    )


@taking("settings", plain_settings)
@taking("options", read_options)
def send(
    files: Files,
    options: ReadOptions,
    settings: "Settings",
    topic: Annotated[str | None, typer.Option(help="Default: the first of kafka.topics.")] = None,
    backfill: Annotated[
        bool, typer.Option("--backfill", help="Train series on it, and raise no alarm. Implied by a mapped topic.")
    ] = False,
) -> None:
    """Publish a file's rows as observations, oldest first. Nothing is sent unless all of it can be read.

    Example: vetowatch send pumps.csv --series pump --y power --x load
    """
    from vetowatch import ConfigError
    from vetowatch_cli.commands.terminal import Bar, note, say
    from vetowatch_cli.sending import Sender, backfill_table, send_table
    from vetowatch_store.settings import InputSettings
    from vetowatch_worker.kafka import Cluster

    topic = topic or next(iter(settings.kafka.named_topics), None)
    if backfill or (topic and (source := settings.for_topic(topic)) != InputSettings(source.topic)):
        with ExitStack() as stack:
            say(backfill_table(_read(stack, files, options), settings))
        return
    if not topic:
        raise ConfigError("kafka.topics has only patterns. Name a topic with --topic, or give --backfill.")
    if not settings.kafka.reads(topic):
        note(f"{topic} is not among kafka.topics, so a worker with these settings will not read it.")
    with ExitStack() as stack:
        table = _read(stack, files, options)
        sender = Sender(Cluster(settings.kafka), topic)
        with Bar("Sending", table.rows) as bar:
            send_table(table, sender, bar.step)
    say(f"Sent {sender.delivered:,} observations to {topic}.")


def _read(stack: ExitStack, files: list[Path], options: ReadOptions) -> "Table":
    from vetowatch_cli.commands.terminal import Bar, note
    from vetowatch_cli.files.reader import read_table

    with Bar("Reading") as bar:
        table = stack.enter_context(read_table(files, options, bar.step))
    for text in table.notes:
        note(text)
    return table
