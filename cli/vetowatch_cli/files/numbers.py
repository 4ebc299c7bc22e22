"""Numbers as people write them. A file has one decimal mark, and it is never guessed."""

import math
import re
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from vetowatch.runtime.arrays import Ints
from vetowatch_cli.files.cells import Column
from vetowatch_cli.files.workbook import TYPED

MARKS = (".", ",")
_MISSING = {
    *("", "-", "--", "---", "\u2013", "\u2014", "?", ".", "..", "...", ":", "\\n"),
    *("na", "n/a", "n/e", "n.a.", "<na>", "nan", "-nan", "nat", "null", "(null)", "none", "nil", "<nil>", "undefined"),
    *("missing", "unavailable", "unknown", "no data", "nodata", "no value"),
    *("#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#null!"),
}
_FLAGS = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_WITH_UNIT = re.compile(r"(.*\d) ?((?:[°%‰℃℉]|[^\W\d_])(?:[°%/·]|[^\W\d_]|(?<=m)[23]|(?<=°) ){0,11})")
_SPACES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "\u2212": "-"})
_SPACES |= {0xFEE0 + ord(c): c for c in "0123456789.,+-"}  # full-width forms
_DECORATED = re.compile(r"([+-]?)[$€£¥]? ?([+-]?)(.*?) ?[$€£¥]?(%?)(-?)")


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:([{other} '])\d{{3}})(?:\1\d{{3}})*|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(rf"(?=.?\d)(?:\d*|{grouped})(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def to_number(cell: str, mark: str) -> float | None:
    """NaN if the cell is missing; None if it is no number with this decimal mark.

    >>> to_number("1.234,5", ","), to_number("(12)", "."), to_number("1,5", ".")
    (1234.5, -12.0, None)
    """
    if is_missing(cell):
        return math.nan
    if cell.isascii() and cell.isdecimal():
        return float(cell)
    if cell.startswith(TYPED):
        return to_number(cell.lstrip(TYPED), ".")
    text = cell.translate(_SPACES).strip().removeprefix("'")
    if text.lower() in _FLAGS:
        return _FLAGS[text.lower()]
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = f"-{text[1:-1]}"
    parts = _DECORATED.fullmatch(text)
    if not parts or len(sign := parts[1] + parts[2] + parts[5]) > 1 or not _GRAMMARS[mark].fullmatch(parts[3]):
        return None
    plain = sign + re.sub(rf"[^\deE+\-{mark}]", "", parts[3]).replace(mark, ".")
    return float(Decimal(plain) / 100) if parts[4] and "e" not in plain.lower() else None if parts[4] else float(plain)


def to_quantity(cell: str, mark: str) -> tuple[float | None, str]:
    """A number as `to_number` gives it, and the unit after it."""
    number = to_number(cell, mark)
    if number is None and (parts := _WITH_UNIT.fullmatch(cell.translate(_SPACES).strip())):
        return to_number(parts[1], mark), parts[2].replace(" ", "")
    return number, ""


def is_number(cell: str) -> bool:
    return not is_missing(cell) and any(to_number(cell, mark) is not None for mark in MARKS)


def is_quantity(cell: str) -> bool:
    return not is_missing(cell) and any(to_quantity(cell, mark)[0] is not None for mark in MARKS)


class MarkEvidence:
    """Looks at cells until one can be read with only one of the decimal marks."""

    def __init__(self, mark: str | None) -> None:
        self.mark = mark
        self.doubtful: tuple[int, str] | None = None  # a line and a cell that reads both ways, differently

    def consider(self, column: Column, lines: Ints) -> None:
        if self.mark or column.type != pa.string():
            return
        for cell in map(str, column.filter(pc.or_(*(pc.match_substring(column, mark) for mark in MARKS))).unique()):
            readable = [mark for mark in MARKS if to_quantity(cell, mark)[0] is not None]
            if is_missing(cell) or cell.startswith(TYPED) or not readable:
                continue
            if len(readable) == 1:
                self.mark = readable[0]
                return
            if self.doubtful is None or ("," in cell and "," not in self.doubtful[1]):
                self.doubtful = lines[column.index(cell).as_py()], cell.strip()
