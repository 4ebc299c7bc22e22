"""The command that looks at a topic before it is monitored."""

from typing import TYPE_CHECKING, Annotated

import typer

from vetowatch_cli.commands.options import Json, plain_settings, taking

if TYPE_CHECKING:
    from vetowatch_store.settings import Settings


@taking("settings", plain_settings)
def peek(
    settings: "Settings",
    topic: str,
    records: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many of the latest to sample.")] = 1_000,
    limit: Annotated[int, typer.Option(min=1, help="How many series to list. --json has all.")] = 20,
    json: Json = False,
) -> None:
    """Show what the settings make of a topic's records, and propose better ones. Joins no group and writes nothing.

    Example: vetowatch peek telegraf --config vetowatch.toml
    """
    from vetowatch_cli.commands.terminal import say_json
    from vetowatch_cli.peek.findings import examine
    from vetowatch_cli.peek.report import print_findings

    findings = examine(settings, topic, records)
    if json:
        say_json(findings)
    else:
        print_findings(findings, limit)
