"""A metric with one set of labels, and what its values mean."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

RATE_SUFFIX = "/rate"  # ends the name of a counter's series, whose monitor takes its rate
PER_SECOND_SUFFIX = "/per_second"  # ends that of a series whose values are rates already


class Kind(StrEnum):
    GAUGE = "gauge"
    COUNTER = "counter"  # a running total
    DELTA = "delta"  # what a total has gained since the sample's start
    RATE = "rate"  # what a total gains in a second
    HISTOGRAM = "histogram"  # of what has happened since the previous sample
    CUMULATIVE_HISTOGRAM = "cumulative histogram"

    @property
    def is_histogram(self) -> bool:
        return self in (Kind.HISTOGRAM, Kind.CUMULATIVE_HISTOGRAM)


@dataclass(slots=True, eq=False)
class Metric:
    """Its samples share this one object, so that what follows from the labels is worked out once."""

    name: str
    labels: dict[str, str]
    kind: Kind
    series: bytes = b""  # its name in UTF-8; empty if the settings leave it out
    # In a rollup: what tells it from every other metric, and its group of peers.
    source: str = ""
    group: str = ""

    def record(self, value: Any) -> dict[str, Any]:
        """A sample as expressions see it: one field named after the metric, with the labels beside it."""
        return {**self.labels, "__name__": self.name, self.name: value}
