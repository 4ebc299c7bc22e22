"""Read a table as observations. The whole file is checked before the first one is handed on."""

import errno
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from vetowatch.arrays import Floats, Ints
from vetowatch_cli.files.formats import readings
from vetowatch_cli.files.header import Layout, cell_text, find_layout
from vetowatch_cli.files.numbers import MARKS, MarkEvidence, to_numbers
from vetowatch_cli.files.options import ReadOptions
from vetowatch_cli.files.spool import SERIES, Spool
from vetowatch_cli.files.times import NAMED_FORMATS, FormatEvidence, to_time
from vetowatch_store.errors import FileError
from vetowatch_store.limits import RejectedError, check_regressors, series_name, shown

_CELLS = 20_000  # read at a time

Columns = tuple[Sequence[int], list[Sequence[Any]]]  # line numbers, and the cells of each column


class Table:
    """
    Attributes:
        names: of the series.
        has_times: False if the rows have an order but no dates.
        notes: all that was assumed, skipped or rearranged, for the user to see.
    """

    def __init__(self, path: Path, options: ReadOptions, scratch: IO[bytes], progress: Callable[[int], None]) -> None:
        self.notes: list[str] = []
        self._options = options
        self._layout = layout = find_layout(readings(path, options, self.notes), options)
        self.regressors = tuple(layout.x)
        try:
            check_regressors(self.regressors)
        except RejectedError as error:
            raise FileError(error.detail) from None
        self._mark, self._time_format = self._conventions()
        self.has_times = layout.time is not None and self._time_format != "order"
        self._numbers: dict[str, int] = {}  # by series' name
        self._skipped, self._first_skipped = 0, sys.maxsize
        self._spool = Spool(scratch, 3 + len(layout.x))
        for lines, columns in self._chunks():
            self._spool.append(self._convert(lines, columns))
            progress(len(lines))
        self.names, self.rows = list(self._numbers), self._spool.rows
        if not self.rows:
            raise FileError(f"No row has all its values ({_roles(layout)}). Check the columns that you named.")
        self._take_notes()

    def __iter__(self) -> Iterator[tuple[Ints, Floats]]:
        """Chunks of indexes into `names`, and rows (stamp, y, *x), each series' oldest first."""
        for chunk in self._spool.in_time_order():
            yield chunk[:, SERIES].astype(np.int64), np.ascontiguousarray(chunk[:, SERIES + 1 :])

    def _chunks(self) -> Iterator[Columns]:
        layout, width = self._layout, len(self._layout.header)
        rows = (row for row in layout.sheet.rows() if row[0] > layout.line)
        while chunk := list(islice(rows, 1 + _CELLS // width)):
            # Empty rows, and the header again where files have been joined, are no data.
            chunk = [row for row in chunk if row[1] != layout.header and _has_content(row[1])]
            for line, cells in chunk:
                if len(cells) > width and _has_content(cells[width:]):
                    raise FileError(
                        f"Line {line:,} has {len(cells)} cells, and the header {width}. "
                        "Quote values that hold the delimiter, or give --delimiter."
                    )
            if chunk:
                padded = (cells if len(cells) == width else [*cells, *[""] * width][:width] for _, cells in chunk)
                yield [line for line, _ in chunk], list(zip(*padded, strict=True))

    def _conventions(self) -> tuple[str, str | None]:
        """The decimal mark and the time format, reading as far as it takes to be sure of them."""
        layout, options = self._layout, self._options
        if options.decimal not in (None, *MARKS):
            raise FileError(f"--decimal is {options.decimal!r}. Give '.' or ','.")
        if options.time_format not in (None, *NAMED_FORMATS) and "%" not in str(options.time_format):
            raise FileError(
                f"--time-format is {options.time_format!r}. Give {', '.join(NAMED_FORMATS)} or a strptime pattern."
            )
        marks, times = MarkEvidence(), FormatEvidence()
        marks.mark = options.decimal
        times.format, times.settled = options.time_format, bool(options.time_format) or layout.time is None
        for lines, columns in self._chunks():
            for at in (*layout.y.values(), *layout.x.values()):
                marks.consider(lines, columns[at])
            if layout.time is not None:
                times.consider(lines, columns[layout.time])
            if marks.mark and times.settled:
                break
        if not marks.mark and marks.doubtful and ("," in marks.doubtful[1] or not layout.sheet.point_is_usual):
            line, cell = marks.doubtful
            raise FileError(
                f"Line {line:,}: {cell!r} may hold a decimal mark or a thousands separator, and nothing in the file "
                "tells which. Name the decimal mark with --decimal '.' or --decimal ','."
            )
        if not times.settled and times.doubtful:
            line, cell = times.doubtful
            raise FileError(
                f"Line {line:,}: {cell!r} may have the day or the month first, and nothing in the file tells which. "
                "Give --time-format dmy or --time-format mdy."
            )
        return marks.mark or ".", times.format

    def _convert(self, lines: Sequence[int], columns: list[Sequence[Any]]) -> Floats:
        layout = self._layout
        shared = [
            self._times(lines, columns),
            *(self._values(lines, columns, at) for at in layout.x.values()),
        ]
        keys = None if layout.series is None else list(map(cache(cell_text), columns[layout.series]))
        tables = []
        for name, at in layout.y.items():
            y = self._values(lines, columns, at)
            if self._options.log:
                self._require(~(y <= 0), lines, columns, at, "has no logarithm. Leave out --log")
                y = np.log(y)
            tables.append(np.column_stack([self._series(lines, keys, name), shared[0], y, *shared[1:]]))
        table = np.stack(tables, axis=1)
        missing = np.isnan(table).any(axis=2)
        if missing.any():
            self._skipped += int(missing.sum())
            self._first_skipped = min(self._first_skipped, lines[int(missing.any(axis=1).argmax())])
        return np.asarray(table[~missing])

    def _series(self, lines: Sequence[int], keys: list[str] | None, column: str) -> Floats:
        numbers = {}
        for key in dict.fromkeys(keys or [column]):
            if keys and not key:
                raise FileError(f"Line {lines[keys.index(key)]:,} names no series. Fill in the name on every row.")
            name = self._options.prefix + (f"{key}/{column}" if keys and len(self._layout.y) > 1 else key)
            try:
                series_name(name.encode(errors="surrogatepass"))
            except RejectedError as error:
                raise FileError(f"{shown(name)} cannot name a series. {error.detail}") from None
            numbers[key] = self._numbers.setdefault(name, len(self._numbers))
        return np.array([numbers[key] for key in keys], float) if keys else np.full(len(lines), float(numbers[column]))

    def _values(self, lines: Sequence[int], columns: list[Sequence[Any]], at: int) -> Floats:
        values = to_numbers(columns[at], self._mark)
        if isinstance(values, int):
            problem = f"is no finite number with the decimal mark {self._mark!r}. Mend or empty it, or give --decimal"
            raise self._error(lines[values], columns[at][values], at, problem)
        return values

    def _times(self, lines: Sequence[int], columns: list[Sequence[Any]]) -> Floats:
        at, clock = self._layout.time, self._layout.clock
        if at is None:
            return np.array(lines, float)
        cells = (
            columns[at]
            if clock is None
            else [f"{d} {t}".strip() for d, t in zip(columns[at], columns[clock], strict=True)]
        )
        known = {cell: to_time(cell, self._time_format, self._mark) for cell in set(cells)}  # series share their times
        times = list(map(known.__getitem__, cells))
        problem = "is not a time like the others. Correct it, or give --time-format, as in '%d/%m/%Y %H:%M'"
        self._require(np.array([time is not None for time in times]), lines, columns, at, problem)
        return np.array(times, float)

    def _require(self, fine: Any, lines: Sequence[int], columns: list[Sequence[Any]], at: int, problem: str) -> None:
        if not fine.all():
            raise self._error(lines[int(fine.argmin())], columns[at][int(fine.argmin())], at, problem)

    def _error(self, line: int, cell: Any, at: int, problem: str) -> FileError:
        return FileError(f"Line {line:,}, column {self._layout.header[at]!r}: {shown(cell)} {problem}.")

    def _take_notes(self) -> None:
        spool, notes = self._spool, self.notes
        notes.insert(0, f"Read {self.rows:,} observations of {len(self.names):,} series ({_roles(self._layout)}).")
        if self._skipped:
            notes.append(f"Skipped {self._skipped:,} with a missing value, the first on line {self._first_skipped:,}.")
        if self._time_format == "order":
            notes.append(
                "The times are plain numbers and only set the order. If they are dates, "
                "give --time-format excel or epoch."
            )
        if spool.falls:
            notes.append(
                "The rows were newest first, and have been turned round."
                if spool.newest_first
                else "The rows were out of order, and have been sorted by time."
            )
        if spool.repeats:
            advice = " If the file holds several series, give --series." if self._layout.series is None else ""
            notes.append(f"{spool.repeats:,} rows repeat the time of the row before. All were kept.{advice}")


@contextmanager
def read_table(path: Path, options: ReadOptions, progress: Callable[[int], None] = lambda _: None) -> Iterator[Table]:
    """`-` is standard input. `progress` is told how many more rows have been read."""
    with ExitStack() as stack:
        try:
            if str(path) == "-" or not (path.is_file() or path.is_dir()):  # a pipe can be read only once
                source = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
                copy = stack.enter_context(tempfile.NamedTemporaryFile())
                shutil.copyfileobj(source, copy)
                copy.flush()
                readable = Path(copy.name)
            else:
                readable = path
            table = Table(readable, options, stack.enter_context(tempfile.TemporaryFile()), progress)
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            remedy = "Make room in TMPDIR, where its rows are kept." if full else "Check its name and permissions."
            raise FileError(f"Cannot read {path}: {error.strerror}. {remedy}") from None
        yield table


def _has_content(cells: Sequence[Any]) -> bool:
    try:
        return bool("".join(cells).strip())
    except TypeError:
        return any(map(cell_text, cells))


def _roles(layout: Layout) -> str:
    def titles(*positions: int | None) -> str:
        named = [layout.header[at] or "the first column" for at in positions if at is not None]
        return ", ".join(named[:6]) + (f" and {len(named) - 6:,} more" if len(named) > 6 else "")

    roles = {
        "y": titles(*layout.y.values()),
        "x": titles(*layout.x.values()),
        "series": titles(layout.series),
        "time": titles(layout.time, layout.clock),
    }
    used = {layout.series, layout.time, layout.clock, *layout.y.values(), *layout.x.values()}
    roles["not used"] = titles(*(at for at, name in enumerate(layout.header) if name and at not in used))
    return "; ".join(f"{role}: {text}" for role, text in roles.items() if text)
