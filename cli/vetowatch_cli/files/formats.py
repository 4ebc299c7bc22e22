"""Each file format as numbered rows of cells. The format is told by content, since names mislead."""

import csv
import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, repeat
from pathlib import Path
from typing import Any, NamedTuple

from vetowatch_cli.files.options import ReadOptions
from vetowatch_cli.files.text import detect_encoding
from vetowatch_store.errors import FileError

Row = tuple[int, Sequence[Any]]  # a line number, and cells

SAMPLE_ROWS = 200
_DELIMITERS = "\t;|,"


class Sheet(NamedTuple):
    """One way to read a file as rows."""

    rows: Callable[[], Iterator[Row]]  # from the start, each time
    named: bool = False  # the first row is certain to be the header
    point_is_usual: bool = True  # whether 1.234 would be a strange way to write a thousand here


def readings(path: Path, options: ReadOptions, notes: list[str]) -> list[Sheet]:
    """The ways in which the file might be read, the likeliest first."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1":
        return [Sheet(lambda: _parquet(path), named=True)]
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        sheet = _workbook_sheet(path, options.sheet)
        return [Sheet(lambda: enumerate(sheet.iter_rows(), 1))]

    encoding = detect_encoding(path, options.encoding, notes)
    head = [line for line in islice(_lines(path, encoding), SAMPLE_ROWS) if line.strip()]
    if not head:
        raise FileError("The file is empty. Give a table with a header and some rows.")
    if head[0].lstrip().startswith("{"):
        return [Sheet(lambda: _json_lines(path, encoding), named=True)]
    if head[0].strip() == "[" or head[0].replace(" ", "").startswith("[{"):
        raise FileError("The file is one JSON array. Write an object a line (JSON Lines), as `jq -c '.[]'` does.")
    return [
        Sheet(lambda d=delimiter: _delimited(path, encoding, d), point_is_usual=delimiter in ",\x1f")  # type: ignore[misc]
        for delimiter in _delimiters(head, options.delimiter)
    ]


def _lines(path: Path, encoding: str) -> Iterator[str]:
    try:
        with path.open(encoding=encoding, newline="") as file:
            # Byte-order marks recur where files have been joined.
            yield from map(str.strip, file, repeat("\ufeff\x1a"))
    except UnicodeError as error:
        raise FileError(f"The file is not {encoding} ({error}). Give the right --encoding.") from None


def _delimiters(head: list[str], given: str | None) -> list[str]:
    if given is not None:
        given = {"tab": "\t", "\\t": "\t"}.get(given, given)
        if len(given) != 1 or given in '"\r\n':
            raise FileError(f"--delimiter is {given!r}. Give one character, or the word tab.")
        return [given]

    def regular_rows(delimiter: str) -> int:
        try:
            widths = Counter(len(row) for row in csv.reader(head, delimiter=delimiter) if len(row) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    likely = [delimiter for delimiter in _DELIMITERS if regular_rows(delimiter) > len(head) / 2]
    return [*sorted(likely, key=regular_rows, reverse=True), "\x1f"]  # or else it has one column


def _delimited(path: Path, encoding: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(_lines(path, encoding), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote would swallow every row after it without a word.
            if reader.line_num > line and cells[-1].endswith("\n") and delimiter in cells[-1]:
                raise csv.Error("a quote is never closed")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(f"Line {line:,} is not valid CSV ({error}). Check its quotes.") from None


def _json_lines(path: Path, encoding: str) -> Iterator[Row]:
    names = list({name: None for _, fields in islice(_objects(path, encoding), 10_000) for name in fields})
    yield 0, names
    for line, fields in _objects(path, encoding):
        yield line, [fields.get(name) for name in names]


def _objects(path: Path, encoding: str) -> Iterator[tuple[int, dict[str, Any]]]:
    for line, text in enumerate(_lines(path, encoding), 1):
        if text.strip():
            try:
                item = json.loads(text)  # not msgspec: Python's own encoder writes NaN for a missing value
            except (ValueError, RecursionError) as error:
                raise FileError(f"Line {line:,} is not JSON ({error}). Write one whole object a line.") from None
            if not isinstance(item, dict):
                raise FileError(f"Line {line:,} is not a JSON object. Write one object a line.")
            yield line, _flattened(item, "")


def _flattened(item: Any, prefix: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in item.items() if isinstance(item, dict) else enumerate(item):
        flat |= _flattened(value, f"{prefix}{key}.") if isinstance(value, dict | list) else {f"{prefix}{key}": value}
    return flat


def _parquet(path: Path) -> Iterator[Row]:
    import pyarrow
    from pyarrow import parquet

    try:
        file, line = parquet.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20), 1
        for batch in file.iter_batches(20_000):
            table = pyarrow.Table.from_batches([batch]).flatten()
            if line == 1:
                yield 0, table.column_names
            columns = (
                # Python's datetime stops at microseconds.
                column.cast(pyarrow.timestamp("us", column.type.tz), safe=False)
                if pyarrow.types.is_timestamp(column.type)
                else column
                for column in table.columns
            )
            yield from enumerate(zip(*(column.to_pylist() for column in columns), strict=True), line)
            line += len(batch)
    except (pyarrow.ArrowException, OSError) as error:
        raise FileError(f"The Parquet file is damaged ({error}). Export it again.") from None


def _workbook_sheet(path: Path, wanted: str | None) -> Any:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = [name for name in book.sheet_names if wanted is None or name.casefold() == wanted.casefold()]
        sheets = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height > 1]
    except CalamineError as error:
        raise FileError(f"The file is not a workbook that can be read ({error}). Save it as xlsx or CSV.") from None
    if len(sheets) != 1:
        problem = (
            "Several sheets hold data" if sheets else f"No sheet {f'called {wanted!r} ' if wanted else ''}holds data"
        )
        raise FileError(f"{problem}. Choose one with --sheet: {', '.join(book.sheet_names)}.")
    return sheets[0]
