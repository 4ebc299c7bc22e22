"""Find one value in a parsed record, and read it as a number, a time or a seq."""

import re
from collections.abc import Callable, Container, Iterator
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple, TypeVar, cast

from vetowatch.expressions.fields import find as find
from vetowatch.present import clock
from vetowatch.present.clock import MILLISECONDS_FROM
from vetowatch.runtime.arrays import LARGEST
from vetowatch_store.limits import NO_SEQ, Reason, RejectedError, shown
from vetowatch_store.settings import DAY

Result = TypeVar("Result")

_NUMBER = re.compile(r"\s*[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)\s*", re.ASCII | re.I)
_WHOLE = re.compile(r"\s*[+-]?\d{1,19}\s*", re.ASCII)
MOST_DAYS = 100_000  # as days this is the year 2243; as seconds, the second day of 1970
_MICROSECONDS_FROM = (clock.LATEST + 1) * 1e3  # as milliseconds this is the year 10000; as microseconds, 1978


class Outer:
    """The value around `records`. What is read from it is kept, or one large field would be read for every record."""

    def __init__(self, value: Any) -> None:
        self._value, self._results = value, dict[object, Any]()

    def read(self, path: str, make: Callable[[Any], Any]) -> Any:
        if (path, make) not in self._results:
            try:
                self._results[path, make] = make(find(self._value, path))
            except RejectedError as error:
                self._results[path, make] = error
        if isinstance(result := self._results[path, make], RejectedError):
            raise result.with_traceback(None)
        return result

    def texts(self, but: Container[str]) -> list[tuple[str, str]]:
        return list(_texts(self._value, "", but))


class Item(NamedTuple):
    """One of the records inside a value."""

    own: Any
    outer: Outer | None = None
    counts_days: bool = False  # in its time

    def time(self, path: str) -> float | None:
        return self.read(path, _as_day if self.counts_days else as_time)

    def read(self, path: str, make: Callable[[Any], Result]) -> Result:
        """What `make` makes of the field at `path`, here or else in the value around."""
        if (found := find(self.own, path)) is None and self.outer:
            return cast(Result, self.outer.read(path, make))
        return make(found)

    def texts(self, but: Container[str]) -> list[tuple[str, str]]:
        """Every field that holds text, by path, here and in the value around."""
        around = self.outer.texts(but) if self.outer else []
        return sorted([*around, *_texts(self.own, "", but)])


def _texts(holder: Any, at: str, but: Container[str]) -> Iterator[tuple[str, str]]:
    for name, value in holder.items() if isinstance(holder, dict) else ():
        if isinstance(value, str) and at + name not in but:
            yield at + name, value
        elif isinstance(value, dict):
            yield from _texts(value, f"{at}{name}.", but)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def members(holder: Any) -> dict[str, Any] | None:
    """Those of an object, or of an array by position."""
    if isinstance(holder, list):
        return {str(position): value for position, value in enumerate(holder)}
    return holder if isinstance(holder, dict) else None


def as_number(value: Any, name: str) -> float:
    if type(value) is float and -LARGEST <= value <= LARGEST:
        return value
    if value is None:
        raise RejectedError(Reason.MISSING_VALUE, f"{shown(name)} is missing or null. Send a number.")
    if not isinstance(value, int | float | Decimal) and not (isinstance(value, str) and _NUMBER.fullmatch(value)):
        raise RejectedError(Reason.NOT_A_NUMBER, f"{shown(name)} is {shown(value)}. Send a number, such as 1.5.")
    number = float("inf") if isinstance(value, int) and abs(value) > 10**300 else float(value)
    if not -LARGEST <= number <= LARGEST:
        raise RejectedError(
            Reason.NOT_FINITE, f"{shown(name)} is {shown(value)}. Send a finite number within ±{LARGEST:g}."
        )
    return number


def as_time(value: Any) -> float | None:
    if value is None:
        return None
    try:
        if isinstance(value, date):  # Avro's logical types, and Protobuf's Timestamp
            value = value.isoformat()
        if isinstance(value, str) and not _NUMBER.fullmatch(value):
            seconds = clock.to_seconds(datetime.fromisoformat(value.strip()))
        else:
            seconds = epoch_seconds(float("nan" if isinstance(value, bool) else value))
    except (ValueError, TypeError, OverflowError):
        seconds = float("nan")
    if not clock.EARLIEST <= seconds <= clock.LATEST:
        raise RejectedError(Reason.BAD_TS, f"ts is {shown(value)}. Send ISO 8601, or an epoch time in s, ms, µs or ns.")
    return seconds


def days_to_seconds(value: Any) -> Any:
    """What is no count of days stays as it is."""
    return value * DAY if type(value) is int and abs(value) < MOST_DAYS else value


def _as_day(value: Any) -> float | None:
    return as_time(days_to_seconds(value))


def epoch_seconds(count: float) -> float:
    """The unit is told from the size. The scanner compiles this too.

    >>> [epoch_seconds(count) for count in (1.7e9, 1.7e12, 1.7e15, 1.7e18)] == [1.7e9] * 4
    True
    """
    if abs(count) < _MICROSECONDS_FROM:
        return count if abs(count) < MILLISECONDS_FROM else count / 1e3
    return count / 1e6 if abs(count) < 1e3 * _MICROSECONDS_FROM else count / 1e9


def time_unit(count: float) -> float:
    """How many of this count's units make a second."""
    return round(count / epoch_seconds(count)) if count else 1


def as_seq(value: Any) -> int:
    if value is None:
        return NO_SEQ
    if isinstance(value, Decimal) and value.is_finite() and value.adjusted() < 19 and value == int(value):
        value = int(value)
    if (isinstance(value, str) and _WHOLE.fullmatch(value)) or (isinstance(value, float) and value.is_integer()):
        value = int(value)
    if type(value) is not int or not NO_SEQ < value < 2**63:
        raise RejectedError(Reason.BAD_SEQ, f"seq is {shown(value)}. Send a whole number of up to 63 bits.")
    return value
