"""What an expression means. A comparison with a missing value is false, whatever its operator."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import reduce
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from vetowatch.expressions.fields import find, number, text

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Mask = NDArray[np.bool_]

OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Condition(ABC):
    @property
    @abstractmethod
    def fields(self) -> tuple[str, ...]:
        """Those that it reads, in the order in which they are written."""

    @abstractmethod
    def holds(self, record: Any) -> bool:
        """Of one record, in which a dotted field may be nested."""

    @abstractmethod
    def mask(self, columns: Mapping[str, Any]) -> "Mask":
        """Whether it holds in each row of these columns, which are arrays or lists, by field."""


@dataclass(frozen=True)
class Comparison(Condition):
    """Of a field with a number, or with another field, as numbers."""

    field: str
    operator: str
    other: float | str

    @property
    def fields(self) -> tuple[str, ...]:
        return (self.field, self.other) if isinstance(self.other, str) else (self.field,)

    def holds(self, record: Any) -> bool:
        other = number(find(record, self.other)) if isinstance(self.other, str) else self.other
        return bool(self._compare(number(find(record, self.field)), other))

    def mask(self, columns: Mapping[str, Any]) -> "Mask":
        read = _columns()
        own, *other = (read.numbers(read.column_of(columns, field)) for field in self.fields)
        result: Mask = self._compare(own, other[0] if other else self.other)
        return result

    def _compare(self, own: Any, other: Any) -> Any:
        if self.operator == "!=":  # which alone is true of NaN
            return (own < other) | (own > other)
        return OPERATORS[self.operator](own, other)


@dataclass(frozen=True)
class TextTest(Condition):
    """Of a field, as text. The operator may also be `like` or `not like`, with a glob."""

    field: str
    operator: str
    other: str

    @property
    def fields(self) -> tuple[str, ...]:
        return (self.field,)

    def holds(self, record: Any) -> bool:
        own = text(find(record, self.field))
        return own is not None and self._passes(own)

    def mask(self, columns: Mapping[str, Any]) -> "Mask":
        read = _columns()
        result: Mask = read.passing(read.column_of(columns, self.field), self._passes)
        return result

    def _passes(self, own: str) -> bool:
        if self.operator in OPERATORS:
            return bool(OPERATORS[self.operator](own, self.other))
        return fnmatchcase(own, self.other) == (self.operator == "like")


@dataclass(frozen=True)
class Not(Condition):
    inner: Condition

    @property
    def fields(self) -> tuple[str, ...]:
        return self.inner.fields

    def holds(self, record: Any) -> bool:
        return not self.inner.holds(record)

    def mask(self, columns: Mapping[str, Any]) -> "Mask":
        return ~self.inner.mask(columns)


@dataclass(frozen=True)
class Junction(Condition):
    word: str  # "and" or "or"
    parts: tuple[Condition, ...]

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(field for part in self.parts for field in part.fields))

    def holds(self, record: Any) -> bool:
        return (all if self.word == "and" else any)(part.holds(record) for part in self.parts)

    def mask(self, columns: Mapping[str, Any]) -> "Mask":
        join = operator.and_ if self.word == "and" else operator.or_
        return reduce(join, (part.mask(columns) for part in self.parts))


class Aggregate(NamedTuple):
    function: str  # count, share, sum, mean, min, max, last, rate or quantile
    field: str = ""  # empty in `count()`, and where there is a test
    test: Condition | None = None  # what `share` or `count` counts
    where: Condition | None = None  # which records it looks at
    level: float = 0.0  # of a quantile, between 0 and 1

    @property
    def fields(self) -> tuple[str, ...]:
        tested = (field for condition in (self.test, self.where) if condition for field in condition.fields)
        return tuple(field for field in dict.fromkeys((self.field, *tested)) if field)


class Value(NamedTuple):
    """An aggregate, or one over another."""

    numerator: Aggregate
    denominator: Aggregate | None = None

    @property
    def aggregates(self) -> tuple[Aggregate, ...]:
        return (self.numerator, self.denominator) if self.denominator else (self.numerator,)


def _columns() -> ModuleType:
    """NumPy is slow to import, and reading the settings does not need it."""
    from vetowatch.expressions import columns

    return columns
