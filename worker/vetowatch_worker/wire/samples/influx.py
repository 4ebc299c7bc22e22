"""InfluxDB's line protocol, Telegraf's default. Each field is a metric, `measurement.field`, and tags are its labels.

measurement[,tag=text...] field=value[,field=value...] [time]
"""

import math
import re
from functools import lru_cache

from vetowatch.samples.metric import Kind, Metric
from vetowatch_store.limits import Reason, RejectedError, shown
from vetowatch_worker.wire.json_text import as_text
from vetowatch_worker.wire.samples.metrics import Metrics, globs
from vetowatch_worker.wire.samples.reader import Row, fault
from vetowatch_worker.wire.values import epoch_seconds

_NAME = r"(?:[^\\,= \n]++|\\.)++"
_TEXT = r"(?:[^\\, \n]++|\\.)++"  # of a measurement or a tag
_NUMBER = r"[+-]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?+\d++)?+"
_OTHER = r'"(?:[^"\\]++|\\[\s\S])*+"|[tT](?:rue)?+|TRUE|[fF](?:alse)?+|FALSE'
_FIELD = rf"{_NAME}=(?:{_NUMBER}[iu]?+|{_OTHER})"
_POINT = rf"({_TEXT}(?:,{_NAME}={_TEXT})*+) ++({_FIELD}(?:,{_FIELD})*+)(?: ++(-?\d{{1,19}}+))?+"
_LINE = re.compile(rf"[ \t\r\n]*+(?:#.*+|{_POINT})?[ \r]*+(?:\n|\Z)", re.ASCII)
_FIELDS = re.compile(rf"({_NAME})=(?:({_NUMBER})[iu]?+|({_OTHER}))(?:,|\Z)", re.ASCII)
_TAGS = re.compile(rf",({_NAME})=({_TEXT})")
_MEASUREMENT = re.compile(_TEXT)
_REST_OF_LINE = re.compile(r"[ \t\r\n]*+(.*+)\n?")
_ESCAPE = re.compile(r"\\([, =])")
_MOST_BAD_LINES = 1_000  # of a record, after which the rest is not read

# The protocol has no types. These are the counters of Telegraf's system inputs.
_COUNTERS = globs(
    (
        *("cpu.time_*", "net.bytes_*", "net.packets_*", "net.err_*", "net.drop_*", "swap.in", "swap.out"),
        *("diskio.reads", "diskio.writes", "diskio.merged_*", "diskio.*_bytes", "diskio.*_time", "system.uptime"),
        *("kernel.context_switches", "kernel.interrupts", "kernel.processes_forked", "kernel.disk_pages_*"),
    )
)


class Format:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics

    def __call__(self, value: bytes, rows: list[Row]) -> None:
        text, at, bad_lines = as_text(value).removeprefix("\ufeff"), 0, 0
        while at < len(text) and bad_lines < _MOST_BAD_LINES:
            if line := _LINE.match(text, at):
                head, fields, stamp = line.groups()
                if head:
                    self._read_line(head, fields, _seconds(stamp), rows)
            elif line := _REST_OF_LINE.match(text, at):
                detail = f"{shown(line[1])} is not line protocol. Write `cpu,host=a idle=97.5`, or correct format."
                rows.append(fault(RejectedError(Reason.BAD_LINE, detail)))
                bad_lines += 1
            at = line.end() if line else len(text)

    def _read_line(self, head: str, fields: str, time: float, rows: list[Row]) -> None:
        name, labels, known = self._metrics.get(head) or self._measurement(head)
        for field, number, other in _FIELDS.findall(fields):
            if number or other[0] != '"':
                metric = known.get(field) or known.setdefault(field, self._metric(name, labels, field))
                rows.append((metric, time, float(number or other[0] in "tT"), 0.0, None))

    def _measurement(self, head: str) -> tuple[str, dict[str, str], dict[str, Metric | RejectedError]]:
        """Its name, its tags, and a place for its metrics by field."""
        name = _MEASUREMENT.findall(head)[0]
        labels = {_unescaped(tag): _unescaped(text) for tag, text in _TAGS.findall(head, len(name))}
        return self._metrics.remember(head, (_unescaped(name), labels, {}), name, labels)

    def _metric(self, measurement: str, labels: dict[str, str], field: str) -> Metric | RejectedError:
        name = f"{measurement}.{_unescaped(field)}"
        return self._metrics.make(name, labels, Kind.COUNTER if _COUNTERS.match(name) else Kind.GAUGE)


@lru_cache(1_024)
def _seconds(stamp: str | None) -> float:
    return epoch_seconds(float(stamp)) if stamp else math.nan


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text)
