"""One file of a table: its batches of cells, and their conversion to rows of floats."""

import errno
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vetowatch.present import clock
from vetowatch.runtime.arrays import LARGEST, Floats, Ints
from vetowatch_cli.files.cells import JOINT, Batch, Column, all_start_with, as_text, batched, cell_text, plain
from vetowatch_cli.files.header import ANNOTATIONS, Head
from vetowatch_cli.files.layout import find_layout
from vetowatch_cli.files.numbers import MARKS, to_quantity
from vetowatch_cli.files.options import ReadOptions, as_typed
from vetowatch_cli.files.sources import Source
from vetowatch_cli.files.stamps import Stamps
from vetowatch_cli.files.times import to_times
from vetowatch_cli.files.values import Values
from vetowatch_cli.files.zones import ZONED, LocalClock, is_known, names_zone
from vetowatch_store.errors import FileError
from vetowatch_store.limits import shown

_SUMMARY = r"(?i)\b(sub|grand )?totals?\b|^\W*(sum|summe|gesamt|average|mean|median|(min|max)(imum)?|count)\W*$"


class Conventions(NamedTuple):
    mark: str
    time_format: str | None
    clock: LocalClock
    stamps: Stamps


@contextmanager
def blaming(source: Source) -> Iterator[None]:
    """Turn what goes wrong with a file into a message, which names the file if it is one of several."""
    prefix = f"{source.name}: " if source.labels else ""
    try:
        yield
    except FileError as error:
        raise FileError(f"{prefix}{error}") from None
    except MemoryError:
        raise FileError(f"{prefix}The file needs more memory than there is. Export it as CSV.") from None
    except UnicodeError as error:
        raise FileError(f"{prefix}The file holds text that is not Unicode ({error}). Export it again.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if getattr(error, "errno", None) in errno.errorcode:
            raise
        raise FileError(f"{prefix}The compressed file is damaged or cut short ({error}). Copy it again.") from None


class Part:
    def __init__(self, source: Source, head: Head, options: ReadOptions) -> None:
        self.source, self.sheet, self._options = source, head.sheet, options
        self._width, self._start = len(head.names), head.body[0][0]
        self._above = [JOINT.join(cells).rstrip(JOINT) for _, cells in head.above]
        own = {*map(plain, head.names)}
        self._from_path = {name: text for name, text in source.labels.items() if plain(name) not in own}
        self.layout = find_layout(head, list(self._from_path), options)
        unrelated = {self.layout.header[at] for at in self.layout.used - {*self.layout.time}}
        titles = (cell for _, cells in head.above for cell in cells if cell not in unrelated)
        self.zone_hint = next(filter(names_zone, titles), None)
        self.clash: FileError | None = None  # of units; held back, since the rows may prove to be of several series
        self.numeric = [*self.layout.y.values(), *self.layout.x.values()]
        self.totals: set[int] = set()  # the lines that were passed over as such

    def batches(self) -> Iterator[Batch]:
        sheet, width = self.sheet, self._width
        if sheet.batches:
            needed = {at for at in (*self.layout.used, *self.layout.labels) if at < width}
            batches = sheet.batches(self._start, width, needed)
        else:
            batches = batched((row for row in sheet.rows() if row[0] >= self._start), width)
        for batch in batches if sheet.named else map(self._without_totals, map(self._data, batches)):
            if len(batch.lines):
                texts = enumerate(self._from_path.values(), width)
                yield Batch(batch.lines, batch.columns | {at: pa.repeat(text, len(batch.lines)) for at, text in texts})

    def _data(self, batch: Batch) -> Batch:
        """Without empty rows, comments, and the header again where files or tables have been joined."""
        title = self.layout.header[self.numeric[0]]
        if all_start_with(batch.columns[self.numeric[0]], "+", "9") and not "+" <= title < ":":  # as numbers do
            return batch
        cells = (pc.utf8_trim_whitespace(column) for column in batch.columns.values())
        rows = pc.utf8_rtrim(pc.binary_join_element_wise(*cells, JOINT), JOINT)
        remark = rf"^(({'|'.join(ANNOTATIONS)}){JOINT}|# [^{JOINT}]*$|```$)"
        filler = pc.or_(pc.is_in(rows, pa.array(["", *self._above])), pc.match_substring_regex(rows, remark))
        return batch.where(~filler.to_numpy(zero_copy_only=False))

    def _without_totals(self, batch: Batch) -> Batch:
        """A row of totals says that it is one, and has no time. Where no row has a time, it comes once, at the end."""
        if self.layout.time:
            if _are_plainly_times(times := batch.columns[self.layout.time[0]]):
                return batch
            suspects = _matches(times, r"^\D*$|[Tt]otal|TOTAL")
        else:
            suspects = batch.lines == batch.lines[-1:]
        if not (suspects.any() and _says_total(batch.where(suspects)).any()):
            return batch
        said = _says_total(batch)
        totals = said & suspects & (bool(self.layout.time) or said.sum() == 1)
        self.totals.update(batch.lines[totals].tolist())
        return batch.where(~totals)

    def times(self, batch: Batch, conventions: Conventions) -> Floats:
        cells = conventions.stamps.cells(batch, self.layout)
        seconds, local = to_times(cells, conventions.time_format, conventions.mark, conventions.clock.zone)

        def problem(cell: str) -> str:
            if (named := ZONED.fullmatch(cell)) and not is_known(named[2]):
                return "names a zone that is unknown or ambiguous. Name the place, as in --timezone America/Chicago"
            if re.fullmatch(r"\d?\d:[\d:.]+( ?[AP]M)?", cell):
                return "has no date. Name a column of dates with --time, or keep the file's order with --time ''"
            remedy = "Give --time-format, as in '%d/%m/%Y %H:%M', or correct it"
            if not np.isfinite(seconds).any():
                return f"cannot be read as a time. {remedy}, or keep the file's order with --time ''"
            return f"is not a time like the others. {remedy}{_or_skip(cell)}"

        is_dated = conventions.time_format != "order"
        seconds = conventions.stamps.with_years(seconds) if is_dated else seconds
        wrong = (seconds < clock.EARLIEST) | (seconds > clock.LATEST) if is_dated else np.isinf(seconds)
        self._refuse(np.flatnonzero(wrong), batch, self.layout.time[0], problem, cells)
        return conventions.clock.to_utc(seconds, local)

    def values(self, batch: Batch, at: int, reader: Values, mark: str, keys: Ints) -> Floats:
        values, clashes = reader.read(batch.columns[at], mark, keys)

        def problem(cell: str) -> str:
            other = MARKS[mark == "."]
            if to_quantity(cell, mark)[0] is not None or to_quantity(cell, other)[0] is None:
                return f"is no finite number. Correct it{_or_skip(cell)}"
            if self._options.decimal:
                return f"is no number with the decimal mark {mark!r}. Correct it, or give --decimal {other!r}"
            return f"does not have the decimal mark {mark!r}, as other values do. Correct it{_or_skip(cell)}"

        def clash(cell: str) -> str:
            return f"is not in the unit of the values before it. Export plain numbers in one unit{_or_skip(cell)}"

        self._refuse(np.flatnonzero(np.abs(values) > LARGEST), batch, at, problem)
        try:
            self._refuse(clashes, batch, at, clash)
        except FileError as error:
            self.clash = self.clash or error
        if self._options.log and at not in self.layout.x.values():
            self._refuse(np.flatnonzero(values <= 0), batch, at, lambda _: "has no logarithm. Leave out --log")
            return np.log(values)
        return values

    def _refuse(self, rows: Any, batch: Batch, at: int, problem: Callable[[str], str], cells: Column = None) -> None:
        if len(rows):
            cell = cell_text(as_text(batch.columns[at] if cells is None else cells)[int(rows[0])].as_py())
            place = f"Line {batch.lines[rows[0]]:,}, column {self.layout.header[at]!r}"
            raise FileError(f"{place}: {shown(cell)} {problem(cell)}.")


def _are_plainly_times(cells: Column) -> bool:
    """Each starts with a digit, and none has the last letter of "total"."""
    return all_start_with(cells, "0", "9") and not any(map(cells.buffers()[2].to_pybytes().__contains__, b"lL"))


def _says_total(batch: Batch) -> Any:
    return np.any([_matches(cells, _SUMMARY) for cells in batch.columns.values()], axis=0)


def _matches(cells: Column, pattern: str) -> Any:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def _or_skip(cell: str) -> str:
    can_be_typed = cell.isprintable() and len(cell) < 80
    return f", or skip such rows with {as_typed('--missing', cell)}" if can_be_typed else ""
