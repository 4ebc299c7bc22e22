"""Find a field in a record, and read it as a number or as text."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"

_NUMBER = re.compile(rf"\s*{NUMBER}\s*", re.ASCII)
_TRUTHS = {"true": 1.0, "false": 0.0}
_EXACT_UP_TO = 2**53


def find(item: Any, path: str) -> Any:
    """The value at a dotted path, or None. A field whose own name has dots is found too."""
    if not path:
        return None
    is_object = isinstance(item, dict | Mapping)
    if is_object and path in item:
        return item[path]
    head, _, rest = path.partition(".")
    if isinstance(item, list) and head.isdecimal() and int(head) < len(item):
        return find(item[int(head)], rest) if rest else item[int(head)]
    return find(item.get(head), rest) if rest and is_object else None


def number(value: Any) -> float:
    """NaN if it is missing, or is not a number. Many producers send numbers as text.

    >>> number("503"), number(True), number("1_000"), number(None)
    (503.0, 1.0, nan, nan)
    """
    if isinstance(value, str):
        return float(value) if _NUMBER.fullmatch(value) else _TRUTHS.get(value.lower(), math.nan)
    try:
        return float(value) if isinstance(value, float | int | Real | Decimal) else math.nan
    except (OverflowError, ValueError):
        return math.nan


def text(value: Any) -> str | None:
    """None if it is missing, or has members. A whole number reads the same from a column of floats.

    >>> text(500), text(500.0), text(True), text(math.nan), text({})
    ('500', '500', 'true', None, None)
    """
    if isinstance(value, str):
        return value
    if value is None or isinstance(value, dict | list | tuple):
        return None
    if isinstance(value, float):
        if math.isnan(value):
            return None
        return str(int(value) if value.is_integer() and abs(value) <= _EXACT_UP_TO else value)
    if isinstance(value, bytes):
        return value.hex()
    return str(value).lower() if isinstance(value, bool) else str(value)
