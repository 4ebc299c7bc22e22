"""What a user can tell the reader."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is a command-line option of the same name. What is left out is worked out from the file."""

    series: str | None = None
    y: tuple[str, ...] = ()
    x: tuple[str, ...] = ()
    time: str | None = None
    prefix: str = ""
    log: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    time_format: str | None = None
    sheet: str | None = None
