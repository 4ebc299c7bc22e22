"""Commands that change how running series are watched."""

import shlex
from typing import TYPE_CHECKING, Annotated

import typer

from vetowatch_cli.commands.options import (
    Json,
    Note,
    Pattern,
    Who,
    monitor_flags,
    open_database,
    plain_settings,
    taking,
    user_name,
)

if TYPE_CHECKING:
    from vetowatch.batch.trial import Trial
    from vetowatch_store.settings import Settings

Number = Annotated[int, typer.Argument(min=1, max=2**62, help="From `vetowatch overrides`.")]

_MOST_ALARMS = 50  # that are listed; --json has them all


@taking("settings", plain_settings)
@taking("flags", monitor_flags)
def tune(
    settings: "Settings",
    flags: dict[str, str],
    pattern: Pattern,
    suggest: Annotated[bool, typer.Option("--suggest", help="Take the settings from the alarms' verdicts.")] = False,
    apply: Annotated[bool, typer.Option("--apply", help="Store them, for every worker to take up.")] = False,
    json: Json = False,
    note: Note = "",
    who: Who = None,
) -> None:
    """Replay series' stored rows under other settings, and show which alarms would go, stay and appear.

    Example: vetowatch tune 'checkout/*' --min-change 10% --direction up --apply
    """
    from vetowatch import ConfigError
    from vetowatch_cli.commands import terminal
    from vetowatch_store.policy import value_text
    from vetowatch_store.settings_file import parse_value
    from vetowatch_store.sql import replays, targets
    from vetowatch_store.sql.fleet import Fleet

    if suggest == bool(flags):
        raise ConfigError("Give either settings, as in --min-change 10%, or --suggest.")
    database, tell = open_database(settings), terminal.note if json else terminal.say
    [series] = targets.by_pattern(Fleet(database), pattern)
    changes = {name: parse_value(name, text) for name, text in flags.items()}
    if suggest:
        changes, reason = replays.suggestion(database, settings, series)
        if not changes:
            tell(reason)
            raise typer.Exit(1)
        typed = (f"--{name.replace('_', '-')} {shlex.quote(value_text(value))}" for name, value in changes.items())
        tell(f"Suggested: {' '.join(typed)}. {reason}")
    if series.names or not apply:
        trial = replays.trial(database, settings, series, changes)
        terminal.say_json(trial) if json else _print_trial(trial)
    if apply:
        number = replays.apply(database, settings, series, changes, who or user_name(), note)
        tell(f"Override {number} matches {series}. To take it back, run `vetowatch untune {number}`.")
    else:
        tell("Nothing was changed. To make it so, add --apply.")


def _print_trial(trial: "Trial") -> None:
    from vetowatch_cli.commands.terminal import print_table, say

    shown = sorted(trial.alarms, key=lambda alarm: alarm.fate == "stays")[:_MOST_ALARMS]
    if shown:
        rows = ([a.fate, a.series, a.ts[:19].replace("T", " "), a.change, a.verdict or ""] for a in shown)
        print_table(("alarm", "series", "raised (UTC)", "what changed", "verdict"), rows)
        print()
    if len(shown) < len(trial.alarms):
        say(f"These are {len(shown)} of {len(trial.alarms):,}. --json has them all.")
    for line in trial.summary:
        say(line)


@taking("settings", plain_settings)
def untune(settings: "Settings", number: Number, who: Who = None) -> None:
    """Undo an override.

    Example: vetowatch untune 3
    """
    from vetowatch_store.sql.rules import undo_override

    undo_override(open_database(settings), number, who or user_name())
    print(f"Override {number} has been undone.")


@taking("settings", plain_settings)
def pause(
    settings: "Settings",
    pattern: Pattern,
    every: Annotated[str, typer.Option(metavar="WINDOW", help="As 'Tue 02:00-04:00', or 'Sat,Sun'.")] = "",
    since: Annotated[
        str, typer.Option("--from", metavar="TIME", help="22:45, or an ISO 8601 time. Default: now.")
    ] = "",
    until: Annotated[str, typer.Option(metavar="TIME", help="Likewise, or a length such as 2h.")] = "",
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="Of these times, such as Europe/Berlin.")] = "UTC",
    note: Note = "",
    who: Who = None,
) -> None:
    """Keep the rows of a window from voting and teaching. A change that outlasts it alarms when it ends.

    Example: vetowatch pause 'db/*' --every 'Tue 02:00-04:00' --timezone Europe/Berlin
    """
    from vetowatch_cli.commands.terminal import say
    from vetowatch_store.sql import targets
    from vetowatch_store.sql.fleet import Fleet

    database = open_database(settings)
    given = (pattern, every, since, until, timezone, who or user_name(), note)
    number, series = targets.pause(database, Fleet(database), *given)
    say(f"Pause {number} matches {series}. To end it, run `vetowatch unpause {number}`.")


@taking("settings", plain_settings)
def unpause(settings: "Settings", number: Number, who: Who = None) -> None:
    """End a pause.

    Example: vetowatch unpause 2
    """
    from vetowatch_store.sql.rules import end_pause

    end_pause(open_database(settings), number, who or user_name())
    print(f"Pause {number} has ended.")


@taking("settings", plain_settings)
def overrides(
    settings: "Settings",
    series: Annotated[str, typer.Argument(help="A series' name, to see where each of its settings comes from.")] = "",
    toml: Annotated[bool, typer.Option("--toml", help="Print them as sections of a settings file.")] = False,
    json: Json = False,
) -> None:
    """List the overrides and the pauses.

    Example: vetowatch overrides --toml
    """
    from vetowatch import ConfigError
    from vetowatch.present.clock import moment
    from vetowatch_cli.commands.terminal import print_table, say_json
    from vetowatch_store.policy import value_text
    from vetowatch_store.policy_toml import as_toml
    from vetowatch_store.sql import replays, rules
    from vetowatch_store.sql.fleet import Fleet

    if toml and (series or json):
        raise ConfigError("--toml prints all overrides and pauses. Leave out the series and --json.")
    database = open_database(settings)
    policy = rules.read_policy(database, settings)
    sources = replays.sources(database, settings, Fleet(database).select(series)) if series else []
    if toml:
        print(as_toml(policy, Fleet(database).names()), end="")
    elif json:
        for item in sources or policy.rules:
            say_json(item)
    elif sources:
        print_table(("setting", "value", "from"), ([own.setting, value_text(own.value), own.source] for own in sources))
    elif policy.rules:
        rows = ([r.name, r.pattern, r.words, r.who, moment(r.at.timestamp()), r.note] for r in policy.rules)
        print_table(("", "pattern", "what", "by", "made (UTC)", "note"), rows)
    else:
        print("There is no override and no pause.")
