"""What every format is reduced to: rows of text for finding the header, and batches of Arrow columns for the data."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
import pyarrow as pa

from vetowatch.runtime.arrays import Ints
from vetowatch_cli.files.workbook import TYPED
from vetowatch_store.errors import FileError

Row = tuple[int, Sequence[str]]  # a line number, and cells
Column = Any  # an Arrow array: of text without nulls, or of numbers or times where the format stores them as such

JOINT = "\x1f"  # between cells that are handled as one text
SAMPLE_ROWS = 200
MOST_COLUMNS = 100_000
_CELLS = 400_000  # held as Python objects at a time
_INVISIBLE = str.maketrans("\u00a0\u2007\u2009\u202f", "    ", f"\u200b\u200e\u200f\ufeff{TYPED}")


class Batch(NamedTuple):
    lines: Ints
    columns: dict[int, Column]  # by position in the header

    def where(self, kept: Any) -> "Batch":
        mask = pa.array(kept)
        return Batch(self.lines[kept], {at: column.filter(mask) for at, column in self.columns.items()})


class Sheet(NamedTuple):
    """One way to read a file."""

    rows: Callable[[], Iterator[Row]]  # from the start, each time
    # A faster way to the rows from a line on, given the header's width and the columns that are needed.
    batches: Callable[[int, int, set[int]], Iterator[Batch]] | None = None
    named: bool = False  # the first row is certain to be the header, and all others are data
    point_is_usual: bool = True  # whether 1.234 would be a strange way to write a thousand here


def batched(rows: Iterable[Row], width: int) -> Iterator[Batch]:
    even = ((line, cells if len(cells) == width else fitted(line, cells, width)) for line, cells in rows)
    while chunk := list(islice(even, 1 + _CELLS // width)):
        lines, table = zip(*chunk, strict=True)
        yield Batch(
            np.array(lines), dict(enumerate(pa.array(cells, pa.string()) for cells in zip(*table, strict=True)))
        )


def fitted(line: int, cells: Sequence[str], width: int) -> Sequence[str]:
    if "".join(cells[width:]).strip():
        raise FileError(
            f"Line {line:,} has {len(cells):,} cells, and the header {width:,}. "
            "Quote values that hold the delimiter, or give each table a file of its own."
        )
    return [*cells, *[""] * (width - len(cells))][:width]


def sample(rows: Iterable[Row]) -> Iterator[Row]:
    """The first rows that hold anything, tidied."""
    room = _CELLS
    for count, (line, raw) in enumerate(islice(rows, SAMPLE_ROWS)):
        if len(raw) > MOST_COLUMNS:
            raise FileError(
                f"Line {line:,} has more than {MOST_COLUMNS:,} cells. Write a row for each series and time instead."
            )
        cells = [cell_text(cell[:2000]) for cell in raw]
        if any(cells):
            yield line, cells
        if (room := room - len(cells)) < 0 and count > 5:
            return


def cell_text(cell: str) -> str:
    """A cell as a name. Names that look alike are the same: macOS decomposes accents, and web pages glue words."""
    return cell.strip() if cell.isascii() else normalize("NFC", cell).translate(_INVISIBLE).strip()


def plain(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").split())


def as_text(column: Column) -> Column:
    if pa.types.is_timestamp(column.type):  # in UTC, for which Arrow needs no database of zones
        column = column.cast(pa.timestamp(column.type.unit))
    if column.type != pa.string() or column.null_count:
        return column.cast(pa.string()).fill_null("")
    return column


def all_start_with(column: Column, lowest: str, highest: str) -> bool:
    """Whether every cell begins with an ASCII character in this range. It spares most batches a closer look.

    >>> [all_start_with(pa.array(["x", "1", "20", ""])[1:stop], "0", "9") for stop in (3, 4)]
    [True, False]
    """
    _, offsets, text = column.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(column) + 1, 4 * column.offset)
    if not len(column) or (bounds[1:] == bounds[:-1]).any():
        return False
    firsts = np.frombuffer(text, np.uint8).take(bounds[:-1])
    return bool(ord(lowest) <= firsts.min() and firsts.max() <= ord(highest))


def cast(column: Column, kind: Any) -> Column | None:
    """None unless Arrow can read every cell."""
    try:
        column[:8].cast(kind)  # first, since Arrow is slow to fail on many cells
        return column.cast(kind)
    except pa.ArrowException:
        return None


def distinct(column: Column) -> tuple[list[str], Ints]:
    """The different cells in the order of their first use, and the number of each row's."""
    encoded = column.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
