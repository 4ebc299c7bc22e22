"""Commands that read a table."""

import dataclasses
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vetowatch_cli.commands.options import Json, plain_settings, read_options, taking, tuned_settings
from vetowatch_cli.files.options import ReadOptions

if TYPE_CHECKING:
    from vetowatch.rollups.history import Gathered
    from vetowatch_cli.files.reader import Sheets, Table
    from vetowatch_store.settings import Settings

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...", help="CSV, TSV, JSON, Parquet or xlsx, compressed or not; a folder; - for standard input."
    ),
]

_MOST_SIGHTS = 10  # series; the report has them all


def _rollup(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Rolling up events")


@taking("settings", tuned_settings)
@taking("options", read_options)
def backtest(
    files: Files,
    options: ReadOptions,
    settings: "Settings",
    json: Json = False,
    episodes: Annotated[bool, typer.Option("--episodes", help="Print episodes in place of alarms.")] = False,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a self-contained report with plots.")] = None,
    every: Annotated[
        str, _rollup("Aggregate rows in buckets. --y and --x then take p95(ms), count() and so on.", "1m")
    ] = "",
    peers: Annotated[
        str, _rollup("With --every: compare a series with the others that share this column.", "COL")
    ] = "",
) -> None:
    """Run the worker's monitor over a file of history. Needs no services.

    Example: vetowatch backtest pumps.csv --series pump --y power --x load --train 200
    """
    from vetowatch.batch.backtest import Backtest
    from vetowatch.runtime.marks import unknown_fields
    from vetowatch_cli.commands.terminal import Bar, note, print_table, say, say_json
    from vetowatch_cli.files.conditions import WithExtra
    from vetowatch_cli.files.reader import Table
    from vetowatch_cli.reports import findings as rows

    with ExitStack() as stack:
        conditions = [] if every else [own.get("where", "") for own in (settings.monitor, *settings.series)]
        tested = [*dict.fromkeys(name for text in conditions for name in unknown_fields(text, options.x))]
        read, notes, settings = _history(stack, files, options, settings, every, peers, tested)
        table = WithExtra(read, options, tested) if tested and isinstance(read, Table) else read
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

            backtest_page(f"Backtest of {', '.join(file.name for file in files[:3])}", notes, run).save(html)
            note(f"Wrote {html}.")


def _history(
    stack: ExitStack,
    files: list[Path],
    options: ReadOptions,
    settings: "Settings",
    every: str,
    peers: str,
    tested: Sequence[str] = (),
) -> tuple["Table | Gathered", list[str], "Settings"]:
    """The rows as they are, or rolled up: by --every, or else by the [[rollups]] that fit, unless --y is given.

    The `tested` columns are read as further regressors.
    """
    from msgspec.structs import replace

    from vetowatch import ConfigError
    from vetowatch_cli.commands.terminal import Bar, note
    from vetowatch_cli.files.events import roll_up, rollup_of_flags
    from vetowatch_cli.files.reader import explained_errors, find_sheets

    of_events = tuple(own for own in settings.rollups if not own.has_samples)
    rollups = () if options.y or options.x or options.series is not None else of_events
    if every:  # --where then picks events, not buckets
        rollups = (rollup_of_flags(options, every, settings.monitor.get("where", ""), peers),)
        monitor, *series = (
            {k: v for k, v in own.items() if k != "where"} for own in (settings.monitor, *settings.series)
        )
        settings = replace(settings, monitor=monitor, series=tuple(series))
    elif peers:
        raise ConfigError("--peers needs buckets in which to compare. Give their length, as in --every 15m.")
    with explained_errors(files), Bar("Reading") as bar:
        sheets = find_sheets(files, options, stack)
        history = roll_up(sheets, options, rollups, bar.step) if rollups else None
    if history is None:
        more = tuple(name for name in tested if name not in options.y)
        table = _read(stack, files, dataclasses.replace(options, x=(*options.x, *more)), sheets)
        return table, table.notes, settings
    if options.log:
        raise ConfigError("--log does not apply to buckets. Give --transform log.")
    for text in (notes := list(dict.fromkeys(sheets.notes))):
        note(text)
    return history, notes, settings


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
        bool,
        typer.Option("--backfill", help="Train series on it, and raise no alarm. Implied by a mapping or a rollup."),
    ] = False,
) -> None:
    """Publish a file's rows as observations, oldest first. Nothing is sent unless all of it can be read.

    Example: vetowatch send pumps.csv --series pump --y power --x load
    """
    from vetowatch import ConfigError
    from vetowatch_cli.commands.terminal import Bar, note, say
    from vetowatch_cli.sending import Sender, backfill_history, send_table, takes_observations
    from vetowatch_worker.kafka import Cluster

    is_unasked = not topic and bool(settings.rollups) and not any(map(settings.needs, settings.kafka.topics))
    topic = topic or next(iter(settings.kafka.named_topics), None)
    if backfill or is_unasked or (topic and not takes_observations(settings, topic)):
        with ExitStack() as stack:
            say(backfill_history(_history(stack, files, options, settings, "", "")[0], settings))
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


def _read(stack: ExitStack, files: list[Path], options: ReadOptions, sheets: "Sheets | None" = None) -> "Table":
    from vetowatch_cli.commands.terminal import Bar, note
    from vetowatch_cli.files.reader import read_table

    with Bar("Reading") as bar:
        table = stack.enter_context(read_table(files, options, bar.step, sheets))
    for text in table.notes:
        note(text)
    return table
