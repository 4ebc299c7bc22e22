"""Numbers as people write them. A file has one decimal mark, and it is never guessed."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from vetowatch.arrays import Floats
from vetowatch.engine.layout import LARGEST

MARKS = (".", ",")
_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "none",
    "nil",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "?",
    ".",
    "<na>",
    "\\n",
    "nat",
}
_FLAGS = {"true": 1.0, "false": 0.0}
_SPACES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "\u2212": "-"})
_SPACES |= {0xFEE0 + ord(c): c for c in "0123456789.,+-"}  # full-width forms
_DECORATED = re.compile(r"([+-]?)[$€£¥]? ?([+-]?)(.*?) ?[$€£¥]?(%?)(-?)")


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:([{other} '])\d{{3}})(?:\1\d{{3}})*|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(rf"(?=.?\d)(?:\d*|{grouped})(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_missing(cell: Any) -> bool:
    return cell is None or (cell.strip().lower() in _MISSING if isinstance(cell, str) else cell != cell)


def to_number(cell: Any, mark: str) -> float | None:
    """NaN if the cell is missing; None if it is no number with this decimal mark.

    >>> to_number("1.234,5", ","), to_number("(12)", "."), to_number("1,5", ".")
    (1234.5, -12.0, None)
    """
    if is_missing(cell):
        return math.nan
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float | Decimal) and -(10**300) < cell < 10**300 else None
    if cell.isascii() and cell.isdecimal():
        return float(cell)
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


def is_number(cell: Any) -> bool:
    return not is_missing(cell) and any(to_number(cell, mark) is not None for mark in MARKS)


def to_numbers(cells: Sequence[Any], mark: str) -> Floats | int:
    """A column as floats, or the position of the first cell that is not a usable number."""
    try:  # the common case, at C speed; float() would also take 1_000, and 1.234 under a decimal comma
        text = "".join(cells)
        if "_" in text or (mark == "," and "." in text) or not text.isascii():
            raise ValueError
        values = np.fromiter(map(float, cells), float, len(cells))
    except (TypeError, ValueError):
        numbers = [to_number(cell, mark) for cell in cells]
        if None in numbers:
            return numbers.index(None)
        values = np.array(numbers, float)
    too_large = np.abs(values) > LARGEST
    return int(too_large.argmax()) if too_large.any() else values


class MarkEvidence:
    """Looks at cells until one can be read with only one of the decimal marks."""

    def __init__(self) -> None:
        self.mark: str | None = None
        self.doubtful: tuple[int, str] | None = None  # a line and a cell that reads both ways, differently

    def consider(self, lines: Sequence[int], cells: Sequence[Any]) -> None:
        for line, cell in zip(lines, cells, strict=True):
            if self.mark:
                return
            if isinstance(cell, str) and ("." in cell or "," in cell) and not is_missing(cell):
                readable = [mark for mark in MARKS if to_number(cell, mark) is not None]
                if len(readable) == 1:
                    self.mark = readable[0]
                elif readable and (self.doubtful is None or ("," in cell and "," not in self.doubtful[1])):
                    self.doubtful = (line, cell)
