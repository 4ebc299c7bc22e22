"""Read whole columns as `fields` reads one value. A column is a NumPy array or a list."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vetowatch.expressions import fields

_PLAIN_NUMBERS = {float, int, bool, type(None)}


def numbers(column: Any) -> NDArray[np.float64]:
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        return column.astype(np.float64, copy=False)
    column = _listed(column)
    if set(map(type, column)) <= _PLAIN_NUMBERS:
        with suppress(OverflowError):
            return np.array(column, np.float64)
    return np.fromiter(map(fields.number, column), np.float64, len(column))


def texts(column: Any) -> list[str | None]:
    column = _listed(column)
    return column if set(map(type, column)) <= {str, type(None)} else list(map(fields.text, column))


def present(column: Any) -> NDArray[np.bool_]:
    """Neither None nor NaN, which alone differs from itself."""
    return np.array([value is not None and value == value for value in _listed(column)], np.bool_)


def passing(column: Any, test: Callable[[str], bool]) -> NDArray[np.bool_]:
    """Each distinct text is tested once."""
    column = texts(column)
    passed = {text for text in set(column) if text is not None and test(text)}
    return np.fromiter(map(passed.__contains__, column), np.bool_, len(column))


def column_of(columns: Mapping[str, Any], field: str) -> Any:
    """A field with no column is missing in every row."""
    try:
        return columns[field]
    except KeyError:
        return np.full(len(next(iter(columns.values()), ())), np.nan)


def _listed(column: Any) -> list[Any]:
    if isinstance(column, list):
        return column
    return list(column.tolist() if hasattr(column, "tolist") else column)
