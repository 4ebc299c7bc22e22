"""Kafka's timestamps of the records that wait to be applied. Only an alarm needs one, so none is read before."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

_BRIEF_MILLISECONDS = 1_000


class Timestamps:
    def __init__(self) -> None:
        self._runs: list[Sequence[Any]] = []

    def keep(self, run: Sequence[Any]) -> None:
        """Of a run that was written within moments, its ends are enough. The rest is then freed while it is cached."""
        is_brief = abs(run[-1].timestamp()[1] - run[0].timestamp()[1]) <= _BRIEF_MILLISECONDS
        self._runs.append((run[0], run[-1]) if is_brief else run)

    def forget_before(self, offset: int) -> None:
        """But for the latest record, which stands in for those of deferred rows."""
        latest = [run[-1:] for run in self._runs[-1:]]
        self._runs = [run for run in self._runs if run[-1].offset() >= offset] or latest

    def at(self, offset: int) -> float | None:
        """In seconds: that of this record, or of the next one that is kept."""
        for run in self._runs:
            if offset <= run[-1].offset():
                record = run[bisect_left(run, offset, key=lambda record: record.offset())]
                return float(record.timestamp()[1] / 1000)
        return None
