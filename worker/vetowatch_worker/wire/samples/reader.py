"""Read a run of records into columns of samples. What all the formats share, their limits included, is here."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from operator import itemgetter
from typing import Any

import numpy as np

from vetowatch.present import clock
from vetowatch.runtime.arrays import LARGEST, Floats, Ints
from vetowatch.samples.histogram import Histogram
from vetowatch.samples.metric import Metric
from vetowatch_store import limits
from vetowatch_store.limits import Reason, RejectedError, Skip, shown

# A metric or a fault; the time, or NaN; the value, or NaN; when the interval began, or 0; a histogram, if it is one.
Row = tuple[Metric | RejectedError, float, float, float, Histogram | None]

_MOST_AT_ONCE = 16_000  # samples, beyond those of one record


def fault(error: RejectedError) -> Row:
    return error, 0.0, 0.0, 0.0, None


@dataclass
class Samples:
    """The columns hold the samples that are wanted and sound. A histogram's value is its count of events."""

    metrics: list[Metric]
    times: Floats  # NaN where only the record has one
    values: Floats
    starts: Floats
    histograms: list[Histogram | None]
    records: Ints  # the position of each one's record in the run
    faults: dict[int, list[RejectedError]]  # by position
    skipped: Counter[Skip]

    def plain(self) -> Iterator[dict[str, Any]]:
        """Each as a record whose one field is named after the metric."""
        for metric, value, histogram in zip(self.metrics, self.values.tolist(), self.histograms, strict=True):
            yield metric.record(histogram or value)


class SampleReader:
    """`read` is a module's `Format`, which appends the rows of one record."""

    def __init__(self, read: Callable[[bytes, list[Row]], None]) -> None:
        self._read = read

    def read(self, values: Sequence[bytes | None]) -> Iterator[Samples]:
        """In parts, so that large records take bounded memory. A tombstone holds no sample. Raises nothing."""
        rows: list[Row] = []
        first, ends = 0, []
        for position, value in enumerate(values):
            try:
                if value is not None:
                    self._read(limits.checked_size(value), rows)
            except Exception as error:
                known = error.with_traceback(None) if isinstance(error, RejectedError) else limits.unforeseen(error)
                rows.append(fault(known))
            ends.append(len(rows))
            if len(rows) > _MOST_AT_ONCE or (rows and position == len(values) - 1):
                yield _sifted(rows, np.arange(first, position + 1).repeat(np.diff(ends, prepend=0)))
                rows, first, ends = [], position + 1, []


def _sifted(rows: list[Row], records: Ints) -> Samples:
    metrics: list[Any]
    metrics, *numbers, histograms = (list(map(itemgetter(column), rows)) for column in range(5))
    times, values, starts = np.array(numbers, float)
    is_fault = np.array([type(metric) is not Metric for metric in metrics])
    is_wanted = np.array([type(metric) is Metric and metric.series != b"" for metric in metrics])
    is_stale = is_wanted & np.isnan(values)
    is_beyond = (np.abs(values) > LARGEST) | (times < clock.EARLIEST) | (times > clock.LATEST)
    is_bad = is_fault | (is_wanted & ~is_stale & is_beyond)
    faults = defaultdict(list)
    for at in np.flatnonzero(is_bad).tolist():
        faults[int(records[at])].append(metrics[at] if is_fault[at] else _beyond(metrics[at], values[at], times[at]))
    skipped = +Counter({Skip.FILTERED: int((~is_wanted & ~is_fault).sum()), Skip.NO_VALUE: int(is_stale.sum())})
    kept = is_wanted & ~is_stale & ~is_bad
    if not kept.all():
        metrics, histograms = (list(compress(column, kept.tolist())) for column in (metrics, histograms))
    return Samples(metrics, times[kept], values[kept], starts[kept], histograms, records[kept], dict(faults), skipped)


def _beyond(metric: Metric, value: float, time: float) -> RejectedError:
    if abs(value) > LARGEST:
        detail = f"{shown(metric.name)} is {value:g}. Send a number within ±{LARGEST:g}, or leave it out with where."
        return RejectedError(Reason.NOT_FINITE, detail)
    return RejectedError(Reason.BAD_TS, f"{shown(metric.name)} is dated {time:g} s after 1970. Check its clock.")
