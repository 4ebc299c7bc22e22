"""Commands for watching a running service, and for acting on it."""

import getpass
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from vetowatch_cli.commands.options import Json, plain_settings, taking

if TYPE_CHECKING:
    from vetowatch_store.settings import Settings
    from vetowatch_store.sql.database import Database

Who = Annotated[str | None, typer.Option("--by", metavar="NAME", help="Who did it. Default: your user name.")]
Note = Annotated[str, typer.Option(metavar="TEXT", help="Kept with it.")]


@taking("settings", plain_settings)
def status(
    settings: "Settings",
    search: Annotated[str, typer.Argument(help="Part of a name, or a glob.")] = "",
    show: Annotated[
        Literal["all", "open", "training", "monitoring", "alarmed", "stale", "warned"],
        typer.Option(help="Which series."),
    ] = "all",
    limit: Annotated[int | None, typer.Option(min=1, help="Default: 50, or all with --json.")] = None,
    json: Json = False,
) -> None:
    """List the series, open alarms first, with their warnings and the state of the pipeline.

    Example: vetowatch status 'plant-7/*' --show warned
    """
    from vetowatch_cli.commands.status import print_json, print_status

    (print_json if json else print_status)(_database(settings), search, show, limit)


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
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="From `vetowatch alarms --json`.")],
    note: Note = "",
    who: Who = None,
) -> None:
    """Acknowledge alarms.

    Example: vetowatch ack 3f2a9c0e1b7d4a58b6c1d2e3f4a5b6c7 --note "valve replaced"
    """
    from vetowatch_store.sql.actions import acknowledge

    done = acknowledge(_database(settings), ids, who or _user(), note)
    print(f"Acknowledged {done}." + (f" {len(set(ids)) - done} had been already." if done < len(set(ids)) else ""))


@taking("settings", plain_settings)
def reset(
    settings: "Settings",
    series: str,
    topic: Annotated[str | None, typer.Option(help="If several topics have this series.")] = None,
    who: Who = None,
) -> None:
    """Drop a series' baseline, so that it trains on the observations to come.

    Example: vetowatch reset plant-7/pump-2
    """
    from vetowatch_store.sql.actions import request_reset
    from vetowatch_store.sql.series import SeriesKey

    request_reset(_database(settings), SeriesKey(series, topic), who or _user())
    print("The worker that owns the series will reset it at its next checkpoint.")


@taking("settings", plain_settings)
def silence(
    settings: "Settings",
    pattern: Annotated[str, typer.Argument(help="A series' name, or a glob.")],
    until: Annotated[str, typer.Option(metavar="TIME", help="A length such as 90m, 2h or 3d, or an ISO 8601 time.")],
    note: Note = "",
    who: Who = None,
) -> None:
    """Mark matching series' alarms as silenced for a while. They are still published.

    Example: vetowatch silence 'plant-7/*' --until 2h --note maintenance
    """
    from vetowatch.clock import deadline, moment
    from vetowatch_store.sql import actions

    end = deadline(until)
    number = actions.silence(_database(settings), pattern, end, who or _user(), note)
    print(f"Silence {number} lasts until {moment(end.timestamp())} UTC.")


@taking("settings", plain_settings)
def unsilence(settings: "Settings", number: Annotated[int, typer.Argument(min=1, max=2**62)], who: Who = None) -> None:
    """End a silence early. `vetowatch status` gives the numbers.

    Example: vetowatch unsilence 3
    """
    from vetowatch_store.sql.actions import end_silence

    end_silence(_database(settings), number, who or _user())
    print(f"Silence {number} has ended.")


@taking("settings", plain_settings)
def forget(settings: "Settings", topic: str) -> None:
    """Delete the series of a topic that is no longer monitored. Their alarms stay.

    Example: vetowatch forget old-observations
    """
    from vetowatch import ConfigError
    from vetowatch_store.sql.actions import forget_topic

    if topic in settings.kafka.topics:
        raise ConfigError(f"{topic} is still in kafka.topics. Take it out first.")
    print(f"Deleted {forget_topic(_database(settings), topic):,} series.")


def _database(settings: "Settings") -> "Database":
    from vetowatch_store.sql.database import Database

    database = Database(settings)
    database.require_schema()
    return database


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "command line"
