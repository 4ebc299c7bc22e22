"""A table's decimal mark and time format, reading ahead only when a cell could be read in two ways."""

from contextlib import nullcontext

import pyarrow as pa

from vetowatch_cli.files.cells import Batch, Column, cell_text
from vetowatch_cli.files.numbers import MARKS, MarkEvidence
from vetowatch_cli.files.options import ReadOptions
from vetowatch_cli.files.part import Conventions, Part, blaming
from vetowatch_cli.files.stamps import Stamps
from vetowatch_cli.files.times import NAMED_FORMATS, YEARS, FormatEvidence
from vetowatch_cli.files.zones import ZONED, LocalClock, find_zone
from vetowatch_store.errors import FileError


class Evidence:
    def __init__(self, parts: list[Part], options: ReadOptions) -> None:
        if options.decimal not in (None, *MARKS):
            raise FileError(f"--decimal is {options.decimal!r}. Give '.' or ','.")
        if options.time_format not in (None, *NAMED_FORMATS) and "%" not in str(options.time_format):
            raise FileError(
                f"--time-format is {options.time_format!r}. Give {', '.join(NAMED_FORMATS)} or a strptime pattern."
            )
        if options.year not in (None, *YEARS):
            raise FileError(f"--year is {options.year}. Give one from {YEARS[0]} to {YEARS[-1]}.")
        self._parts, self.clock, self.stamps = parts, LocalClock(options.timezone), Stamps(options)
        self._marks, self.times = MarkEvidence(options.decimal), FormatEvidence(options.time_format)

    def conventions(self, part: Part, batch: Batch) -> Conventions:
        """Those to read this batch by. Give each batch in its turn."""
        marks, times = self._marks, self.times
        self._consider(part, batch)
        if self._in_doubt():
            self._read_ahead(self._parts[self._parts.index(part) :])
        if marks.doubtful and not marks.mark:
            line, cell = marks.doubtful
            if "," in cell or not part.sheet.point_is_usual:
                raise FileError(
                    f"Line {line:,}: {cell!r} may hold a decimal mark or a thousands separator, and nothing "
                    "in the file tells which. Name the decimal mark with --decimal '.' or --decimal ','."
                )
            marks.mark = "."
        if times.doubtful and not times.settled:
            line, cell = times.doubtful
            raise FileError(
                f"Line {line:,}: {cell!r} may have the day or the month first, and nothing in the file "
                "tells which. Give --time-format dmy or --time-format mdy."
            )
        return Conventions(marks.mark or ".", times.format, self.clock, self.stamps)

    def _read_ahead(self, parts: list[Part]) -> None:
        for part in parts:
            with blaming(part.source) if part is not parts[0] else nullcontext():
                for batch in part.batches():
                    self._consider(part, batch)
                    if not self._in_doubt():
                        return

    def _in_doubt(self) -> bool:
        return bool((self._marks.doubtful and not self._marks.mark) or (self.times.doubtful and not self.times.settled))

    def _consider(self, part: Part, batch: Batch) -> None:
        for at in part.numeric:
            self._marks.consider(batch.columns[at], batch.lines)
        if part.layout.time and not self.times.settled:
            cells = self.stamps.cells(batch, part.layout)
            self.times.consider(cells, batch.lines)
            self._adopt_zone(cells)

    def _adopt_zone(self, cells: Column) -> None:
        """Times that each name a place are that place's local times."""
        named = ZONED.fullmatch(cell_text(cells[0].as_py())) if cells.type == pa.string() else None
        if named and "/" in named[2] and not self.clock.in_use:
            self.clock.zone = find_zone(named[2]) or self.clock.zone
