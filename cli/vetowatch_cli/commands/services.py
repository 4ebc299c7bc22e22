"""Commands that run or prepare the service."""

import gc
import logging
import os
import signal
import threading
from typing import TYPE_CHECKING, Annotated

import typer

from vetowatch_cli.commands.options import ConfigFile, plain_settings, taking

if TYPE_CHECKING:
    from vetowatch_store.settings import Settings


def demo(
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after streaming for this long.")] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The dashboard's, if it is free.")] = 8050,
) -> None:
    """Start a broker, Postgres, a worker and the dashboard, and stream data through them.

    Example: vetowatch demo --seconds 60
    """
    stop = _on_signals(signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    from vetowatch_cli.commands.terminal import say
    from vetowatch_cli.demo.run import run_demo

    run_demo(port, seconds, stop, say)


@taking("settings", plain_settings)
def migrate(settings: "Settings") -> None:
    """Create or upgrade the database's tables. Safe to repeat, and to run twice at once.

    Example: vetowatch migrate --config vetowatch.toml
    """
    from vetowatch_store.sql.database import REVISION, Database
    from vetowatch_store.sql.migrate import migrate as upgrade

    database = Database(settings)
    verb = "was already at" if upgrade(database) == REVISION else "is now at"
    print(f"The database {database.address} {verb} revision {REVISION}.")


def worker(config: ConfigFile = None) -> None:
    """Monitor the input topics. Start more of them to share the partitions. SIGTERM checkpoints and exits.

    SIGHUP reloads the monitor's settings and the receivers.

    Example: vetowatch worker --config vetowatch.toml
    """
    stop, reload = _on_signals(signal.SIGINT, signal.SIGTERM), _on_signals(signal.SIGHUP)
    settings = plain_settings(config)
    gc.disable()  # until the worker has warmed up, since nearly all that it loads is there to stay
    from vetowatch_cli.logs import configure_logs
    from vetowatch_worker.service.loop import Worker
    from vetowatch_worker.service.reloading import Reloading

    configure_logs(settings.worker.log_format)
    Worker(settings, stop, Reloading(reload, lambda: plain_settings(config))).run()
    # Kafka's own threads may still call into Python, as for a token, and must not find it half shut down.
    logging.shutdown()
    os._exit(0)


@taking("settings", plain_settings)
def check(
    settings: "Settings",
    notify: Annotated[bool, typer.Option("--notify", help="Also send a test notice to each [[notify]].")] = False,
) -> None:
    """Try, harmlessly, what a worker does with Kafka and Postgres, and name each fix. Exits 1 if any fails.

    Example: vetowatch check --config vetowatch.toml
    """
    from vetowatch_cli.checks import run_checks
    from vetowatch_cli.commands.terminal import say

    failed = False
    for result in run_checks(settings, notify):
        say(f"{result.verdict:4}  {result.subject}: {result.text}")
        failed |= result.verdict == "FAIL"
    raise typer.Exit(int(failed))


def _on_signals(*numbers: int) -> threading.Event:
    stop = threading.Event()
    for number in numbers:
        # From a thread, since the handler may interrupt this one while it holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
