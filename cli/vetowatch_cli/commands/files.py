"""Commands that read a table."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vetowatch_cli.commands.options import Json, plain_settings, read_options, taking, tuned_settings
from vetowatch_cli.files.options import MOST_SERIES, ReadOptions

if TYPE_CHECKING:
    from vetowatch_cli.files.reader import Table
    from vetowatch_store.settings import Settings

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...", help="CSV, TSV, JSON, Parquet or xlsx, compressed or not; a folder; - for standard input."
    ),
]

_MOST_MONITORS = 100_000  # each takes memory for its training rows, however few it gets
_MOST_WARNINGS = 20


@taking("settings", tuned_settings)
@taking("options", read_options)
def backtest(
    files: Files,
    options: ReadOptions,
    settings: "Settings",
    json: Json = False,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a self-contained report with plots.")] = None,
) -> None:
    """Run the worker's monitor over a file of history. Needs no services.

    Example: vetowatch backtest pumps.csv --series pump --y power --x load --train 200
    """
    from vetowatch_cli import backtest as runs
    from vetowatch_cli.commands.terminal import Bar, note, print_table, say, say_json

    with ExitStack() as stack:
        table = _read(stack, files, options, _MOST_MONITORS)
        with Bar("Monitoring", table.rows) as bar:
            results = runs.backtest(table, settings, bar.step)
        findings = runs.in_order(results)
        if json:
            for finding in findings:
                say_json(finding.as_message())
        elif findings:
            print_table(runs.ALARM_HEADER, (finding.as_row() for finding in findings))
        monitored = sum(result.observations > result.plan.ring_rows for result in results.values())
        (note if json else say)(f"Alarms: {len(findings):,}. Series monitored: {monitored:,} of {len(results):,}.")
        warnings = [f"{name}: {warning}" for name, result in results.items() for warning in result.warnings]
        for warning in warnings[:_MOST_WARNINGS]:
            note(warning)
        if len(warnings) > _MOST_WARNINGS:
            note(f"There are {len(warnings) - _MOST_WARNINGS:,} more warnings.")
        if html:
            from vetowatch_cli.reports.backtest import backtest_page

            backtest_page(f"Backtest of {', '.join(file.name for file in files[:3])}", table, settings, results).save(
                html
            )
            note(f"Wrote {html}.")


@taking("settings", plain_settings)
@taking("options", read_options)
def send(
    files: Files,
    options: ReadOptions,
    settings: "Settings",
    topic: Annotated[str | None, typer.Option(help="Default: the first of kafka.topics.")] = None,
) -> None:
    """Publish a file's rows as observations, oldest first. Nothing is sent unless all of it can be read.

    Example: vetowatch send pumps.csv --series pump --y power --x load
    """
    from vetowatch import ConfigError
    from vetowatch_cli.commands.terminal import Bar, note, say
    from vetowatch_cli.sending import Sender, send_table
    from vetowatch_store.settings import InputSettings
    from vetowatch_worker.kafka import Cluster

    if not (topic := topic or next(iter(settings.kafka.named_topics), None)):
        raise ConfigError("kafka.topics has only patterns. Name a topic with --topic.")
    if (source := settings.for_topic(topic)) != InputSettings(source.topic):
        raise ConfigError(
            f"[[inputs]] gives {topic} a format of its own, which send does not write. Give another --topic."
        )
    if not settings.kafka.reads(topic):
        note(f"{topic} is not among kafka.topics, so a worker with these settings will not read it.")
    with ExitStack() as stack:
        table = _read(stack, files, options)
        sender = Sender(Cluster(settings.kafka), topic)
        with Bar("Sending", table.rows) as bar:
            send_table(table, sender, bar.step)
    say(f"Sent {sender.delivered:,} observations to {topic}.")


def _read(stack: ExitStack, files: list[Path], options: ReadOptions, most_series: int = MOST_SERIES) -> "Table":
    from vetowatch_cli.commands.terminal import Bar, note
    from vetowatch_cli.files.reader import read_table

    with Bar("Reading") as bar:
        table = stack.enter_context(read_table(files, options, bar.step, most_series))
    for text in table.notes:
        note(text)
    return table
