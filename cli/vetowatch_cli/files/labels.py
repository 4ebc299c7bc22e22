"""Notice when rows that are read as one series are several, which a column that goes unused tells apart."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vetowatch.runtime.arrays import Floats, Ints
from vetowatch_cli.files.cells import Column, as_text, cell_text, distinct, plain
from vetowatch_cli.files.zones import LocalClock

_KEPT_ROWS = 200_000
_SOURCE = re.compile(
    r"(host|instance|server|node|entity|sensor|device|machine|meter|station|channel|metric|field|measurement|variable"
    r"|symbol|ticker|series|unique) ?(id|name)?"
)


class Split(NamedTuple):
    """Columns that may tell series apart."""

    columns: list[str]
    reason: str = ""  # why they seem to; empty if nothing shows it
    is_certain: bool = False


class Labels:
    """A bounded sample of the rows with their labels. It is drawn by time, so rows that share one stay together."""

    def __init__(self) -> None:
        self.is_text: dict[str, bool] = {}
        self._pieces: list[tuple[Floats, pa.Table]] = []  # rows (series, time, y), and their labels
        self._count = 0
        self._bits = 0  # one time in 2**bits is kept

    def add(self, rows: Floats, labels: dict[str, Column]) -> None:
        at = np.flatnonzero(self._is_drawn(rows[:, 1]))
        cells = pa.table({name: pc.utf8_slice_codeunits(as_text(c.take(at)), 0, 200) for name, c in labels.items()})
        self._pieces.append((rows[at, :3], cells))
        self._count += len(at)
        while self._count > _KEPT_ROWS:
            self._bits += 1
            rows, cells = self._sample()
            at = np.flatnonzero(self._is_drawn(rows[:, 1]))
            self._pieces, self._count = [(rows[at], cells.take(at))], len(at)

    def _is_drawn(self, times: Floats) -> Any:
        mixed = times.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        return np.isfinite(times) & (mixed < np.uint64((2**64 - 1) >> self._bits))

    def _sample(self) -> tuple[Floats, pa.Table]:
        rows, cells = zip(*self._pieces, strict=True)
        return np.concatenate(rows), pa.concat_tables(cells, promote_options="default")

    def split(self, clock: LocalClock, is_timed: bool) -> Split | None:
        if not self._count:
            return None
        rows, cells = self._sample()
        ordinary = np.isnan(clock.hour_of(rows[:, 1]))
        codes, gapped = {}, set()
        for name in cells.column_names:
            texts, which = distinct(as_text(cells[name].combine_chunks()))
            names, numbers = np.unique([cell_text(text) for text in texts], return_inverse=True)
            codes[name] = numbers[which][ordinary]
            gapped |= {name} if "" in names else set()
        varied = {name: own for name, own in codes.items() if 1 < len(np.unique(own)) <= len(own) / 2}
        # The best names first: text that is never empty and is not the file's name, with the fewest values.
        ranked = sorted(varied, key=lambda n: (not self.is_text[n], n in gapped, n == "file", varied[n].max()))
        return _Evidence(rows[ordinary], varied, self.is_text).weigh(ranked, gapped, is_timed) if varied else None


class _Evidence:
    """Each measure is of the sample as it would be if these columns named its series."""

    def __init__(self, rows: Floats, codes: dict[str, Ints], is_text: dict[str, bool]) -> None:
        self._series, self._y = rows[:, 0].astype(np.int64), rows[:, 2]
        self._times, self._ranks = rows[:, 1], np.unique(rows[:, 1], return_inverse=True)[1]
        self._codes, self._is_text = codes, is_text

    def weigh(self, ranked: list[str], gapped: set[str], is_timed: bool) -> Split | None:
        for measure, reason in ((self._repeats, "share their times"), (self._overtaken, "go over the same times")):
            if columns := self._fewest_that_mend(measure, ranked):
                is_text = all(self._is_text[name] for name in columns)
                # Any measurement tells a few rows of one time apart, but a series' name recurs with each time.
                is_regular = measure == self._overtaken or self._is_panel(columns)
                if is_text or is_regular:
                    return Split(columns, f"its rows {reason}", is_certain=is_text and is_regular)
        mingled = [name for name in self._codes if not is_timed or self._side_by_side([name])]
        if named := [name for name in mingled if _SOURCE.fullmatch(plain(name.rpartition(".")[2]))]:
            return Split(named, "it holds several names")
        # One word and some gaps are a placeholder, and name nothing.
        words = [name for name in mingled if self._is_text[name] and self._codes[name].max() > (name in gapped)]
        if apart := [name for name in words if self._alternates_between_levels(name)]:
            return Split(apart[:1], "its rows alternate between levels")
        return Split(words[:1]) if words else None

    def _fewest_that_mend(self, measure: Callable[[Sequence[str]], float], ranked: list[str]) -> list[str]:
        columns = list(self._codes)
        if (before := measure([])) < 0.1 or (after := measure(columns)) > before / 10:
            return []
        for name in reversed(ranked):
            if measure(fewer := [other for other in columns if other != name]) <= after:
                columns = fewer
        is_few = self._groups(columns).max() < len(self._times) / 2
        return columns if is_few and self._side_by_side(columns) else []

    def _groups(self, columns: Sequence[str]) -> Ints:
        groups = np.unique(self._series, return_inverse=True)[1]
        for name in columns:
            groups = np.unique(groups * (self._codes[name].max() + 1) + self._codes[name], return_inverse=True)[1]
        return groups

    def _repeats(self, columns: Sequence[str]) -> float:
        """The share of rows whose series has had their time already."""
        return 1 - len(np.unique(self._groups(columns) * len(self._ranks) + self._ranks)) / len(self._ranks)

    def _overtaken(self, columns: Sequence[str]) -> float:
        """The share of rows whose series has passed their time already, whichever way the file runs."""
        groups = self._groups(columns)
        order = groups.argsort(kind="stable")
        places = (groups[order] * len(groups) + sign * self._ranks[order] for sign in (1, -1))
        return min(float(np.mean(place < np.maximum.accumulate(place))) for place in places)

    def _is_panel(self, columns: Sequence[str]) -> bool:
        return bool(self._groups(columns).max() < 2 * np.bincount(self._ranks).max())

    def _side_by_side(self, columns: Sequence[str]) -> bool:
        """Whether the series would run at the same time, unlike the months or the phases of one."""

        def spans(groups: Ints) -> float:
            order = np.lexsort((self._times, groups))
            return float(np.diff(self._times[order])[np.diff(groups[order]) == 0].sum())

        return spans(self._groups(columns)) > 1.1 * spans(self._groups([]))

    def _alternates_between_levels(self, name: str) -> bool:
        def jumps(groups: Ints) -> float:
            order = np.lexsort((self._times, groups))
            return float(np.nansum(np.abs(np.diff(self._y[order]))[np.diff(groups[order]) == 0]))

        switches = np.diff(self._codes[name][np.lexsort((self._times, self._series))]) != 0
        return bool(switches.mean() > 0.25 and jumps(self._groups([name])) < jumps(self._groups([])) / 3)
