"""The command that gives a new user something to start from."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from vetowatch_store.errors import FileError

_FILES = {
    "vetowatch.toml": "the settings, each at its default",
    "seatbelts.csv": "UK road casualties by month (Harvey and Durbin 1986)",
}


def init(folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Default: this one.")] = Path()) -> None:
    """Write a commented settings file and sample data. A file that is there already is kept.

    Example: vetowatch init
    """
    from vetowatch_cli.commands.terminal import say

    for name, what in _FILES.items():
        target, content = folder / name, (files("vetowatch_cli") / "samples" / name).read_bytes()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if target.exists():
                say(f"Kept {target}, which is there already.")
                continue
            target.write_bytes(content)
        except OSError as error:
            raise FileError(f"Cannot write {target}: {error.strerror}. Name another folder.") from None
        say(f"Wrote {target}: {what}.")
    say("Next, in that folder: vetowatch backtest seatbelts.csv --log --train 72 --lags 12 --html report.html")
