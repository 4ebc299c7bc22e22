"""Commands for watching a running service, and for acting on it."""

import sys
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from vetowatch_cli.commands.options import Json, Note, Pattern, Who, open_database, plain_settings, taking, user_name

if TYPE_CHECKING:
    from vetowatch_store.settings import Settings

EpisodeId = Annotated[int | None, typer.Option("--episode", metavar="ID", help="From `vetowatch episodes`.")]
Search = Annotated[str, typer.Argument(help="Part of a name, or a glob, in any letter case.")]
Limit = Annotated[int | None, typer.Option(min=1, max=2**40, help="Default: 50, or all with --json.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only say which series it would be.")]


@taking("settings", plain_settings)
def status(
    settings: "Settings",
    search: Search = "",
    show: Annotated[
        Literal["all", "open", "training", "monitoring", "alarmed", "stale", "warned", "blind"],
        typer.Option(help="Which series."),
    ] = "all",
    limit: Limit = None,
    json: Json = False,
) -> None:
    """List the series, open alarms first, with their warnings and the state of the pipeline.

    Example: vetowatch status 'plant-7/*' --show warned
    """
    from vetowatch_cli.commands.status import print_json, print_status

    (print_json if json else print_status)(open_database(settings), search, show, limit)


@taking("settings", plain_settings)
def episodes(
    settings: "Settings",
    search: Search = "",
    show: Annotated[Literal["all", "open", "ongoing", "recovered", "settled"], typer.Option(help="Which.")] = "all",
    sort: Annotated[Literal["urgency", "newest", "size"], typer.Option(help="What comes first.")] = "urgency",
    limit: Limit = None,
    json: Json = False,
) -> None:
    """List the episodes: alarms that began together, and series that fell silent together.

    Example: vetowatch episodes --show ongoing --sort size
    """
    from vetowatch_cli.commands.status import print_episodes

    print_episodes(open_database(settings), search, show, sort, limit, json)


@taking("settings", plain_settings)
def alarms(
    settings: "Settings",
    new: Annotated[bool, typer.Option("--new", help="Skip the alarms that are there already.")] = False,
    follow: Annotated[bool, typer.Option(help="Wait for more at the end.")] = True,
    json: Json = False,
) -> None:
    """Print the alarm topic, and follow it.

    Example: vetowatch alarms --no-follow --json
    """
    from msgspec import Raw

    from vetowatch_cli import following
    from vetowatch_cli.commands.terminal import say, say_json
    from vetowatch_store.messages import alarm_line
    from vetowatch_worker.kafka import Cluster

    for value in filter(None, following.follow(Cluster(settings.kafka), settings.kafka.alarm_topic, new, follow)):
        if json:
            say_json(Raw(value))
        else:
            say(alarm_line(value))


@taking("settings", plain_settings)
def ack(
    settings: "Settings",
    ids: Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="From `vetowatch alarms --json`.")] = None,
    episode: EpisodeId = None,
    verdict: Annotated[
        Literal["real", "expected", "noise"] | None,
        typer.Option(help="What it was. expected makes the new level the baseline; noise guides tune --suggest."),
    ] = None,
    note: Note = "",
    who: Who = None,
) -> None:
    """Acknowledge alarms, or all of an episode's.

    Example: vetowatch ack --episode 12 --note "valve replaced"
    """
    from vetowatch_store.sql import actions
    from vetowatch_store.sql.episodes import read_episode

    _one_of("alarms' ids", ids, episode)
    database, given = open_database(settings), set(ids or ())
    if episode is None:
        done = actions.acknowledge(database, list(given), who or user_name(), note, verdict)
    else:
        found = read_episode(database, episode)
        done = actions.acknowledge_episode(database, found, who or user_name(), note, verdict=verdict)
    print(f"Acknowledged {done:,}." + (f" {len(given) - done} had been already." if done < len(given) else ""))
    if verdict:
        print(f"The verdict is now {verdict}.")


@taking("settings", plain_settings)
def reset(
    settings: "Settings",
    series: Pattern = "",
    episode: EpisodeId = None,
    topic: Annotated[str | None, typer.Option(help="If several topics have a series of this name.")] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before resetting what a pattern matches.")] = False,
    everything: Annotated[bool, typer.Option("--everything", help="Forget its seasons and curves too.")] = False,
    dry_run: DryRun = False,
    note: Note = "",
    who: Who = None,
) -> None:
    """Drop series' baselines, so that they train on the observations to come.

    Example: vetowatch reset plant-7/pump-2
    """
    from vetowatch import DataError
    from vetowatch_cli.commands.terminal import say
    from vetowatch_store.errors import NotFoundError
    from vetowatch_store.sql import actions
    from vetowatch_store.sql.episodes import read_episode
    from vetowatch_store.sql.fleet import Fleet
    from vetowatch_store.sql.series import SeriesKey

    _one_of("a series or a pattern", series, episode)
    database = open_database(settings)
    if episode is not None:
        found = read_episode(database, episode)
        identities, matched = actions.series_of(database, found.id), found.sentence
    else:
        selection = Fleet(database).select(series, "name" if topic else None)
        if selection.dialect == "name" and not dry_run:
            actions.request_reset(database, SeriesKey(series, topic), who or user_name(), note, everything)
            print("The worker that owns the series will reset it at its next checkpoint.")
            return
        identities, matched = selection.identities, str(selection)
    if not identities:
        raise NotFoundError(f"There is no series {series!r}. `vetowatch status` lists those there are.")
    say(f"This matches {matched}.")
    if dry_run:
        return
    if not (yes or (sys.stdin.isatty() and typer.confirm("Reset them?"))):
        raise DataError("Nothing was reset. To reset them, add --yes.")
    count = actions.reset_all(database, identities, who or user_name(), note, everything)
    print(f"Their workers will reset {count:,} series.")


@taking("settings", plain_settings)
def retire(
    settings: "Settings",
    series: Pattern = "",
    episode: EpisodeId = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    dry_run: DryRun = False,
    note: Note = "",
    who: Who = None,
) -> None:
    """Delete series that are gone for good, and end their alerts. A pattern takes only those that are stale.

    Example: vetowatch retire 'checkout/pod-*' --note 'replaced by the rollout'
    """
    from vetowatch import DataError
    from vetowatch_store.errors import NotFoundError
    from vetowatch_store.sql import actions, targets
    from vetowatch_store.sql.episodes import read_episode
    from vetowatch_store.sql.fleet import Fleet

    _one_of("a series or a pattern", series, episode)
    database = open_database(settings)
    found = None if episode is None else read_episode(database, episode)
    if not (identities := targets.to_retire(database, Fleet(database), series, found)):
        raise NotFoundError(targets.NONE_TO_RETIRE)
    print(f"This matches {len(identities):,} series. Their baselines and history would go, and their alarms stay.")
    if dry_run:
        return
    if not (yes or (sys.stdin.isatty() and typer.confirm("Retire them?"))):
        raise DataError("Nothing was retired. To retire them, add --yes.")
    print(f"Their workers will retire {actions.retire(database, identities, who or user_name(), note):,} series.")


@taking("settings", plain_settings)
def silence(
    settings: "Settings",
    until: Annotated[
        str, typer.Option(metavar="TIME", help="A length such as 1h30m, or 22:45 or an ISO 8601 time, in UTC.")
    ],
    pattern: Pattern = "",
    episode: EpisodeId = None,
    dry_run: DryRun = False,
    note: Note = "",
    who: Who = None,
) -> None:
    """Keep matching series' alarms from notifying, or counting as open, for a while. They are still published.

    Example: vetowatch silence 'plant-7/*' --until 2h --note maintenance
    """
    from vetowatch.present.clock import deadline, moment
    from vetowatch_cli.commands import terminal
    from vetowatch_store.sql import targets
    from vetowatch_store.sql.episodes import read_episode
    from vetowatch_store.sql.fleet import Fleet

    _one_of("a pattern", pattern, episode)
    end, database = deadline(until), open_database(settings)
    fleet = Fleet(database)
    found = (
        targets.by_pattern(fleet, pattern)
        if episode is None
        else targets.by_episode(fleet, read_episode(database, episode))
    )
    for selection in found:
        (terminal.say if dry_run else terminal.note)(f"{selection.text} matches {selection}.")
    for number in () if dry_run else targets.silence(database, found, end, who or user_name(), note):
        print(f"Silence {number} lasts until {moment(end.timestamp())} UTC.")


@taking("settings", plain_settings)
def unsilence(settings: "Settings", number: Annotated[int, typer.Argument(min=1, max=2**62)], who: Who = None) -> None:
    """End a silence early. `vetowatch status` gives the numbers.

    Example: vetowatch unsilence 3
    """
    from vetowatch_store.sql.actions import end_silence

    end_silence(open_database(settings), number, who or user_name())
    print(f"Silence {number} has ended.")


@taking("settings", plain_settings)
def mark(
    settings: "Settings",
    pattern: Pattern,
    text: Annotated[str, typer.Argument(help="What happened.")],
    url: Annotated[str, typer.Option("--url", metavar="URL", help="An http or https link.")] = "",
    at: Annotated[str, typer.Option(metavar="TIME", help="As '10m ago', or a time in UTC. Default: now.")] = "",
    who: Who = None,
) -> None:
    """Label a deploy or a repair. It is drawn on the plots, and named by an episode that begins near it.

    Example: vetowatch mark 'checkout/*' 'deploy v2.31' --url https://ci.example/4711
    """
    from datetime import UTC

    from vetowatch_cli.commands.terminal import say
    from vetowatch_store.sql import targets
    from vetowatch_store.sql.fleet import Fleet

    database = open_database(settings)
    number, found = targets.mark(database, Fleet(database), pattern, at, UTC, text, url, who or user_name())
    say(f"Mark {number} matches {found}.")


@taking("settings", plain_settings)
def forget(settings: "Settings", topic: str) -> None:
    """Delete the series of a topic that is no longer monitored. Their alarms stay.

    Example: vetowatch forget old-observations
    """
    from vetowatch import ConfigError
    from vetowatch_store.sql.actions import forget_topic

    if topic in settings.subscription.topics:
        raise ConfigError(f"{topic} is still in kafka.topics or [[rollups]]. Take it out first.")
    print(f"Deleted {forget_topic(open_database(settings), topic):,} series.")


def _one_of(what: str, given: object, episode: int | None) -> None:
    from vetowatch import ConfigError

    if bool(given) == (episode is not None):
        raise ConfigError(f"Give either {what}, or --episode.")
