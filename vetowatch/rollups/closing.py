"""From complete buckets to observations. What one bucket leaves for the next is in `Memory`."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from vetowatch.expressions import Aggregate
from vetowatch.rollups.counters import Counters, forget, rates
from vetowatch.rollups.definition import PEERS, RECORDS, Measure, Rollup, increments_of, measures_of, series_name
from vetowatch.rollups.increments import Gain, Latest, forget_increments, gains
from vetowatch.rollups.measures import results
from vetowatch.rollups.partial import Partial
from vetowatch.rollups.peers import MEDIAN, Members, compare, peer_notes
from vetowatch.runtime.arrays import LARGEST, Floats, Ints

_MOST_CELLS = 100_000  # buckets times names in one step, unless one bucket has more
# A name without records counts 0 for as long as it had been known, within these limits. Then it is forgotten.
_FEWEST_ZEROS, _LONGEST_ZEROS_SECONDS = 60, 7 * 86_400.0
_NEVER = -(2**60)  # a bucket

_NOTES = {
    "clashing samples": "{:,} samples of a counter differed from another with the same source and time, and were left "
    'out. Say what tells the counters apart, as with source = "{{pod}}".',
    "no regressor": "{:,} values were withheld, as their bucket lacked a regressor. If its records come less often "
    "than buckets do, raise every.",
}


class Memory(Struct):
    spans: dict[str, tuple[int, int]] = {}  # by name: the first and the latest bucket in which it had records
    counters: dict[str, dict[str, Counters]] = {}  # by measure and name
    peers: dict[str, Members] = {}  # by value
    increments: dict[str, dict[str, Latest]] = {}  # likewise
    tallies: dict[str, int] = {}  # by the keys of _NOTES
    barren: list[str] = []  # values that have never had an observation
    fruitful: set[str] = set()


class Observations(NamedTuple):
    """Of one value, oldest first."""

    series: list[str]
    which: Ints  # each row's position in `series`
    regressors: tuple[str, ...]
    rows: Floats  # stamp, y, x


def label(measure: Measure) -> str:
    """Under which it is stored."""
    return repr(tuple(measure))


def close(rollup: Rollup, memory: Memory, partial: Partial, before: int) -> tuple[list[Observations], Partial]:
    """Close the oldest of the buckets before this one, as many as fit in memory. Returns the rest too."""
    most = max(_MOST_CELLS // (1 + len(memory.spans.keys() | partial.names)), 1)
    complete, rest = partial.split(min([before, *partial.buckets[most : most + 1].tolist()]))
    return (_Grid(rollup, memory, complete.trimmed()).observations() if len(complete.buckets) else []), rest


def notes(memory: Memory) -> dict[str, str]:
    """What has been left out, for people, by kind."""
    said = {kind: _NOTES[kind].format(count) for kind, count in memory.tallies.items()}
    if memory.barren:
        said["barren"] = (
            f"No bucket has given {', '.join(memory.barren)} yet. Check the fields' names and where; for a rate, "
            "check that source is the same from one sample to the next."
        )
    alone = [series_name(name, value) for value, members in memory.peers.items() for name in members.alone]
    unlike = [series_name(name, value) for value, members in memory.peers.items() for name in members.unlike]
    return said | peer_notes(alone, unlike)


def observe(names: list[str], value: str, stamps: Floats, grids: Floats, regressors: tuple[str, ...]) -> Observations:
    """`grids` holds y and then each regressor, by bucket and name. A cell that lacks one of them is left out."""
    row, column = np.nonzero(~np.isnan(grids).any(axis=0))
    rows = np.column_stack([stamps[row], *grids[:, row, column]])
    return Observations([series_name(name, value) for name in names], column, regressors, rows)


def observe_with_peers(
    names: list[str],
    value: str,
    stamps: Floats,
    grids: Floats,
    regressors: tuple[str, ...],
    groups: Mapping[str, str],
    members: Members,
) -> tuple[list[Observations], Members]:
    """Likewise: the members' observations, and their groups'."""
    found = compare(members, names, groups, grids)
    own = observe(names, value, stamps, np.array([*grids, found.peers]), (*regressors, PEERS))
    of_groups = observe([f"{group}/{MEDIAN}" for group in found.groups], value, stamps, found.medians, regressors)
    return [own, of_groups], found.members


class _Grid:
    """Each value as an array with a row for each bucket and a column for each name. NaN is no value."""

    def __init__(self, rollup: Rollup, memory: Memory, partial: Partial) -> None:
        self._rollup, self._memory, self._partial, self._tallies = rollup, memory, partial, Counter[str]()
        self._names = list(dict.fromkeys([*partial.names, *memory.spans]))
        self._shape = (len(partial.buckets), len(self._names))
        self._grids: dict[tuple[Measure, float], Floats] = {}
        self._gains: dict[Measure, list[Gain]] = {}
        self._is_known = self._follow_names(~np.isnan(self._measured(RECORDS)))

    def observations(self) -> list[Observations]:
        rollup, memory = self._rollup, self._memory
        values = {name: _ratio([*map(self._aggregate, value.aggregates)]) for name, value in rollup.values.items()}
        found = {
            name: self._observe(name, np.array([values[own] for own in (name, *rollup.x[name])])) for name in values
        }
        memory.fruitful |= {name for name, own in found.items() if len(own[0].rows)}
        memory.barren = [name for name in values if name not in memory.fruitful and not rollup.is_by_kind]
        memory.peers = {name: memory.peers[name] for name in values if rollup.has_peers}
        memory.tallies = dict(self._tallies + Counter(memory.tallies))
        after = int(self._partial.buckets[-1]) + 1
        followed = (label(measure) for measure in rollup.measures if measure.kind == "rate")
        memory.counters = {key: forget(memory.counters.get(key, {}), after, rollup.every) for key in followed}
        followed = (label(measure) for measure in rollup.measures if measure.kind == "increments")
        memory.increments = {
            key: forget_increments(memory.increments.get(key, {}), after, rollup.every) for key in followed
        }
        return [part for own in found.values() for part in own]

    def _observe(self, value: str, grids: Floats) -> list[Observations]:
        self._tallies["no regressor"] += int((~np.isnan(grids[0]) & np.isnan(grids).any(axis=0)).sum())
        rollup, peers = self._rollup, self._memory.peers
        what = (
            self._names,
            value,
            np.multiply(self._partial.buckets, rollup.every, dtype=float),
            grids,
            rollup.x[value],
        )
        if not rollup.has_peers:
            return [observe(*what)]
        found, peers[value] = observe_with_peers(*what, self._partial.groups, peers.get(value, Members()))
        return found

    def _aggregate(self, aggregate: Aggregate) -> Floats:
        grids = []
        for measure in measures_of(aggregate):
            grid, is_known = self._measured(measure, aggregate.level), self._is_known
            if (twin := increments_of(measure)) and twin in self._rollup.measures:
                grid = self._with_gains(grid, twin, measure.kind, aggregate.level)
                if self._rollup.is_by_kind:  # only a histogram has a count
                    sources = self._memory.increments[label(twin)]
                    is_known = is_known & np.array([name in sources for name in self._names], bool)
            grids.append(np.where(np.isnan(grid) & is_known, 0.0, grid) if measure.kind == "count" else grid)
        return _ratio(grids)

    def _with_gains(self, grid: Floats, measure: Measure, kind: str, level: float) -> Floats:
        """The grid, with what histograms and delta sums give in place of what it has."""
        table, grid = self._partial.tables.get(measure), grid.copy()
        if measure not in self._gains:  # each sample must be seen once
            known, every = self._memory.increments.setdefault(label(measure), {}), self._rollup.every
            has_any = table and len(table.bucket)
            self._gains[measure] = gains(known, table, self._names, every, self._tallies) if table and has_any else []
        rows = {bucket: row for row, bucket in enumerate(self._partial.buckets.tolist())}
        for gain in self._gains[measure]:
            if gain.histogram or kind == "rate":
                grid[rows[gain.bucket], gain.name] = gain.result(kind, level)
        return grid

    def _measured(self, measure: Measure, level: float = 0.0) -> Floats:
        if (measure, level) in self._grids:  # counters must see each sample once
            return self._grids[measure, level]
        grid = self._grids[measure, level] = np.full(self._shape, np.nan)
        table, buckets = self._partial.tables.get(measure), self._partial.buckets
        if table is None or not len(table.bucket):
            return grid
        if measure.kind == "rate":
            known = self._memory.counters.setdefault(label(measure), {})
            for bucket, name, rate in rates(known, table, self._names, self._rollup.every, self._tallies):
                grid[buckets.searchsorted(bucket), name] = rate
        else:
            in_buckets, names, found = results(measure.kind, table, level)
            grid[buckets.searchsorted(in_buckets), names] = found
        return grid

    def _follow_names(self, has_records: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which names are known in each bucket."""
        spans = self._memory.spans
        first, latest = np.array([spans.get(name, (_NEVER, _NEVER)) for name in self._names], np.int64).reshape(-1, 2).T
        most_zeros = max(int(_LONGEST_ZEROS_SECONDS / self._rollup.every), _FEWEST_ZEROS)
        is_known = np.zeros(self._shape, bool)
        for row, bucket in enumerate(self._partial.buckets.tolist()):
            is_remembered = bucket - latest <= np.minimum(np.maximum(latest - first, _FEWEST_ZEROS), most_zeros)
            first[~is_remembered] = bucket
            latest[has_records[row]] = bucket
            is_known[row] = is_remembered | has_records[row]
        every_name = zip(self._names, first.tolist(), latest.tolist(), is_known[-1].tolist(), strict=True)
        self._memory.spans = {name: (since, until) for name, since, until, is_kept in every_name if is_kept}
        return is_known


def _ratio(grids: list[Floats]) -> Floats:
    """The first over the second, if there is one. Over 0 there is no value."""
    with np.errstate(all="ignore"):
        ratio = grids[0] / grids[1] if len(grids) > 1 else grids[0]
    return np.where(np.abs(ratio) <= LARGEST, ratio, np.nan)
