"""The command that gives a new user something to start from."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from vetowatch_store.errors import FileError

_FILES = {
    "vetowatch.toml": "the settings, each at its default",
    "seatbelts.csv": "UK road casualties by month (Harvey and Durbin 1986)",
    "turbines.csv": "six weeks of three simulated wind turbines, up to now",
}


def init(folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Default: this one.")] = Path()) -> None:
    """Write a commented settings file and sample data. A file that is there already is kept.

    Example: vetowatch init
    """
    from vetowatch_cli.commands.terminal import say
    from vetowatch_cli.demo.turbines import turbines_csv

    samples = files("vetowatch_cli") / "samples"
    for name, what in _FILES.items():
        target, content = folder / name, turbines_csv() if name == "turbines.csv" else (samples / name).read_bytes()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if target.exists():
                say(f"Kept {target}, which is there already.")
                continue
            target.write_bytes(content)
        except OSError as error:
            raise FileError(f"Cannot write {target}: {error.strerror}. Name another folder.") from None
        say(f"Wrote {target}: {what}.")
    say("Next, in that folder: vetowatch backtest turbines.csv --series turbine --y power --x wind --html report.html")
