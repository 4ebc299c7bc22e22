"""Find a table's header, and decide what each column is for."""

from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple
from unicodedata import normalize

from vetowatch.errors import suggestion
from vetowatch_cli.files.formats import SAMPLE_ROWS, Row, Sheet
from vetowatch_cli.files.numbers import is_missing, is_number
from vetowatch_cli.files.options import ReadOptions
from vetowatch_cli.files.times import to_time
from vetowatch_store.errors import FileError

_SERIES_NAMES = ("series", "key")
_TIME_NAMES = ("ts", "timestamp", "datetime", "time", "date", "ds")
_Y_NAMES = ("y", "value")


class Layout(NamedTuple):
    sheet: Sheet
    line: int  # the header's
    header: list[str]
    series: int | None
    time: int | None
    clock: int | None  # a column with the time of day, where the date has its own
    y: dict[str, int]  # by the name that its series get
    x: dict[str, int]


def find_layout(sheets: list[Sheet], options: ReadOptions) -> Layout:
    wanted = {_plain(name) for name in (options.series, options.time, *options.y, *options.x) if name}
    samples = [[row for row in islice(sheet.rows(), SAMPLE_ROWS) if _width(row[1])] for sheet in sheets]
    for sheet, sample in zip(sheets, samples, strict=True):
        at = 0 if sheet.named and sample else _header_position(sample, wanted)
        if at is not None:
            return _assign(sheet, sample[at], [cells for _, cells in sample[at + 1 :]], options)
    if len(samples[0]) < 2:
        raise FileError("The file has no rows of data. Give a table with a header and some rows.")
    raise FileError("No row looks like a header. Put a row of column names above the data, or give --delimiter.")


def _header_position(sample: list[Row], wanted: set[str]) -> int | None:
    """Titles and notes above the header are passed over."""
    if not sample:
        return None
    usual = Counter(_width(cells) for _, cells in sample).most_common(1)[0][0]
    full = [at for at, (_, cells) in enumerate(sample[:-1]) if _width(cells) >= usual]
    if wanted or usual > 1:
        for at in full:
            names = {_plain(cell) for cell in sample[at][1]}
            if wanted <= names if wanted else names & {*_Y_NAMES}:
                return at
    for at in full:
        if not any(map(_is_datum, sample[at][1])) and any(map(_is_datum, sample[at + 1][1])):
            while usual > 2 and at - 1 in full and not any(map(_is_datum, sample[at - 1][1])):
                at -= 1  # a row of units is no header; it is reported when it is read as data
            return None if usual == 1 and _looks_delimited(sample[at][1][0]) else at
    # A wide table may number its columns, but then its corner is still a word.
    return next((at for at in full[:1] if usual > 1 and _plain(sample[at][1][0]) in _TIME_NAMES), None)


def _assign(sheet: Sheet, row: Row, body: list[Sequence[Any]], options: ReadOptions) -> Layout:
    header = [cell_text(cell) for cell in row[1]]
    plain = [_plain(name) for name in header]

    def find(name: str, option: str) -> int:
        exact = [at for at, title in enumerate(header) if title == name.strip()]
        found = exact or [at for at, title in enumerate(plain) if title in (_plain(name), f"x.{_plain(name)}")]
        if len(found) > 1:
            raise FileError(f"{len(found)} columns are called {name!r}. Rename all but one.")
        if not found:
            raise FileError(f"{option}: there is no column {name!r}. {suggestion(name, filter(None, header))}")
        return found[0]

    def cells(at: int) -> list[Any]:
        return [cells[at] for cells in body if at < len(cells) and not is_missing(cells[at])]

    y = {name: find(name, "--y") for name in options.y}
    x = {name: find(name, "--x") for name in options.x}
    taken = {*y.values(), *x.values()}

    def choose(given: str | None, option: str, usual: Sequence[str]) -> int | None:
        if given is not None:
            at = find(given, option) if given else None
        else:
            at = next(
                (find(name, option) for name in usual if name in plain and plain.index(name) not in taken),
                None,
            )
        taken.update([] if at is None else [at])
        return at

    series = choose(options.series, "--series", _SERIES_NAMES)
    split = {"date", "time"} <= {*plain} and all(_is_time_of_day(cell) for cell in cells(plain.index("time")))
    time = choose(options.time, "--time", ("date",) if split else _TIME_NAMES)
    clock = choose(None, "--time", ("time",)) if split and time == plain.index("date") else None
    if time is None and options.time is None and 0 not in taken and cells(0) and all(map(_is_date, cells(0))):
        time = 0
        taken.add(0)
    if not y and (at := choose(None, "--y", _Y_NAMES)) is not None:
        y = {plain[at]: at}
    if not options.x:  # JSON Lines in the worker's own format
        nested = {name[2:]: at for at, name in enumerate(header) if name.startswith("x.") and at not in taken}
        x = {f"x{name}" if name.isdecimal() else name: at for name, at in nested.items()}
    if not y:
        y = _every_other_column(
            header,
            [at for at, name in enumerate(header) if name and at not in {*taken, *x.values()}],
            cells,
            find,
        )
    if both := {*y.values()} & {*x.values()}:
        raise FileError(f"{header[both.pop()]!r} is given as both --y and --x. For its past values, use lags.")
    return Layout(sheet, row[0], header, series, time, clock, y, x)


def _every_other_column(header: list[str], rest: list[int], cells: Any, find: Any) -> dict[str, int]:
    """A wide table has a series in each column."""
    if words := [header[at] for at in rest if cells(at) and not any(map(is_number, cells(at)))]:
        raise FileError(
            f"The column {words[0]!r} holds no numbers. If it names the series, give --series {words[0]!r}; "
            "otherwise name the columns to monitor with --y."
        )
    if not rest:
        raise FileError("No column is left to monitor. Name one with --y.")
    return {header[at]: find(header[at], "--y") for at in rest}


def cell_text(cell: Any) -> str:
    """A cell as a name. A spreadsheet keeps 101 as 101.0, and macOS may decompose accents."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else normalize("NFC", str(cell)).strip()


def _plain(cell: Any) -> str:
    return " ".join(cell_text(cell).casefold().replace("_", " ").split())


def _width(cells: Sequence[Any]) -> int:
    """Up to the last cell that holds anything."""
    return max((at + 1 for at, cell in enumerate(cells) if cell_text(cell)), default=0)


def _is_date(cell: Any) -> bool:
    return not is_number(cell) and any(to_time(cell, order) is not None for order in ("dmy", "mdy"))


def _is_datum(cell: Any) -> bool:
    return not is_missing(cell) and (is_number(cell) or _is_date(cell))


def _is_time_of_day(cell: Any) -> bool:
    return ":" in str(cell)[:3]


def _looks_delimited(cell: Any) -> bool:
    return any(delimiter in str(cell) for delimiter in ";\t|")
