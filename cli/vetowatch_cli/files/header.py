"""Find a table's header among titles, notes and rows of units."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple

from vetowatch_cli.files.cells import Row, Sheet, fitted, plain, sample
from vetowatch_cli.files.numbers import is_missing, is_number, is_quantity
from vetowatch_cli.files.options import ReadOptions, split_list
from vetowatch_cli.files.times import YEARS, is_date
from vetowatch_store.errors import FileError

TIME_NAMES = ("ts", "timestamp", "datetime", "time", "date", "ds")
Y_NAMES = ("y", "value")
ANNOTATIONS = ("#group", "#datatype", "#default")  # InfluxDB's, above each of its tables

_PREAMBLES = (*ANNOTATIONS, "TOA5")
_MOST_UNIT_ROWS = 4
_YEAR = re.compile(r"\d{4}( \[YR\d{4}\])?")
_BRACKETED = re.compile(r"\s*[\[(].*")
_UNIT = re.compile(r"[\[(].*[\])]|[-–]|°\w?|%|[Dd]eg ?[CF]|[kmM]?(W|Wh|Pa)|hPa|bar|ppm|m/s")


class Head(NamedTuple):
    sheet: Sheet
    names: Sequence[str]
    above: list[Row]  # all that comes before the data, the header too
    units: list[Row]  # between the header and the data
    body: list[Row]  # the first rows of data


def find_head(sheets: list[Sheet], options: ReadOptions) -> Head | None:
    """None if the file has no rows of data."""
    given = (*split_list(options.series or ""), options.time, *options.y, *options.x)
    wanted = {plain(name) for name in given if name}
    most = 0
    for sheet in sheets:
        rows = list(sample(sheet.rows()))
        most = max(most, len(rows))
        at = None if len(rows) < 2 else 0 if sheet.named else _position(rows, wanted)
        if at is not None:
            start = at + 1 if sheet.named else _data_after(rows, at) or at + 1
            above = [cells for _, cells in rows[:start]]
            body = [row for row in rows[start:] if sheet.named or not (row[1] in above or row[1][0] in ANNOTATIONS)]
            head = Head(sheet, _qualified(above, at), rows[:start], rows[at + 1 : start], body or rows[start:])
            is_across = _times_across(head.names) and not (options.y or options.time or is_date(head.body[0][1][0]))
            return _turned(head) if is_across and not sheet.named else head
    if most < 2:
        return None
    raise FileError("No row looks like a header. Put a row of column names above the data, or give --delimiter.")


def _position(rows: list[Row], wanted: set[str], unnamed: int = 0) -> int | None:
    """`unnamed` is how many of the last columns may lack a name."""
    table = [cells for _, cells in rows]
    widths = Counter(map(_width, table))
    usual = max(
        widths, key=lambda width: width * (widths[width] - 0.9)
    )  # a few wide rows outweigh their notes; one does not
    full = [
        at for at, cells in enumerate(table[:-1]) if _width(cells) >= usual - unnamed and cells[0] not in _PREAMBLES
    ]
    if wanted or usual > 1:
        for at in full:
            names = {plain(cell) for cell in table[at]}
            if wanted <= names if wanted else names & {*Y_NAMES}:
                return at
    if full and _times_across(table[full[0]]):
        return full[0]
    worded = [at for at in full if not any(is_number(cell) or is_date(cell) for cell in table[at])]
    if starts := {at: start for at in worded if (start := _data_after(rows, at))}:
        # Notes such as "Serial,1234" may have words above them too, but unlike the data they start with no date.
        dated = [start for start in starts.values() if is_date(table[start][0])]
        run = [at for at, start in starts.items() if start == min(dated or starts.values())]
        named = [at for at in run if {plain(_BRACKETED.sub("", cell)) for cell in table[at]} & {*TIME_NAMES}]
        if usual <= 2:  # in so narrow a table, a title is as wide as the header
            run = [at for at in run if not _UNIT.fullmatch(table[at][usual - 1])][-1:] or run
        at = (named or run)[0]
        return None if usual == 1 and any(delimiter in table[at][0] for delimiter in ";\t|") else at
    # A table may number its columns, but then its corner is still a word, or empty.
    if full and usual > 1:
        corner, below = table[full[0]][0], table[full[0] + 1][0]
        if plain(corner) in TIME_NAMES or (_is_datum(below) and not _is_datum(corner)):
            return full[0]
    return _position(rows, wanted, 1) if usual > 2 and not unnamed else None


def _qualified(rows: list[Sequence[str]], header: int) -> Sequence[str]:
    """Names that occur twice are told apart by the rows next to the header, as in North/flow and South/flow."""
    names = rows[header]
    for at in (*range(header + 1, len(rows)), *reversed(range(max(header - 2, 0), header))):
        other: Sequence[str] = [*rows[at], *[""] * len(names)][: len(names)]
        upper, lower = (names, other) if at > header else (other, names)
        groups = accumulate(upper, _or_left)  # a merged cell is written once
        pairs = [
            (group, low) if low or name else ("", "") for group, low, name in zip(groups, lower, names, strict=True)
        ]
        own = 0 if at > header else 1  # which of a pair is the name so far
        meanings = Counter(pair[own] for pair in {*pairs})
        names = [
            "/".join(filter(None, pair)) if pair[own] and meanings[pair[own]] > 1 else name
            for pair, name in zip(pairs, names, strict=True)
        ]
    return names


def _or_left(left: str, cell: str) -> str:
    return cell or left


def _data_after(rows: list[Row], header: int) -> int | None:
    dated = [at for at, cell in enumerate(rows[-1][1]) if is_date(cell)]

    def is_data(cells: Sequence[str]) -> bool:
        if any(is_number(cell) or is_date(cell) for cell in cells):
            return True
        if not all(is_missing(cells[at]) for at in dated if at < len(cells)):
            return False  # where a date belongs, it has something else
        # A word for a missing value is data, but a dash may say that a column has no unit.
        return any(is_quantity(cell) or (is_missing(cell) and cell[:1].isalpha()) for cell in cells)

    following = range(header + 1, min(header + 2 + _MOST_UNIT_ROWS, len(rows)))
    return next((at for at in following if is_data(rows[at][1])), None)


def _times_across(names: Sequence[str]) -> list[int]:
    """The columns whose names are years or dates, if they are the most but not all."""
    times = [at for at, name in enumerate(names) if is_date(name) or (_YEAR.fullmatch(name) and int(name[:4]) in YEARS)]
    is_most = len({names[at] for at in times}) == len(times) > max(2, _width(names) / 2)
    return times if is_most and len(times) < _width(names) and plain(names[0]) not in TIME_NAMES else []


def _turned(head: Head) -> Head:
    """A table with a row for each series and a column for each time, as one with a row for each value."""
    times = _times_across(head.names)
    labels = sorted({at for at, name in enumerate(head.names) if name or any(head.body[0][1][at : at + 1])} - {*times})
    names = [head.names[at] or "series" for at in labels] + ["time", "value"]

    def rows(start: int) -> Iterator[Row]:
        for line, cells in head.sheet.rows():
            cells = fitted(line, cells, len(head.names)) if line >= start else ()
            if cells and any(cells[at].strip() for at in times):
                for at in times:
                    yield line, [*(cells[label] for label in labels), head.names[at].partition(" [")[0], cells[at]]

    sheet = Sheet(partial(rows, head.body[0][0]), named=True, point_is_usual=head.sheet.point_is_usual)
    return Head(sheet, names, [], [], list(sample(sheet.rows())) or head.body)


def _width(cells: Sequence[str]) -> int:
    """Up to the last cell that holds anything."""
    return max((at + 1 for at, cell in enumerate(cells) if cell), default=0)


def _is_datum(cell: str) -> bool:
    return is_quantity(cell) or is_date(cell)
