"""Dates and times as people write them. Whether the day or the month comes first is never guessed."""

import math
import re
import warnings
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

from dateutil import parser

from vetowatch import clock
from vetowatch_cli.files.numbers import is_missing, to_number
from vetowatch_store.errors import FileError

NAMED_FORMATS = ("dmy", "mdy", "ymd", "epoch", "excel", "order")

_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})(?:\.?,?[ T]+(.+))?", re.ASCII)
_YEAR_MONTH = re.compile(r"(\d{4})[./-](\d{1,2})|(\d{1,2})[./-](\d{4})", re.ASCII)
_QUARTER = re.compile(r"(\d{4})[ -]?Q([1-4])|Q([1-4])[ /-]?(\d{4})", re.ASCII | re.IGNORECASE)
_MONTH_YEAR = re.compile(r"([A-Za-z]{3,9})[ -](\d\d)")
_EXCEL_DAYS_TO_1970 = 25_569


def to_time(cell: Any, time_format: str | None, mark: str = ".") -> float | None:
    """Seconds since 1970; NaN if the cell is missing; None if it is no time in this format."""
    if is_missing(cell):
        return math.nan
    try:
        if isinstance(cell, date):
            seconds = clock.to_seconds(datetime.fromisoformat(cell.isoformat()))
        elif time_format in ("epoch", "excel", "order"):
            number = to_number(cell, mark)
            if number is None or time_format == "order":
                return number
            seconds = _from_number(number, time_format)
        else:
            text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
            seconds = _from_text(text.strip().removeprefix("'"), time_format)
    except (ValueError, OverflowError, ArithmeticError, parser.UnknownTimezoneWarning):
        return None
    return seconds if clock.EARLIEST <= seconds <= clock.LATEST else None


def _from_number(number: float, time_format: str) -> float:
    if time_format == "excel":
        return round((number - _EXCEL_DAYS_TO_1970) * 86_400, 3)
    for _ in range(3):  # milliseconds, microseconds, nanoseconds
        number = number / 1000 if abs(number) >= clock.MILLISECONDS_FROM else number
    return number


def _from_text(text: str, time_format: str | None) -> float:
    if time_format and time_format not in NAMED_FORMATS:
        return clock.to_seconds(datetime.strptime(text, time_format))  # noqa: DTZ007
    try:
        return clock.to_seconds(datetime.fromisoformat(text))
    except ValueError:
        pass
    if found := _NUMERIC_DATE.fullmatch(text):
        order = "ymd" if len(found[1]) == 4 else time_format or "dmy"
        year, month, day = (found[(1, 3, 4)[order.index(part)]] for part in "ymd")
        text = f"{_full_year(year):04}-{int(month):02}-{int(day):02} {found[5] or '00:00'}"
        date.fromisoformat(text[:10])  # or the parser below would swap an impossible month with the day
    elif found := _YEAR_MONTH.fullmatch(text):
        text = f"{found[1] or found[4]}-{int(found[2] or found[3]):02}-01"
        date.fromisoformat(text)
    elif found := _QUARTER.fullmatch(text):
        text = f"{found[1] or found[4]}-{3 * int(found[2] or found[3]) - 2:02}-01"
    elif found := _MONTH_YEAR.fullmatch(text):
        text = f"1 {found[1]} {_full_year(found[2])}"
    elif not re.search("[A-Za-z]{3}", text):
        raise ValueError("no date")
    return clock.to_seconds(_with_words(text))


def _with_words(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    if re.search(r"(GMT|UTC)[+-]\d", text):  # dateutil would read the sign the POSIX way, reversed
        text = re.sub(r"(GMT|UTC)(?=[+-])", "", text)
    with warnings.catch_warnings():
        warnings.simplefilter("error", parser.UnknownTimezoneWarning)
        when: datetime = parser.parse(text, _Names(), default=datetime.min)  # noqa: DTZ901
    if when.year == 1:
        raise ValueError("no year")
    return when


class _Names(parser.parserinfo):
    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return year if century_specified or year > 99 else _full_year(f"{year:02}")


def _full_year(digits: str) -> int:
    """Two digits are 1969 to 2068, as in POSIX."""
    if len(digits) not in (2, 4):
        raise ValueError("no year")
    return int(digits) if len(digits) == 4 else int(digits) + (1900 if int(digits) >= 69 else 2000)


class FormatEvidence:
    """Looks at a column's cells until their format is certain."""

    def __init__(self) -> None:
        self.settled = False
        self.format: str | None = None
        self.doubtful: tuple[int, str] | None = None  # a line and a cell that reads both ways, differently

    def consider(self, lines: Sequence[int], cells: Sequence[Any]) -> None:
        for line, cell in zip(lines, cells, strict=True):
            if self.settled:
                return
            if is_missing(cell):
                continue
            found = _NUMERIC_DATE.fullmatch(cell.strip().removeprefix("'")) if isinstance(cell, str) else None
            if found and len(found[1]) < 4:
                self._consider_order(line, cell, dotted=found[2] == ".")
            else:
                self.format, self.settled = _format_of_numbers(cells), True

    def _consider_order(self, line: int, cell: str, dotted: bool) -> None:
        day_first, month_first = to_time(cell, "dmy"), to_time(cell, "mdy")
        if day_first is None and month_first is None:
            self.format, self.settled = "ymd", True
        elif day_first is None or month_first is None or dotted:  # nobody writes 04.03.2026 for April
            self.format, self.settled = "mdy" if day_first is None else "dmy", True
        elif day_first != month_first:
            self.doubtful = self.doubtful or (line, cell)


def _format_of_numbers(cells: Sequence[Any]) -> str | None:
    """What a column of bare numbers is, or None if it is not one."""
    sample = [cell for cell in cells[:200] if not is_missing(cell)]
    numbers = [to_number(cell, "," if "," in str(cell) else ".") for cell in sample]
    if not numbers or any(number is None for number in numbers):
        return None
    for pattern, shape in (("%Y%m%d", r"(19|20)\d{6}"), ("%Y%m%d%H%M%S", r"(19|20)\d{12}")):
        if all(re.fullmatch(shape, f"{number:.0f}") and to_time(number, pattern) is not None for number in numbers):
            return pattern
    if all(10_000 <= (number or 0) < 80_000 for number in numbers):
        raise FileError(
            f"The time {sample[0]} may be a spreadsheet's date or just a counter. "
            "Give --time-format excel or --time-format order."
        )
    return "epoch" if max(abs(number or 0) for number in numbers) >= 1e8 else "order"
