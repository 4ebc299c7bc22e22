"""Dates and times as people write them. Whether the day or the month comes first is never guessed."""

import math
import re
import warnings
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from dateutil import parser

from vetowatch.present import clock
from vetowatch.runtime.arrays import Floats, Ints
from vetowatch_cli.files.cells import Column, as_text, cast, cell_text, distinct
from vetowatch_cli.files.numbers import is_missing, is_number, to_number
from vetowatch_cli.files.zones import split_zone
from vetowatch_store.errors import FileError

NAMED_FORMATS = ("dmy", "mdy", "ymd", "epoch", "excel", "year", "order")
YEARS = range(1700, 2101)
NO_YEAR = 4  # stands in for a year that is left out; a leap year, so that every date exists
_OF_NUMBERS = NAMED_FORMATS[3:]

_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})(?:\.?,?[ T]+(.+))?", re.ASCII)
_YEAR_MONTH = re.compile(r"(\d{4})[./M-](\d{1,2})|(\d{1,2})[./-](\d{4})", re.ASCII)
_QUARTER = re.compile(r"(\d{4})[ -]?Q([1-4])|Q([1-4])[ /-]?(\d{4})", re.ASCII | re.IGNORECASE)
_MONTH_YEAR = re.compile(r"([A-Za-z]{3,9})[ -](\d\d)")
_DAY_MONTH = re.compile(r"^(\d\d?([./-])\d\d?)\.?(?= +\d?\d:\d\d)", re.ASCII)
_NAMED_DAY = re.compile(r"([A-Za-z]{3,9} +\d\d?|\d\d?[ -][A-Za-z]{3,9}),? +\d?\d:[\d:.]+( ?[AP]M)?")
_RANGE = re.compile(r"(.*(?:\d{4}|[:./]\d\d).*?)(?: - | to | ?\u2013 ?|/(?=\d{4}-|P))(.+)")
_END_OF_DAY = re.compile(r"(?<=[ T])(24|1 day, 0)(?=:00(:00(\.0+)?)?(?![:.\d]))")  # the second is a workbook's
_EXCEL_DAYS_TO_1970 = 25_569


def to_times(column: Column, time_format: str | None, mark: str, zone: ZoneInfo | None) -> tuple[Floats, Any]:
    """Seconds since 1970, with NaN where one is missing and infinity where it is no time in this format; and which
    are local, that is, were given without a zone and are counted as if in UTC."""
    if pa.types.is_timestamp(column.type):
        return _seconds(column), column.type.tz is None
    if time_format in _OF_NUMBERS:
        numbers = _numbers(column, mark)
        with np.errstate(invalid="ignore", over="ignore"):
            seconds = np.where(np.isinf(numbers), np.inf, _from_numbers(numbers, time_format))
        return seconds, time_format in ("excel", "year")
    column = as_text(column)
    if time_format in (None, *NAMED_FORMATS) and (stamps := _iso(column)) is not None:
        return to_times(stamps, None, mark, zone)
    encoded = column.dictionary_encode()  # series share their times
    cells, which = encoded.dictionary, encoded.indices.to_numpy()
    if time_format in (None, *NAMED_FORMATS) and (stamps := _iso(_reordered(cells, time_format))) is not None:
        return _seconds(stamps)[which], stamps.type.tz is None
    seconds, local = np.array([_from_cell(cell, time_format, zone) for cell in cells.to_pylist()])[which].T
    return seconds, local > 0


@lru_cache(10_000)
def is_date(cell: str) -> bool:
    if len(cell) > 80 or not re.search(r"\d", cell) or is_number(cell):
        return False
    bare = re.sub(r"(?<=\d) [A-Z]{3,4}$", "", cell)  # whether its zone is known is settled later
    return any(_is_time(text, order) for text in {cell, bare} for order in ("dmy", "mdy"))


def _is_time(cell: str, time_format: str) -> bool:
    return math.isfinite(_from_cell(cell, time_format, None)[0])


def _iso(column: Column) -> Column | None:
    kinds = (pa.timestamp(unit, zone) for unit in ("us", "ns") for zone in (None, "UTC"))
    return next((stamps for kind in kinds if (stamps := cast(column, kind)) is not None), None)


def _reordered(column: Column, order: str | None) -> Column:
    """Dates in figures as ISO 8601, which Arrow reads."""
    padded = pc.replace_substring_regex(pc.ascii_trim_whitespace(column), r"(^|[ /])(\d)\b", r"\10\2")
    if order in ("dmy", "mdy"):
        rewrite = r"\3-\2-\1" if order == "dmy" else r"\3-\1-\2"
        return pc.replace_substring_regex(padded, r"^(\d\d)[./-](\d\d)[./-](\d{4})\b", rewrite)
    return pc.replace_substring(padded, "/", "-")


def _seconds(stamps: Column) -> Floats:
    ticks = stamps.cast(pa.timestamp("us", stamps.type.tz), safe=False) if stamps.type.unit == "ns" else stamps
    per_second = {"s": 1, "ms": 1e3, "us": 1e6}[ticks.type.unit]
    return np.asarray(ticks.cast(pa.int64()).to_numpy(zero_copy_only=False) / per_second)


def _numbers(column: Column, mark: str) -> Floats:
    if column.type != pa.string():
        return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    if (numbers := cast(column, pa.float64() if mark == "." else pa.int64())) is not None:
        return np.asarray(numbers.to_numpy(), float)
    cells, which = distinct(column)
    read = (to_number(cell, mark) for cell in cells)
    return np.array([math.inf if number is None else number for number in read])[which]


def _from_numbers(numbers: Floats, time_format: str) -> Floats:
    if time_format == "excel":
        return np.round((numbers - _EXCEL_DAYS_TO_1970) * 86_400, 3)
    if time_format == "year":  # R writes February 1983 as 1983.083
        months = np.floor((np.clip(np.nan_to_num(numbers), -1, 10_001) - 1970) * 12 + 0.01)
        start, end = ((months + n).astype("M8[M]").astype("M8[s]").astype(float) for n in (0, 1))
        part = (numbers - 1970) * 12 - months
        return np.asarray(start + np.where(np.abs(part) < 0.01, 0, part * (end - start)))
    for _ in range(3 if time_format == "epoch" else 0):  # milliseconds, microseconds, nanoseconds
        if (large := np.abs(numbers) >= clock.MILLISECONDS_FROM).any():
            numbers = np.where(large, numbers / 1000, numbers)
    return numbers


@lru_cache(10_000)
def _from_cell(cell: str, time_format: str | None, zone: ZoneInfo | None) -> tuple[float, bool]:
    if is_missing(cell):
        return math.nan, False
    is_pattern = time_format not in (None, *NAMED_FORMATS)
    text, days = _END_OF_DAY.subn("00", cell_text(cell).removeprefix("'") if is_pattern else _start(cell))
    try:
        if is_pattern:
            when = _from_pattern(text, str(time_format)) + timedelta(days)
        else:
            text, localise = split_zone(text, zone)
            when = localise(_from_text(text, time_format) + timedelta(days))
        return clock.to_seconds(when), when.tzinfo is None
    except (ValueError, OverflowError, ArithmeticError, re.error, parser.UnknownTimezoneWarning):
        return math.inf, False


def _start(cell: str) -> str:
    """The time itself, or the start of a range. A date in figures that has no year gets the stand-in."""
    text = cell_text(cell).removeprefix("'")
    if (found := _RANGE.fullmatch(text)) and (":" in found[1] or ":" not in found[2]):  # unlike "5 May 2026 - 10:00"
        text = found[1]
    if re.match(r"\d{5} \d?\d:", text):  # a spreadsheet's date, with a time of day from another column
        return f"{np.datetime64(int(text[:5]) - _EXCEL_DAYS_TO_1970, 'D')}{text[5:]}"
    return _DAY_MONTH.sub(rf"\1\g<2>{NO_YEAR:04}", text)


def _from_pattern(text: str, pattern: str) -> datetime:
    if not re.search("%[YyGcx]", pattern):
        text, pattern = f"{NO_YEAR:04} {text}", f"%Y {pattern}"
    return datetime.strptime(text, pattern)  # noqa: DTZ007


def _from_text(text: str, time_format: str | None) -> datetime:
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    if found := _NUMERIC_DATE.fullmatch(text):
        order = "ymd" if len(found[1]) == 4 else time_format or "dmy"
        year, month, day = (found[(1, 3, 4)[order.index(part)]] for part in "ymd")
        return datetime.combine(date(_full_year(year), int(month), int(day)), _time_of_day(found[5] or "00:00"))
    if found := _YEAR_MONTH.fullmatch(text):
        text = f"{found[1] or found[4]}-{int(found[2] or found[3]):02}-01"
        date.fromisoformat(text)
    elif found := _QUARTER.fullmatch(text):
        text = f"{found[1] or found[4]}-{3 * int(found[2] or found[3]) - 2:02}-01"
    elif found := _MONTH_YEAR.fullmatch(text):
        text = f"1 {found[1]} {_full_year(found[2])}"
    elif _NAMED_DAY.fullmatch(text):
        return _with_words(f"{text} 2000").replace(year=NO_YEAR)  # dateutil would not take the stand-in for a year
    elif not re.search("[A-Za-z]{3}", text):
        raise ValueError("no date")
    return _with_words(text)


@lru_cache(100_000)  # days share their times, and dateutil is slow
def _time_of_day(text: str) -> time:
    return _with_words(f"2000-01-01 {text}").timetz()


def _with_words(text: str) -> datetime:
    with suppress(ValueError):
        return datetime.fromisoformat(text)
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

    def __init__(self, time_format: str | None) -> None:
        self.format, self.settled = time_format, bool(time_format)
        self.doubtful: tuple[int, str] | None = None  # a line and a cell that reads both ways, differently

    def consider(self, column: Column, lines: Ints) -> None:
        if self.settled or pa.types.is_timestamp(column.type):
            return
        cells = as_text(column).unique()
        for written in cells:
            cell = _start(str(written))
            found = _NUMERIC_DATE.fullmatch(cell)
            if found and len(found[1]) < 4:
                if self._reads_both_ways("/".join(found.group(1, 3, 4)), found[2] == ".") and not self.doubtful:
                    self.doubtful = lines[column.index(written).as_py()], cell_text(str(written))
            elif not is_missing(cell):
                spread = cells.take(np.linspace(0, len(cells) - 1, 200).astype(int)).to_pylist()
                self.format, self.settled = _format_of_numbers(spread) if is_number(cell) else None, True
            if self.settled:
                return

    def _reads_both_ways(self, day: str, dotted: bool) -> bool:
        """If it does not, that settles the format."""
        day_first, month_first = (_from_cell(day, order, None)[0] for order in ("dmy", "mdy"))
        if math.isinf(day_first) and math.isinf(month_first):
            self.format, self.settled = "ymd", True
        elif math.isinf(day_first + month_first) or dotted:  # nobody writes 04.03.2026 for April
            self.format, self.settled = "mdy" if math.isinf(day_first) else "dmy", True
        return not self.settled and day_first != month_first


def _format_of_numbers(cells: list[str]) -> str:
    """What a column of bare numbers is."""
    numbers = [to_number(cell, "," if "," in cell else ".") or 0 for cell in cells if is_number(cell)] or [0]
    for pattern, digits in (("%Y%m", 6), ("%Y%m%d", 8), ("%Y%m%d%H%M", 12), ("%Y%m%d%H%M%S", 14)):
        texts = (f"{number:.15g}" for number in numbers)
        if all(len(text) == digits and text[:2] in ("19", "20") and _is_time(text, pattern) for text in texts):
            return pattern
    if all(number in YEARS for number in map(math.floor, np.clip(numbers, 0, 1e4))):
        return "year"
    if all(10_000 <= number < 80_000 for number in numbers):
        raise FileError(
            f"The time {numbers[0]:.15g} may be a spreadsheet's date or just a counter. "
            "Give --time-format excel or --time-format order."
        )
    return "epoch" if max(map(abs, numbers)) >= 1e8 else "order"
