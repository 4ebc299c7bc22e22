"""What both commands have in common: --version, and errors as messages with exit codes."""

import os
import sys
from typing import Annotated

import typer

from vetowatch import VetowatchError
from vetowatch_store.errors import UnavailableError


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"vetowatch {version('vetowatch')}")
        raise typer.Exit


Version = Annotated[bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")]


def application(description: str | None = None) -> typer.Typer:
    """With a description it takes subcommands."""
    app = typer.Typer(
        help=description,
        no_args_is_help=bool(description),
        add_completion=False,
        pretty_exceptions_enable=False,  # they would print local variables, passwords among them
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    if description:

        @app.callback()
        def options(version: Version = False) -> None: ...

    return app


def run(app: typer.Typer, name: str) -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name=name)
    except VetowatchError as error:
        from vetowatch_cli.commands.terminal import printable

        print(f"{name}:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(3 if isinstance(error, UnavailableError) else 2)
    except BrokenPipeError:  # as when piped into `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
