"""The `vetowatch-dashboard` command."""

import signal
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from vetowatch import ConfigError
from vetowatch_cli.commands.frame import Version, application, run
from vetowatch_cli.commands.options import plain_settings, taking

if TYPE_CHECKING:
    from vetowatch_store.settings import Settings

app = application()


@app.command()
@taking("settings", plain_settings)
def serve(
    settings: "Settings",
    host: Annotated[str | None, typer.Option(help="Default: 127.0.0.1. Any other address needs a login.")] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Default: 8050.")] = None,
    read_only: Annotated[bool, typer.Option("--read-only", help="Show everything, allow no actions.")] = False,
    allow_anonymous: Annotated[bool, typer.Option("--allow-anonymous", help="Waive the login.")] = False,
    prefix: Annotated[str | None, typer.Option(metavar="/PATH", help="Serve under this path.")] = None,
    version: Version = False,
) -> None:
    """Serve the dashboard.

    Example: vetowatch-dashboard --config vetowatch.toml --port 8050
    """
    import logging

    from msgspec import ValidationError, convert
    from msgspec.structs import asdict, replace
    from waitress import create_server

    from vetowatch_cli.logs import configure_logs, log
    from vetowatch_dashboard.app import THREADS, create_app

    flags = {
        "host": host,
        "port": port,
        "prefix": prefix,
        "read_only": read_only or None,
        "allow_anonymous": allow_anonymous or None,
    }
    try:
        given = {name: value for name, value in flags.items() if value is not None}
        own = convert(asdict(settings.dashboard) | given, type(settings.dashboard))
    except ValidationError:
        raise ConfigError(f"--host or --prefix is not valid. Give a path such as /vetowatch, not {prefix!r}.") from None
    configure_logs(settings.worker.log_format)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    wsgi = create_app(replace(settings, dashboard=own)).server
    try:
        server = create_server(
            wsgi,
            host=own.host,
            port=own.port,
            threads=THREADS,
            max_request_body_size=2**20,
            clear_untrusted_proxy_headers=False,
        )
    except (OSError, ValueError) as error:
        raise ConfigError(f"Cannot listen on {own.host}:{own.port} ({error}). Give another --host or --port.") from None
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    log.info(
        "Dashboard at http://%s:%s%s/", own.host, getattr(server, "effective_port", own.port), own.prefix.rstrip("/")
    )
    server.run()


def main() -> None:
    run(app, "vetowatch-dashboard")


if __name__ == "__main__":
    main()
