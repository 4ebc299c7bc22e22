"""Read a run of records into columns of samples. What all the formats share, their limits included, is here."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vetowatch.present import clock
from vetowatch.runtime.arrays import LARGEST, Floats, Ints
from vetowatch.samples.histogram import Histogram
from vetowatch.samples.metric import Metric
from vetowatch_store import limits
from vetowatch_store.limits import Reason, RejectedError, Skip, shown
from vetowatch_worker.wire.samples.metrics import Metrics

# A metric or a fault; the time, or NaN; the value, or NaN; when the interval began, or 0; a histogram, if it is one.
Row = tuple[Metric | RejectedError, float, float, float, Histogram | None]

_MOST_AT_ONCE = 16_000  # samples, beyond those of one record


def fault(error: RejectedError) -> Row:
    return error, 0.0, 0.0, 0.0, None


@dataclass
class Samples:
    """Columns. A histogram's value is its count of events."""

    metrics: list[Metric]
    times: Floats  # NaN where only the record has one
    values: Floats
    starts: Floats
    histograms: list[Histogram | None]
    records: Ints  # the position of each one's record in the run

    def where(self, is_kept: NDArray[np.bool]) -> "Samples":
        if is_kept.all():
            return self
        metrics, histograms = ([*compress(column, is_kept.tolist())] for column in (self.metrics, self.histograms))
        numbers = (column[is_kept] for column in (self.times, self.values, self.starts))
        return Samples(metrics, *numbers, histograms, self.records[is_kept])  # type: ignore[call-arg, arg-type]


class Decoded(NamedTuple):
    """Of some records."""

    samples: Samples  # that are sound
    is_wanted: NDArray[np.bool]  # by the settings, and has a value
    faults: dict[int, list[RejectedError]]  # by the record's position
    skipped: Counter[Skip]


class SampleReader:
    """`read` is a module's `Format`, which appends the rows of one record."""

    def __init__(self, metrics: Metrics, read: Callable[[bytes, list[Row]], None]) -> None:
        self._metrics, self._read = metrics, read

    def read(self, values: Sequence[bytes | None], most: float = _MOST_AT_ONCE) -> Iterator[Decoded]:
        """In parts, so that large records take bounded memory. A tombstone holds no sample. Raises nothing."""
        rows: list[Row] = []
        read, first, last, ends = self._read, 0, len(values) - 1, []
        for position, value in enumerate(values):
            try:
                if value is not None:
                    read(value if len(value) <= limits.MAX_RECORD_BYTES else limits.checked_size(value), rows)
            except Exception as error:
                known = error.with_traceback(None) if isinstance(error, RejectedError) else limits.unforeseen(error)
                rows.append(fault(known))
            ends.append(count := len(rows))
            if count > most or position == last:
                yield self._sifted(rows, np.arange(first, position + 1).repeat(np.diff(ends, prepend=0)))
                rows, first, ends = [], position + 1, []

    def _sifted(self, rows: list[Row], records: Ints) -> Decoded:
        metrics: list[Any]
        metrics, *numbers, histograms = (list(map(itemgetter(column), rows)) for column in range(5))
        times, values, starts = (np.fromiter(column, float, len(rows)) for column in numbers)
        lengths = np.array([len(metric.series) if type(metric) is Metric else -1 for metric in metrics], int)
        is_fault, is_chosen = lengths < 0, lengths > 0
        for at in np.flatnonzero(is_chosen).tolist() if self._metrics.tested else ():
            if metrics[at].name in self._metrics.tested:
                is_chosen[at] = self._metrics.holds(metrics[at], float(values[at]))
        is_wanted = is_chosen & ~np.isnan(values)
        is_beyond = (np.abs(values) > LARGEST) | (times < clock.EARLIEST) | (times > clock.LATEST)
        faults = defaultdict(list)
        for at in np.flatnonzero(is_fault | (is_wanted & is_beyond)).tolist():
            error = metrics[at] if is_fault[at] else _beyond(metrics[at], values[at], times[at])
            faults[int(records[at])].append(error)
        skipped = {Skip.FILTERED: ~is_chosen & ~is_fault, Skip.NO_VALUE: is_chosen & ~is_wanted}
        is_sound = ~is_fault & ~is_beyond
        samples = Samples(metrics, times, values, starts, histograms, records).where(is_sound)
        return Decoded(
            samples, is_wanted[is_sound], faults, +Counter({why: int(own.sum()) for why, own in skipped.items()})
        )


def _beyond(metric: Metric, value: float, time: float) -> RejectedError:
    if abs(value) > LARGEST:
        detail = f"{shown(metric.name)} is {value:g}. Send a number within ±{LARGEST:g}, or leave it out with where."
        return RejectedError(Reason.NOT_FINITE, detail)
    return RejectedError(Reason.BAD_TS, f"{shown(metric.name)} is dated {time:g} s after 1970. Check its clock.")
