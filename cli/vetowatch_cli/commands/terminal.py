"""Output for a terminal. Users' text is shown as text: neither markup nor control codes take effect."""

import sys
from collections.abc import Iterable, Sequence

import msgspec
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text


def printable(text: str) -> str:
    r"""
    >>> print(printable("pump\x1b[2J-1"))
    pump\x1b[2J-1
    """
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(text: str) -> None:
    print(printable(text), flush=True)


def say_json(value: object) -> None:
    """In UTF-8, whatever the locale."""
    sys.stdout.flush()
    sys.stdout.buffer.write(msgspec.json.encode(value) + b"\n")
    sys.stdout.buffer.flush()


def note(text: str) -> None:
    """On standard error, out of the way of results."""
    print(printable(text), file=sys.stderr, flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in header:
        table.add_column(Text(title), overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


class Bar(Progress):
    """A progress bar on standard error, if that is a terminal."""

    def __init__(self, label: str, total: int | None = None) -> None:
        columns = (TextColumn(label), BarColumn(), TextColumn("{task.completed:,.0f}"), TimeElapsedColumn())
        super().__init__(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
        self._task = self.add_task(label, total=total)

    def expect(self, total: int) -> None:
        self.update(self._task, total=total)

    def step(self, count: int) -> None:
        self.advance(self._task, count)
