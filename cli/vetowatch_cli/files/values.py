"""A column of y or x as floats: its missing values, its units, and the codes that loggers write for a gap."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vetowatch.runtime.arrays import Floats, Ints
from vetowatch_cli.files.cells import Column, as_text, cast, cell_text, distinct
from vetowatch_cli.files.numbers import to_number, to_quantity

_SI = {"n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_BASES = ("s", "W", "Wh", "V", "A", "Hz", "Pa", "g", "m", "B", "B/s", "b/s", "bps")
_SCALES = {  # a dashboard picks the prefix value by value
    **{prefix + base: (base, factor) for prefix, factor in _SI.items() for base in _BASES},
    **{f"{prefix}i{base}": (base, 1024.0**n) for n, prefix in enumerate("KMGT", 1) for base in ("B", "B/s")},
    **{unit + s: ("s", size) for unit, size in (("min", 60), ("hour", 3600), ("day", 86_400)) for s in ("", "s")},
    **{unit: ("", size) for unit, size in (("K", 1e3), ("k", 1e3), ("Mil", 1e6), ("Bil", 1e9))},
}
_CODE = re.compile(r"-?9{2,}(\.9+)?|-[1-9]00+|-?[67]999|-12[78]|-?3276[78]|65535|-?214748364[78]|4294967295")


class Values:
    """Reads one column, a batch at a time.

    Attributes:
        units: the first unit of each kind that was met. Others of its kind are converted to it.
        codes: values that look like a code for a gap and stand apart from the rest.
    """

    def __init__(self, missing: Sequence[str]) -> None:
        self._missing = {cell_text(word).casefold() for word in missing}
        self.units = {"": ""}
        self.codes: set[str] = set()
        self._kinds = np.zeros(0, np.int64)  # of each key's unit, as a position in `units`; -1 until it is known

    def read(self, column: Column, mark: str, keys: Ints) -> tuple[Floats, Ints]:
        """The values, with NaN where one is missing and infinity where it is no number; and the positions of those
        whose unit does not suit the earlier ones of their key."""
        values, kinds = self._parsed(column, mark)
        for word in self._missing:
            code = to_number(word, mark)
            code = to_number(word, ".") if code is None else code
            if code is not None:  # as the column stores it
                stored = np.float32(code) if column.type == pa.float32() else code
                values = np.where(values == stored, np.nan, values)
            elif "inf" in word and np.isinf(values).any():  # which Arrow takes for a number
                named = [cell_text(cell).casefold() == word for cell in as_text(column).to_pylist()]
                values = np.where(named, np.nan, values)
        self._look_for_codes(values, 7 if column.type == pa.float32() else 10)
        return values, self._clashes(values, kinds, keys)

    def _parsed(self, column: Column, mark: str) -> tuple[Floats, Ints | None]:
        if column.type != pa.string():
            return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), None
        if mark == "." and (numbers := cast(column, pa.float64())) is not None:
            return numbers.to_numpy(), None
        simple = pc.match_substring_regex(column, rf"^ *-?\d+([{mark}]\d+)? *$")
        mask = simple.to_numpy(zero_copy_only=False)
        values, kinds = np.empty(len(column)), np.zeros(len(column), np.int64)
        pointed = pc.replace_substring(pc.ascii_trim_whitespace(column.filter(simple)), ",", ".")
        values[mask] = pointed.cast(pa.float64()).to_numpy()
        cells, which = distinct(column.filter(pc.invert(simple)))
        if cells:
            values[~mask], kinds[~mask] = np.array([self._quantity(cell, mark) for cell in cells])[which].T
        return values, kinds

    def _quantity(self, cell: str, mark: str) -> tuple[float, int]:
        if self._missing and cell_text(cell).casefold() in self._missing:
            return math.nan, 0
        number, unit = to_quantity(cell, mark)
        if number is None or len(self.units) > 1_000:
            return math.inf, 0
        kind, size = _SCALES.get(unit, (unit, 1.0))
        first = self.units.setdefault(kind, unit)
        return number if unit == first else number * size / _SCALES.get(first, (first, 1.0))[1], [*self.units].index(
            kind
        )

    def _clashes(self, values: Floats, kinds: Ints | None, keys: Ints) -> Ints:
        unseen = max(int(keys.max()) + 1 - len(self._kinds), 0)
        self._kinds = np.r_[self._kinds, np.full(unseen, -1)]
        if len(self.units) == 1 and not unseen and self._kinds.min() == 0:
            return keys[:0]
        at = np.flatnonzero(np.isfinite(values) & (values != 0))  # zero needs no unit
        keys, kinds = keys[at], np.zeros_like(at) if kinds is None else kinds[at]
        new = np.flatnonzero(self._kinds[keys] < 0)[::-1]  # backwards, so that the first is written last
        self._kinds[keys[new]] = kinds[new]
        return np.asarray(at[self._kinds[keys] != kinds])

    def _look_for_codes(self, values: Floats, digits: int) -> None:
        for extreme in (np.fmin.reduce(values), np.fmax.reduce(values)):
            if _CODE.fullmatch(code := f"{extreme:.{digits}g}") and code not in self.codes:
                rest = values[(np.abs(values) < 1e100) & (values != extreme)]
                if len(rest) >= 10 and np.abs(rest - extreme).min() > 2 * rest.std():
                    self.codes.add(code)
