"""CSV and its kin. Arrow reads each block that is regular; Python's csv, which forgives more, reads the others."""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from vetowatch_cli.files.cells import SAMPLE_ROWS, Batch, Row, Sheet, batched, fitted
from vetowatch_cli.files.text import whole_lines
from vetowatch_store.errors import FileError

Text = Callable[[], Iterator[bytes]]

_DELIMITERS = "\t;|,"
_INFLUX_HEADER = re.compile(rb"\n(,result,table,.*)")
_NONE = "\x1f"  # for a file of one column


def delimited_sheets(text: Text, delimiter: str | None) -> list[Sheet]:
    """A sheet for each delimiter that the file may have, the likeliest first."""
    if re.match(rb"#group|#datatype|,result,table,", next(filter(None, text()))):
        headers = {line for block in whole_lines(text()) for line in _INFLUX_HEADER.findall(b"\n" + block)}
        if len(headers) > 1:
            names = {name: None for row in csv.reader(map(bytes.decode, sorted(headers))) for name in row}
            return [Sheet(partial(_influx_rows, text, list(names)), named=True)]
    return [
        Sheet(partial(_rows, text, one), partial(_batches, text, one), point_is_usual=one in ("," + _NONE))
        for one in _delimiters(text, delimiter)
    ]


def _delimiters(text: Text, given: str | None) -> list[str]:
    if given is not None:
        given = {"tab": "\t", "\\t": "\t"}.get(given, given)
        if len(given) != 1 or given in '"\r\n':
            raise FileError(f"--delimiter is {given!r}. Give one character, or the word tab.")
        return [given]
    lines = islice(io.BytesIO(next(whole_lines(text()))), SAMPLE_ROWS)
    head = [line.decode() for line in lines if line.strip()]

    def regular_share(delimiter: str) -> float:
        """Of cells, not of rows, since a short table may have many lines of notes."""
        try:
            widths = Counter(map(len, csv.reader(head, delimiter=delimiter)))
        except csv.Error:
            return 0
        cells = {width: width * count for width, count in widths.items()}
        return max((cells[width] / sum(cells.values()) for width in cells if width > 1), default=0)

    likely = [delimiter for delimiter in _DELIMITERS if regular_share(delimiter) > 0.5]
    return [*sorted(likely, key=regular_share, reverse=True), _NONE]


class _Cursor:
    """A place in a file's blocks, and the number of the line there."""

    def __init__(self, blocks: Iterator[bytes], delimiter: str) -> None:
        self.blocks, self.delimiter, self.line = blocks, delimiter, 1

    def rows(self, block: bytes) -> Iterator[Row]:
        """Those of the block, and of the next if a quoted cell runs on into it."""
        pending, first = deque(io.BytesIO(block)), self.line

        def lines() -> Iterator[str]:
            while True:
                pending.extend(() if pending else io.BytesIO(next(self.blocks, b"")))
                if not pending:
                    return
                yield pending.popleft().decode()

        reader = csv.reader(lines(), delimiter=self.delimiter, skipinitialspace=True)
        try:
            while pending:
                cells, following = next(reader), first + reader.line_num
                # An unclosed quote would swallow every row after it without a word.
                if following > self.line + 1 and cells[-1].endswith("\n") and self.delimiter in cells[-1]:
                    raise csv.Error("a quote is never closed")
                yield self.line, cells
                self.line = following
        except csv.Error as error:
            raise FileError(f"Line {self.line:,} is not valid CSV ({error}). Check its quotes and length.") from None


def _rows(text: Text, delimiter: str) -> Iterator[Row]:
    cursor = _Cursor(whole_lines(text()), delimiter)
    for block in cursor.blocks:
        yield from cursor.rows(block)


def _influx_rows(text: Text, names: list[str]) -> Iterator[Row]:
    """InfluxDB starts a new header wherever the tags change."""
    yield 0, names
    header: Sequence[str] = names
    for line, cells in _rows(text, ","):
        if cells[:3] == ["", "result", "table"]:
            header = cells
        elif any(cells) and not cells[0].startswith("#"):
            fields = dict(zip(header, fitted(line, cells, len(header)), strict=True))
            yield line, [fields.get(name, "") for name in names]


def _batches(text: Text, delimiter: str, start: int, width: int, _: set[int]) -> Iterator[Batch]:
    # Each column of a batch has a fixed cost, so a wide table needs longer blocks.
    cursor = _Cursor(whole_lines(text(), min(max(width << 14, 4 << 20), 32 << 20)), delimiter)
    for block in cursor.blocks:
        if cursor.line < start:
            *passed, block = block.split(b"\n", start - cursor.line)
            cursor.line += len(passed)
        table = _regular(block, delimiter, width)
        if table is None:
            yield from batched(cursor.rows(block), width)
        else:
            yield Batch(np.arange(len(table)) + cursor.line, dict(enumerate(c.chunk(0) for c in table.columns)))
            cursor.line += len(table)


def _regular(block: bytes, delimiter: str, width: int) -> pa.Table | None:
    """The block's cells, if each line is one row of this width."""
    quoted = b'"' in block
    if delimiter == " " or not delimiter.isascii() or (quoted and f'{delimiter} "'.encode() in block):
        return None
    names = list(map(str, range(width)))
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        ).combine_chunks()
    except pa.ArrowInvalid:
        return None
    if quoted:
        lines = block.count(b"\n") + (not block.endswith(b"\n"))
        if len(table) != lines or "\n" in table.column(width - 1)[-1].as_py():
            return None
    return table
