"""What a user can tell the reader."""

import csv
import shlex
from collections.abc import Iterable
from dataclasses import dataclass

MOST_SERIES = 1_000_000


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is a command-line option of the same name. What is left out is worked out from the file."""

    series: str | None = None  # one column's name, or a list as `split_list` reads it
    y: tuple[str, ...] = ()
    x: tuple[str, ...] = ()
    time: str | None = None
    prefix: str = ""
    log: bool = False
    pool: bool = False
    missing: tuple[str, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    time_format: str | None = None
    year: int | None = None
    timezone: str | None = None
    sheet: str | None = None


def split_list(text: str) -> tuple[str, ...]:
    """Split at commas; a name that holds one goes in double quotes."""
    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    return tuple(name.strip() for row in rows for name in row if name.strip())


def join_list(names: Iterable[str]) -> str:
    return ",".join('"' + name.replace('"', '""') + '"' if {*name} & {*',"'} else name for name in names)


def as_typed(option: str, *names: str) -> str:
    """For a message, so that it can be pasted into a shell."""
    return f"{option} {shlex.quote(join_list(names))}"
