"""From a metric stream's samples to the rows of their series."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vetowatch.runtime.arrays import LARGEST, Floats, Ints
from vetowatch.samples.histogram import Histogram
from vetowatch.samples.metric import Kind, Metric
from vetowatch_store.limits import NO_SEQ, Reason, RejectedError, Skip, checked_name
from vetowatch_worker.shard.cohort import Batch, Cohort
from vetowatch_worker.shard.roster import Place
from vetowatch_worker.shard.shard import Shard
from vetowatch_worker.wire.samples.reader import Decoded

Faults = dict[int, list[tuple[str | None, RejectedError]]]  # by the record's position; with the series' name

_LEVELS = (0.5, 0.95, 0.99)
_SUFFIXES = (b"/count", b"/mean", *(b"/p%d" % round(100 * level) for level in _LEVELS))  # of a histogram's series


class _Rows(NamedTuple):
    names: list[bytes]
    samples: Ints  # from which each came
    values: Floats


class Sampled:
    """Creates the series that are new. What cannot be applied is added to `faults`."""

    def __init__(self, shard: Shard, decoded: Decoded, faults: Faults) -> None:
        self._shard, self._samples, self._faults = shard, decoded.samples.where(decoded.is_wanted), faults
        for position, errors in decoded.faults.items():
            faults[position] += [(None, error) for error in errors]
        shard.pending.skipped += decoded.skipped

    def batches(self) -> Iterator[tuple[Cohort, Batch]]:
        samples = self._samples
        for rows in (self._of_numbers(), *([self._of_histograms()] if any(samples.histograms) else ())):
            table, records = np.column_stack([samples.times[rows.samples], rows.values]), samples.records[rows.samples]
            for cohort, at, slots in self._shard.roster.split(self._handles(rows)):
                batch = Batch.unmarked(slots, table[at], np.full_like(slots, NO_SEQ), records[at])
                yield cohort, self._with_room(cohort, batch)

    def _of_numbers(self) -> _Rows:
        """A delta is divided by its interval, unless its start is unknown."""
        samples = self._samples
        seconds, kinds = samples.times - samples.starts, [metric.kind for metric in samples.metrics]
        is_delta = Kind.DELTA in kinds and np.array([kind is Kind.DELTA for kind in kinds])
        values = samples.values / np.where(is_delta & (samples.starts > 0) & (seconds > 0), seconds, 1.0)
        rows = _Rows(
            [metric.series for metric in samples.metrics], np.arange(len(kinds)), values.clip(-LARGEST, LARGEST)
        )
        if not any(samples.histograms):
            return rows
        plain = np.flatnonzero([histogram is None for histogram in samples.histograms])
        return _Rows([rows.names[at] for at in plain.tolist()], plain, rows.values[plain])

    def _of_histograms(self) -> _Rows:
        """An interval without events has only a count."""
        names, origins, values = [], [], []
        for at, (metric, histogram) in enumerate(zip(self._samples.metrics, self._samples.histograms, strict=True)):
            if histogram and metric.kind is Kind.CUMULATIVE_HISTOGRAM:
                histogram = self._gain(at, metric, histogram)
            if histogram:
                found = (histogram.events, histogram.mean, *histogram.quantiles(_LEVELS))
                for suffix, value in zip(_SUFFIXES, found, strict=True):
                    if math.fabs(value) <= LARGEST:
                        names.append(metric.series + suffix)
                        origins.append(at)
                        values.append(value)
        return _Rows(names, np.array(origins, np.int64), np.array(values, float))

    def _gain(self, at: int, metric: Metric, histogram: Histogram) -> Histogram | None:
        """Since its previous sample, which is kept and stored with the series of its count."""
        shard = self._shard
        if not (place := self._place(metric.series + _SUFFIXES[0], at)):
            return None
        earlier = shard.histograms.get(number := place.number)
        if earlier and not (gain := histogram.since(earlier)):
            shard.pending.skipped[Skip.REPEATED] += 1
            return None
        shard.histograms[number] = shard.pending.histograms[number] = histogram
        return gain if earlier else None

    def _handles(self, rows: _Rows) -> Ints:
        roster = self._shard.roster
        handles = roster.find(rows.names)
        if not len(unknown := np.flatnonzero(handles < 0)):
            return handles
        for row in unknown.tolist():
            self._place(rows.names[row], int(rows.samples[row]))
        return roster.find(rows.names)

    def _place(self, key: bytes, sample: int) -> Place | None:
        try:
            return self._shard.roster.by_key(key) or self._shard.create(checked_name(key.decode()), ())
        except RejectedError as error:
            self._faults[int(self._samples.records[sample])].append((key.decode(), error.with_traceback(None)))
            return None

    def _with_room(self, cohort: Cohort, batch: Batch) -> Batch:
        if cohort.plan.width:  # from before the topic had this format
            error = RejectedError(Reason.REGRESSORS_DIFFER, "The series has regressors, and a sample has none.")
            is_refused = np.ones(len(batch.slots), bool)
        elif len(crowded := self._shard.without_room(cohort, batch.slots)):
            error, is_refused = self._shard.budget.refusal(), np.isin(batch.slots, crowded)
        else:
            cohort.ledger["refused"][batch.slots] = 0
            return batch
        for slot, position in zip(batch.slots[is_refused].tolist(), batch.records[is_refused].tolist(), strict=True):
            self._faults[position].append((cohort.names[slot], error))
        return batch.take(np.flatnonzero(~is_refused))
