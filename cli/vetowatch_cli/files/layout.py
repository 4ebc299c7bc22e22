"""Decide what each column is for."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vetowatch.errors import suggestion
from vetowatch.runtime.arrays import Floats
from vetowatch_cli.files.cells import cell_text, plain
from vetowatch_cli.files.header import TIME_NAMES, Y_NAMES, Head
from vetowatch_cli.files.numbers import is_missing, is_number, is_quantity, to_number
from vetowatch_cli.files.options import ReadOptions, split_list
from vetowatch_cli.files.times import YEARS, is_date
from vetowatch_store.errors import FileError

_SERIES_NAMES = ("series", "key")
_DAILY = re.compile(r"\b(date|datum|fecha|day|when|at|created|updated)\b")
_TIMELY = re.compile(rf"time|date|epoch|stamp|clock|zeit|heure|hora|\b(ts|t|dt)\b|{_DAILY.pattern}")
_AMOUNT = re.compile(r"byte|octet|count|total|size|population|\b(id|rx|tx)\b")
_COUNTER = re.compile(r"#|no\.?|id|entry id|record|row ?(names?|id)?|index|unnamed: 0|scan")
_CALENDAR = re.compile(r"year|quarter|month|week|(week ?)?day( of week| name)?|dow|hour|minute|period|season|tz( cd)?")
_REMARK = re.compile(r"(unit|note|comment|remark)s?")
_TIME_OF_DAY = re.compile(r"\d?\d:\d\d(:\d\d([.,]\d+)?)? ?([AaPp][Mm])?( ?(Z|[A-Z]{3,4}|([+\u2013-]|to) ?\d.*))?")
_CLOCK_NAME = re.compile(r"(start|from|begin|interval)( time)?|time( of day)?|period|slot|von|(uhr)?zeit|hhmm")
_HOUR_NAME = re.compile(r"(hour|hr)( (end|beginn|start)(ing)?| of day)?|he|hora|heure|stunde")
_TIME_TITLE = re.compile(r"\b(date|datum|fecha|time|datetime|timestamp|zeit|week|month|period)\b")
_TIME_LIKE = re.compile(r"(?<![\w:])\d?\d:\d\d(?!\w|(:\w\w){3})|\b(19|20)\d\d[^\w ]?W?[01]\d\D|\d[./-](19|20)\d\d\b")
_MOST_LABELS = 24


class Layout(NamedTuple):
    """Columns are given by their position in `header`."""

    header: list[str]
    series: list[int]
    time: list[int]  # one; a date and a time of day; or a year, a month and perhaps a day
    y: dict[str, int]  # by the name that its series get
    x: dict[str, int]
    labels: dict[int, bool]  # others that might tell series apart, and whether each is text
    is_wide: bool  # y is whatever was left

    @property
    def used(self) -> set[int]:
        return {*self.series, *self.time, *self.y.values(), *self.x.values()}

    def roles(self) -> str:
        def titles(positions: Sequence[int]) -> str:
            named = [self.header[at] or f"column {at + 1}" for at in positions]
            return ", ".join(named[:6]) + (f" and {len(named) - 6:,} more" if len(named) > 6 else "")

        unused = sorted({at for at, name in enumerate(self.header) if name} - self.used)
        roles = {"y": [*self.y.values()], "x": [*self.x.values()], "series": self.series, "time": self.time}
        return "; ".join(f"{role}: {titles(at)}" for role, at in (roles | {"not used": unused}).items() if at)


def find_layout(head: Head, from_path: Sequence[str], options: ReadOptions) -> Layout:
    """`from_path` are further columns, which the file's path fills."""
    columns = _Columns(head, from_path, options.missing)
    y = {name: columns.take(name, "--y") for name in options.y}
    x = {name: columns.take(name, "--x") for name in options.x}
    if both := {*y.values()} & {*x.values()}:
        raise FileError(f"{columns.header[both.pop()]!r} is given as both --y and --x. For its past values, use lags.")
    if options.series is None:
        series = columns.take_usual(_SERIES_NAMES, "--series")
    else:
        names = [options.series] if options.series and columns.find(options.series) else split_list(options.series)
        series = [columns.take(name, "--series") for name in names]
    if not options.x:  # JSON in the worker's own format
        nested = {columns.header[at][2:]: at for at in columns.free if columns.header[at].startswith("x.")}
        x = {f"x{name}" if name.isdecimal() else name: at for name, at in nested.items()}
        columns.taken.update(x.values())
    y = y or {columns.plain[at]: at for at in columns.take_usual(Y_NAMES, "--y")}
    time = [] if options.time == "" else _time(columns, options.time, spare=bool(y))

    rest = [
        at for at in columns.free if columns.header[at] and not (columns.holds_dates(at) or columns.holds_clock(at))
    ]
    if y or len(rest) > 1:
        rest = [at for at in rest if not (columns.counts_rows(at) or (time and columns.holds_calendar(at)))]
    is_wide, words = not y, {at for at in rest if columns.holds_words(at)}
    y = y or {columns.header[at]: columns.take(columns.header[at], "--y") for at in rest if at not in words}
    if not y:
        raise FileError(
            f"No column of numbers is left to monitor among {', '.join(filter(None, head.names[:12]))}. Name one "
            "with --y, and any words in it that mean a gap with --missing."
        )
    others = [at for at in rest if not _CALENDAR.fullmatch(columns.plain[at]) and [at] != [*y.values()]]
    labels = dict.fromkeys(range(len(head.names), len(columns.header)), True)
    labels |= {at: True for at in others if at in words or (not is_wide and columns.holds_codes(at))}
    labels |= {at: False for at in others if at not in labels and columns.may_hold_ids(at)}
    labels = {at: labels[at] for at in [*labels][:_MOST_LABELS] if at not in series}
    return Layout(columns.header, series, time, y, x, labels, is_wide)


class _Columns:
    def __init__(self, head: Head, from_path: Sequence[str], missing: Sequence[str]) -> None:
        self.header = [*head.names, *from_path]
        self.plain = [plain(name) for name in self.header]
        self.taken: set[int] = set()
        rows, gaps = [cells for _, cells in head.body], {*map(str.casefold, missing)}
        self.cells = [
            [row[at] for row in rows if at < len(row) and not is_missing(row[at]) and row[at].casefold() not in gaps]
            for at in range(len(head.names))
        ]
        self._positions: dict[str, list[int]] = {}
        for at, name in enumerate(self.plain):
            self._positions.setdefault(name, []).append(at)

    @property
    def free(self) -> list[int]:
        return [at for at in range(len(self.cells)) if at not in self.taken]

    def find(self, name: str) -> list[int]:
        name = cell_text(name)
        alike = [at for title in (plain(name), f"x.{plain(name)}") for at in self._positions.get(title, [])]
        return [at for at in alike if self.header[at] == name] or alike

    def take(self, name: str, option: str) -> int:
        found = self.find(name)
        if len(found) > 1:
            raise FileError(f"{len(found)} columns are called {name!r}. Rename all but one.")
        if not found:
            raise FileError(f"{option}: there is no column {name!r}. {suggestion(name, filter(None, self.header))}")
        self.taken.add(found[0])
        return found[0]

    def take_usual(self, names: Sequence[str], option: str) -> list[int]:
        free = {self.plain[at] for at in self.free}
        return next(([self.take(name, option)] for name in names if name in free), [])

    def holds_dates(self, at: int) -> bool:
        """Most cells will do, so that a faulty one is reported and does not hide the column."""
        cells = self.cells[at][:: 1 + len(self.cells[at]) // 20]
        return sum(map(is_date, cells)) > len(cells) / 2

    def holds_days(self, at: int) -> bool:
        """Dates alone. Of bare numbers, those such as 20260131, and a spreadsheet's under a name that says so."""
        if at >= len(self.cells) or any(":" in cell and "00:00:00" not in cell for cell in self.cells[at]):
            return False
        digits = r"\d{8}|\d{5}" if _DAILY.search(self.plain[at]) else r"(19|20)\d{6}"
        return all(re.fullmatch(digits, cell) or not is_number(cell) for cell in self.cells[at][:20])

    def holds_clock(self, at: int) -> bool:
        is_second = self.plain[at] == "time" and "date" in self.plain  # or 18.03.25 might be a date
        cells = [cell.replace(".", ":", 2) if is_second and ":" not in cell else cell for cell in self.cells[at][:20]]
        if is_second and all(re.fullmatch(r"\d|([01]?\d|2[0-4])?[0-5]\d", cell) for cell in self.cells[at]):
            return bool(cells)  # hours, or 0930
        return sum(bool(_TIME_OF_DAY.fullmatch(cell)) for cell in cells) > len(cells) / 2

    def holds_hours(self, at: int) -> bool:
        """Not if they have fractions, as where "He" is helium."""
        return bool(self.cells[at]) and not any(re.fullmatch(r"\d*[.,]\d*[1-9]\d*", cell) for cell in self.cells[at])

    def holds_calendar(self, at: int) -> bool:
        is_named = _CALENDAR.fullmatch(self.plain[at]) or _HOUR_NAME.fullmatch(self.plain[at])
        return bool(is_named) and all(map(str.isdecimal, self.cells[at]))

    def looks_like_times(self, at: int) -> bool:
        pattern = r"\d" if _TIME_TITLE.search(self.plain[at]) else _TIME_LIKE
        cells = self.cells[at][:20]
        return sum(bool(re.search(pattern, cell)) and not is_quantity(cell) for cell in cells) > len(cells) / 2

    def holds_words(self, at: int) -> bool:
        """A column that starts empty may be a sensor that was added later, unless its name says otherwise."""
        return not any(map(is_quantity, self.cells[at])) if self.cells[at] else bool(_REMARK.fullmatch(self.plain[at]))

    def holds_codes(self, at: int) -> bool:
        """Names such as 1a, some of which may pass for numbers."""
        return any(not is_number(cell) and (cell.isalnum() or not is_quantity(cell)) for cell in self.cells[at][:20])

    def may_hold_ids(self, at: int) -> bool:
        return all(map(str.isdecimal, self.cells[at])) or 2 * len({*self.cells[at]}) <= len(self.cells[at])

    def counts_rows(self, at: int) -> bool:
        if self.plain[at].startswith("index level"):  # pandas' own
            return self.may_hold_ids(at) and len({*self.cells[at]}) == len(self.cells[at])
        is_named = _COUNTER.fullmatch(self.plain[at]) and len({*self.cells[at]}) == len(self.cells[at])
        return bool(is_named) and self.may_hold_ids(at) and self._runs_one_way(self._numbers(at))

    def holds_time_numbers(self, at: int) -> bool:
        """Seconds to nanoseconds since 1970, dates such as 20260131, or years. A count of bytes may be as large, so
        either the name must speak of time or the numbers must run one way."""
        if not self.cells[at] or not re.match(r"[1-5][\d.]{3}", self.cells[at][0]) or _AMOUNT.search(self.plain[at]):
            return False
        numbers, timely = self._numbers(at), bool(_TIMELY.search(self.plain[at]))
        one_way = self._runs_one_way(numbers) and len(numbers) > 2
        if self.plain[at] in ("year", "yr", "jahr"):
            is_calendar = "month" in self.plain or self._runs_one_way(numbers, 2)
            return is_calendar and bool(np.isin(np.floor(numbers), YEARS).all())
        if one_way and _DAILY.search(self.plain[at]) and ((numbers > 20_000) & (numbers < 60_000)).all():
            return True  # perhaps a spreadsheet's dates, which is asked later
        is_epoch = any(((numbers >= 1e9 * unit) & (numbers < 2.2e9 * unit)).all() for unit in (1, 1e3, 1e6, 1e9))
        is_compact = all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?", cell) for cell in self.cells[at])
        return (is_epoch or is_compact) and (timely or one_way)

    def _numbers(self, at: int) -> Floats:
        """Without a few faulty cells, which are reported when the column is read."""
        numbers = np.array([to_number(cell, ".") for cell in self.cells[at]], float)
        return numbers[~np.isnan(numbers)] if np.isnan(numbers).mean() < 0.5 else numbers

    @staticmethod
    def _runs_one_way(numbers: Floats, stretch: int = 8) -> bool:
        """But for a fresh start now and then, as where series are stacked."""
        steps = np.diff(numbers)
        rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
        return stretch * min(rises, falls) < max(rises, falls)


def _time(columns: _Columns, given: str | None, spare: bool) -> list[int]:
    """`spare` says that something is left to monitor whichever column is taken."""
    clocks = [at for at in columns.free if columns.holds_clock(at)]
    if given:
        found = [columns.take(given, "--time")]
    else:
        names = [name for name in TIME_NAMES if name not in {columns.plain[at] for at in clocks}]
        found = columns.take_usual(names, "--time") or _by_content(columns, spare)
        found = found or columns.take_usual(TIME_NAMES, "--time")
        found = found or [at for at in columns.free if columns.looks_like_times(at)][:1]  # to be read or refused
    columns.taken.update(found)
    if not found:
        return []
    if columns.plain[found[0]] == "year" and not given:
        for part in ("month", "day"):
            if not (more := columns.take_usual([part], "--time")):
                return found
            found += more
    elif not columns.holds_days(found[0]):
        return found
    return found + _time_of_day(columns, found[-1], clocks)


def _time_of_day(columns: _Columns, day: int, clocks: list[int]) -> list[int]:
    """The columns that go with a date: a time of day, or an hour and perhaps its minute and second."""
    named = [at for at in clocks if _CLOCK_NAME.fullmatch(columns.plain[at])]
    named += [at for at in clocks if at == day + 1 and _TIMELY.search(columns.plain[at])]
    hours = [at for at in columns.free if _HOUR_NAME.fullmatch(columns.plain[at]) and columns.holds_hours(at)]
    found = [at for at in sorted(named, key=lambda at: columns.plain[at] != "time") + hours if at != day][:1]
    if found and not named and (minute := columns.take_usual(["minute"], "--time")):
        found += minute + columns.take_usual(["second"], "--time")
    columns.taken.update(found)
    return found


def _by_content(columns: _Columns, spare: bool) -> list[int]:
    """Of several columns of times, the one that tells most rows apart."""
    free = columns.free
    found = [at for at in free if columns.holds_dates(at)]
    if spare or len(free) > 1:
        numeric = [at for at in free if columns.holds_time_numbers(at)]
        found = [*found, *(at for at in numeric if _TIMELY.search(columns.plain[at]))] or numeric[:1]
    return [max(found, key=lambda at: len({*columns.cells[at]}))] if found else []
