"""Put a row's time together: from the columns that hold its parts, and with the year if it is left out."""

import re
import time
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vetowatch.runtime.arrays import Floats
from vetowatch_cli.files.cells import Batch, Column, as_text, cell_text, distinct, plain
from vetowatch_cli.files.layout import Layout
from vetowatch_cli.files.numbers import is_missing, to_quantity
from vetowatch_cli.files.options import ReadOptions
from vetowatch_cli.files.times import NO_YEAR

_TIGHT_RANGE = r"(\d:\d\d)-(\d?\d:\d\d)$"  # or a time with its offset from UTC
_NEW_YEAR_MONTHS = 9  # a step back by more than these is a step forward into the next year
_DAY = 86_400


class Stamps:
    """What its first batch shows holds for the whole table."""

    def __init__(self, options: ReadOptions) -> None:
        self._gaps = [word.lower() for word in options.missing if to_quantity(word, ".")[0] is None]
        self._hours: set[int] = set()  # the first times of day, if they are bare numbers
        self._has_ranges: bool | None = None
        self._year, self._month = options.year, -1  # of the latest row that had no year
        self._years: set[int] = set()  # all that were assumed

    def cells(self, batch: Batch, layout: Layout) -> Column:
        """Each row's time in one cell, which is empty if the time is missing."""
        columns = [batch.columns[at] for at in layout.time]
        cells = columns[0]
        if len(columns) > 1:
            parts = [pc.utf8_trim_whitespace(as_text(column)) for column in columns]
            parts = [pc.replace_substring_regex(part, r"^(\d+)[.,]0$", r"\1") for part in parts]
            in_date = 3 if plain(layout.header[layout.time[0]]) == "year" else 1
            day = pc.replace_substring_regex(_joined(parts[:in_date], "-"), "[ T]00:00:00.*", "")  # a spreadsheet's
            whole = _joined([day, self._time_of_day(parts[in_date:])], " ") if parts[in_date:] else day
            cells = pc.if_else(pc.match_substring(day, ":"), day, whole)  # a date may have a time of its own
        if cells.type != pa.string():
            return cells
        if self._has_ranges is None:
            # An offset changes twice a year, but each range has an end of its own.
            pairs = {found.groups() for cell in cells.unique()[:200] if (found := re.search(_TIGHT_RANGE, str(cell)))}
            self._has_ranges = len({end for _, end in pairs}) > max(2, len(pairs) / 2)
        if self._has_ranges:
            cells = pc.replace_substring_regex(cells, _TIGHT_RANGE, r"\1")
        if self._gaps:
            return pc.if_else(pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), pa.array(self._gaps)), "", cells)
        return cells

    def _time_of_day(self, parts: list[Column]) -> Column:
        cells, which = distinct(_joined(parts, ":"))
        self._hours = self._hours or {int(cell) for cell in map(cell_text, cells) if cell.isdecimal()}
        is_hhmm, first_hour = max(self._hours, default=0) >= 100, self._first_hour

        def spelled(cell: str) -> str:
            if not cell.isdecimal():
                return (
                    "" if is_missing(cell) else re.sub(r"^(\d+)\.(\d\d)(?:\.(?=\d\d)|$)", r"\1:\2:", cell).rstrip(":")
                )
            hour, minute = divmod(int(cell), 100) if is_hhmm else (int(cell) - first_hour, 0)
            return f"{hour:02}:{minute:02}"

        return pa.array([spelled(cell_text(cell)) for cell in cells], pa.string()).take(which)

    @property
    def _first_hour(self) -> int:
        return int(0 not in self._hours and max(self._hours, default=0) in (24, 25))  # 25 when clocks go back

    def with_years(self, seconds: Floats) -> Floats:
        """Times that name no year get one, which changes where the rows pass from December to January."""
        start, end = np.array([f"{NO_YEAR:04}", f"{NO_YEAR + 1:04}"], "M8[s]").astype(float)
        if not len(at := np.flatnonzero((seconds >= start) & (seconds < end))):
            return seconds
        months = np.floor(seconds[at]).astype("M8[s]").astype("M8[M]")
        into_month, months = seconds[at] - _start_of(months), months.astype(np.int64) % 12
        steps = np.diff(months, prepend=months[0] if self._month < 0 else self._month)
        turns = np.cumsum(np.where(np.abs(steps) > _NEW_YEAR_MONTHS, -np.sign(steps), 0))

        def dated(first_year: int) -> Floats:
            own = (first_year + turns - 1970) * 12 + months
            times = _start_of(own) + into_month
            return np.where(times < _start_of(own + 1), times, np.inf)  # 29 February

        if self._year is None:  # the latest in which all these times exist and have passed
            recent = range(time.gmtime().tm_year, 1970, -1)
            self._year = next((year for year in recent if dated(year).max() < time.time() + _DAY), recent[0])
        seconds = seconds.copy()
        seconds[at] = dated(self._year)
        self._years.update((self._year + np.unique(turns)).tolist())
        self._year, self._month = self._year + int(turns[-1]), months[-1]
        return seconds

    def notes(self) -> Iterator[str]:
        if self._first_hour:
            yield "The hours are numbered from 1 to 24. Each is dated by its start, so hour 1 is 00:00."
        if years := " to ".join(map(str, sorted({*sorted(self._years)[:1], *sorted(self._years)[-1:]}))):
            yield f"The times name no year, and were read as in {years}. --year sets that of the first row."


def _joined(parts: list[Column], joint: str) -> Column:
    return pc.utf8_trim(pc.binary_join_element_wise(*parts, joint), joint)


def _start_of(months: Column) -> Floats:
    return np.asarray(months.astype("M8[M]").astype("M8[s]").astype(float))
