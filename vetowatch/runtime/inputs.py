"""Lists, arrays and pandas objects as rows for a panel."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import Any

import numpy as np

from vetowatch.errors import DataError
from vetowatch.present.clock import MILLISECONDS_FROM
from vetowatch.runtime.arrays import LARGEST, Floats
from vetowatch.runtime.zones import from_local


def positional_names(count: int) -> tuple[str, ...]:
    """The names of regressors that came without any."""
    return tuple(f"x{j}" for j in range(count))


def as_table(y: Any, x: Any) -> tuple[Floats, tuple[str, ...]]:
    """A whole series as an (n, 1 + p) table of y and x, and the regressors' names."""
    response = _numbers(y, "y")
    if response.ndim == 2 and response.shape[1] == 1:
        response = response[:, 0]
    if response.ndim != 1:
        raise DataError(f"y has shape {response.shape}. Give one series, as a list or a column, or use scan_table.")
    if x is None:
        return response[:, None], ()
    if hasattr(y, "iloc") and hasattr(x, "iloc") and len(x) == len(y) and not y.index.equals(x.index):
        raise DataError("y and x have different indexes. Align them first, as with x.reindex(y.index).")

    if isinstance(x, Mapping) or hasattr(x, "columns"):
        pairs = x.items() if hasattr(x, "items") else ((name, x[name]) for name in x.columns)
        named = [(str(name), _numbers(column, f"x[{name!r}]")) for name, column in pairs]
    else:
        values = _numbers(x, "x")
        if values.ndim not in (1, 2):
            raise DataError(f"x has shape {values.shape}. Give a row of regressors for each y.")
        columns = [values] if values.ndim == 1 else list(values.T)
        label = getattr(x, "name", None)
        named = list(zip(positional_names(len(columns)) if label is None else [str(label)], columns, strict=True))
    for name, column in named:
        if sum(name == other for other, _ in named) > 1:
            raise DataError(f"Two regressors are named {name!r}. Rename one.")
        if column.shape != response.shape:
            raise DataError(
                f"y has {len(response)} values but the regressor {name!r} has shape {column.shape}. "
                "Give a row of regressors for each y."
            )
    return np.column_stack([response, *(column for _, column in named)]), tuple(name for name, _ in named)


def as_row(y: Any, x: Any, expected: Sequence[str] | None) -> tuple[Floats, tuple[str, ...]]:
    """One observation as a (1, 1 + p) table. Named regressors are put in the `expected` order."""
    if hasattr(x, "items"):
        by_name = {str(name): value for name, value in x.items()}
        names = tuple(expected if expected is not None and set(expected) == set(by_name) else by_name)
        values = [by_name[name] for name in names]
    else:
        values = [] if x is None else list(x) if np.ndim(x) else [x]
        names = tuple(expected) if expected and len(expected) == len(values) else positional_names(len(values))
    row = _numbers([y, *values], "The observation")
    if row.ndim != 1:
        raise DataError("update takes one observation. Use extend or scan for many.")
    return row[None, :], names


def as_time(ts: Any, zone: str) -> float:
    """Seconds since 1970, or NaN."""
    if ts is None:
        return np.nan
    if type(ts) in (float, int) and abs(ts) < MILLISECONDS_FROM:
        return float(ts)
    if isinstance(ts, datetime) and ts.tzinfo:
        return ts.timestamp()
    return float(as_times([ts], None, 1, zone)[0])


def as_times(ts: Any, y: Any, rows: int, zone: str) -> Floats:
    """Likewise for each row: from `ts`, or else from a DatetimeIndex on `y`."""
    if ts is None and getattr(getattr(getattr(y, "index", None), "dtype", None), "kind", "") == "M":
        ts = y.index
    if ts is None:
        return np.broadcast_to(np.nan, rows)
    zoned = getattr(getattr(ts, "dtype", None), "tz", None) is not None
    try:
        times = np.asarray(ts, "datetime64[us]") if zoned else np.asarray(ts)
        if times.dtype.kind == "M":
            seconds = (times.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
            seconds = seconds if zoned else from_local(seconds, zone)
        elif times.dtype.kind in "OU":
            seconds = np.array([_seconds(time, zone) for time in times.tolist()], float)
        else:
            seconds = _numbers(times, "ts")
    except (TypeError, ValueError) as error:
        raise DataError(f"ts does not hold times ({error}). Give datetimes, or seconds since 1970.") from None
    if seconds.shape != (rows,):
        raise DataError(f"y has {rows} values but ts has shape {seconds.shape}. Give a time for each y.")
    if (too_large := np.abs(seconds) >= MILLISECONDS_FROM).any():
        raise DataError(
            f"ts holds {seconds[too_large][0]:g}, which is too large for seconds since 1970. "
            "Divide milliseconds by 1,000, or give datetimes."
        )
    return np.asarray(seconds)


def _seconds(time: Any, zone: str) -> float:
    if time is None or type(time).__name__ in ("NaTType", "NAType"):
        return np.nan
    if isinstance(time, str):
        time = datetime.fromisoformat(time)
    if isinstance(time, datetime) and time.tzinfo:
        return time.timestamp()
    return float(
        as_times(np.array([time], "datetime64[us]"), None, 1, zone)[0]
        if isinstance(time, date | np.datetime64)
        else time
    )


def _numbers(values: Any, what: str) -> Floats:
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        elif hasattr(values, "iloc"):
            values = values.to_numpy(na_value=np.nan) if values.isna().any(axis=None) else values.to_numpy()
        elif isinstance(values, range) or hasattr(values, "__next__"):
            values = list(values)
        array = np.asarray(values)
        if array.dtype.kind in "cMm":
            raise TypeError(f"it holds {array.dtype}")
        if array.dtype.kind == "O":  # pandas.NA refuses to become a float
            array = np.array([None if type(v).__name__ == "NAType" else v for v in array.flat]).reshape(array.shape)
        numbers = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{what} is not numeric ({error}). Give numbers, and NaN for missing ones.") from None
    too_large = (numbers > LARGEST) | (numbers < -LARGEST)
    if too_large.any():
        position = int(np.argwhere(np.atleast_1d(too_large))[0, 0])
        raise DataError(
            f"{what} holds {numbers[too_large][0]} at position {position}. "
            f"Keep values within ±{LARGEST:g}, or mark them missing with NaN."
        )
    return numbers
