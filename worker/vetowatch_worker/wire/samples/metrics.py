"""What the settings make of each metric: whether it is wanted, whether it counts, and its series' name."""

import re
from collections.abc import Hashable, Iterable, Mapping
from fnmatch import translate
from typing import Any, TypeVar

from vetowatch.expressions import parse_condition
from vetowatch.samples.metric import PER_SECOND_SUFFIX, RATE_SUFFIX, Kind, Metric
from vetowatch_store.limits import Reason, RejectedError, checked_labels, checked_name, shown
from vetowatch_store.notation import Part, template_parts
from vetowatch_store.settings import InputSettings

Known = TypeVar("Known")

_SUFFIXES = {Kind.COUNTER: RATE_SUFFIX, Kind.DELTA: PER_SECOND_SUFFIX, Kind.RATE: PER_SECOND_SUFFIX}
_ENTRY_BYTES, _LABEL_BYTES = 300, 100  # what Python adds to each
_COPIES = 3  # of a label's text: in the record's own spelling, as text, and in the series' name

# OpenTelemetry's attributes that describe a process without telling it from others. Some are longer than a name.
_DESCRIPTIVE = (
    *("telemetry.*", "otel.scope.*", "os.*", "host.arch", "host.cpu.*", "host.ip", "host.mac"),
    *("process.command*", "process.executable.path", "process.runtime.*"),
)


def globs(patterns: Iterable[str]) -> re.Pattern[str]:
    """Its `match` tells whether any of them fits."""
    return re.compile("|".join(map(translate, patterns)) or "(?!)")


class Metrics(dict[Hashable, Any]):
    """Makes metrics, and remembers them under whatever spells them in a record, within `most_bytes`.

    `tested` has the fields of `where`. For a metric among them, it must be asked about each sample.
    """

    def __init__(self, source: InputSettings, most_bytes: int) -> None:
        self._most_bytes, self._bytes = most_bytes, 0
        self._wanted, self._where = globs(source.y_paths), source.where and parse_condition(source.where)
        self.tested = {*self._where.fields} if self._where else set()
        self._counters, self._gauges = globs(source.counters), globs(source.gauges)
        self._dropped = globs([*source.drop, *(_DESCRIPTIVE if source.format == "otlp" else ())])
        self.template = template_parts(source.template)

    def remember(self, spelling: Hashable, known: Known, name: str = "", labels: Mapping[str, str] = {}) -> Known:
        """Give the name and the labels that it holds, unless those are a metric's, which `make` has counted."""
        self._count(name, labels)
        self[spelling] = known
        return known

    def make(self, name: str, labels: dict[str, str], kind: Kind) -> Metric | RejectedError:
        """A fault is returned, since it must cost only this metric's samples."""
        self._count(name, labels)
        try:
            metric = Metric(name, checked_labels(labels, shown(name)), self._kind(name, kind))
            if self._wanted.match(name) and (name in self.tested or self.holds(metric, None)):
                metric.series = checked_name(
                    self.name(metric), "Choose labels, with series or drop, that give"
                ).encode()
        except RejectedError as error:
            return error.with_traceback(None)
        return metric

    def holds(self, metric: Metric, value: float | None) -> bool:
        return not self._where or self._where.holds(metric.record(value))

    def name(self, metric: Metric) -> str:
        name = self.filled(self.template, metric)
        if metric.kind is Kind.GAUGE and name.endswith(RATE_SUFFIX):  # or it would pass for a counter's
            name += "/value"
        return name + _SUFFIXES.get(metric.kind, "")

    def filled(self, template: list[Part], metric: Metric) -> str:
        if not metric.name:
            raise RejectedError(Reason.BAD_KEY, "A metric has no name. Check the producer.")
        pieces = []
        for text, placeholder in template:
            if placeholder == "*":
                filling = self._other_labels(metric.labels, {part.placeholder for part in template})
            else:
                filling = placeholder and self._filling(placeholder, metric)
            pieces += [text, filling] if filling or not placeholder else [text.removesuffix("/")]
        return "".join(pieces)

    def _count(self, name: str, labels: Mapping[str, str]) -> None:
        self._bytes += _ENTRY_BYTES + _LABEL_BYTES * len(labels)
        self._bytes += _COPIES * sum(map(len, (name, *labels, *labels.values())))
        if self._bytes > self._most_bytes:
            self.clear()
            self._bytes = 0

    def _kind(self, name: str, kind: Kind) -> Kind:
        if kind is Kind.COUNTER and self._gauges.match(name):
            return Kind.GAUGE
        return Kind.COUNTER if kind in (Kind.GAUGE, Kind.RATE) and self._counters.match(name) else kind

    def _filling(self, placeholder: str, metric: Metric) -> str:
        if placeholder in ("field", "__name__"):
            return metric.name
        if (label := metric.labels.get(placeholder)) is None:
            raise RejectedError(
                Reason.BAD_KEY,
                f"The series is named by the label {shown(placeholder)}, which {shown(metric.name)} lacks. "
                "Correct series, or leave such metrics out with y or where.",
            )
        return label

    def _other_labels(self, labels: Mapping[str, str], named: set[str]) -> str:
        kept = (name for name in sorted(labels.keys() - named) if labels[name] and not self._dropped.match(name))
        return ",".join(f"{name}={labels[name]}" for name in kept)
