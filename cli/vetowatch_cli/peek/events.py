"""Tell a topic of events from one of readings, and propose a [[rollups]] section for it."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from vetowatch_cli.peek import proposal
from vetowatch_cli.peek.proposal import Parsed, Proposal
from vetowatch_worker.wire.values import as_number, as_time

_DURATION = re.compile(r"(^|_)(duration|latency|elapsed|took|(response|request)_time)(_|$)|^(ms|millis)$")
_STATUS = re.compile(r"(^|_)(status|code)$")
_ID = re.compile(r"(^|_)(id|uuid)$")
_OWNERS = (  # of events, the likeliest first
    re.compile(r"(^|\W|_)(service|app|application|job|component)(\W?_?name)?$", re.IGNORECASE),
    re.compile(r"(route|endpoint|operation|event|type|name)$", re.IGNORECASE),
    re.compile(""),
)
_PLAIN_FIELD = re.compile(r"[A-Za-z_][\w.]*")
_FEWEST_EVENTS = 20
_LENGTHS = {"1m": 60, "5m": 300, "15m": 900, "1h": 3_600}
_ENOUGH = 20  # events of one name in a bucket, for a quantile to mean something
_MOST_MEANS = 4
_EVEN, _MOSTLY = 0.2, 0.7  # readings' gaps are within this of their median, so often


def propose_rollup(topic: str, records: list[Parsed]) -> Proposal | None:
    """Events show two of three signs: an id each, a duration, and uneven gaps."""
    records = [record for record in records if isinstance(record.value, dict)]
    if len(records) < _FEWEST_EVENTS or proposal.is_wrapped([record.value for record in records]):
        return None
    columns = proposal.columns_of([record.value for record in records])
    ids = [name for name, own in columns.items() if _ID.search(proposal.word(name)) and _is_unique(own)]
    time = next((name for name, own in columns.items() if proposal.is_time(name, own)), "")
    rest = {name: own for name, own in columns.items() if name not in (*ids, time)}
    numeric = [name for name, own in rest.items() if proposal.are([v for v in own if v is not None], as_number)]
    durations = [name for name in numeric if _DURATION.search(proposal.word(name))]
    labels = [name for name, own in rest.items() if name not in numeric and _is_label(own)]
    label = next((name for owner in _OWNERS for name in labels if owner.search(name)), "")
    gaps = _gaps(columns.get(time, []), columns.get(label, [""] * len(records)))
    has_ids = bool(ids) or _is_unique([record.key for record in records])
    if has_ids + bool(durations) + _are_uneven(gaps) < 2:
        return None

    count = "requests" if durations else "events"
    values = {count: "count()"} | ({"p95": f"p95({field_expression(durations[0])})"} if durations else {})
    if status := next((name for name in numeric if _is_http_status(name, columns[name])), None):
        values["errors"] = f"share({field_expression(status)} >= 500)"
    measures = [name for name in numeric if name != status and not _ID.search(proposal.word(name))]
    values |= {
        name: f"mean({field_expression(name)})"
        for name in measures[: 0 if durations else _MOST_MEANS]
        if name not in values
    }
    usual_gap = float(np.median([np.mean(own) for own in gaps])) if gaps else 0.0
    section = {
        "series": f"{{{proposal.escaped(label)}}}" if label else topic,
        "ts": time,
        "every": next((text for text, seconds in _LENGTHS.items() if seconds >= _ENOUGH * usual_gap), "1h"),
        "values": values,
    }
    return Proposal("raw events", section | ({"x": {"p95": [count]}} if durations else {}))


def _gaps(times: list[Any], names: list[Any]) -> list[Any]:
    """Between each name's events."""
    by_name = defaultdict(list)
    for time, name in zip(times, names, strict=False):
        if proposal.are([time], lambda value, _: as_time(value) is not None):
            by_name[name].append(as_time(time))
    return [np.diff(np.sort(np.array(own, float))) for own in by_name.values() if len(own) > 2]


def _are_uneven(gaps: list[Any]) -> bool:
    are_even = [np.abs(own - np.median(own)) < _EVEN * np.median(own) for own in gaps]
    return bool(gaps) and bool(np.concatenate(are_even).mean() < _MOSTLY)


def _is_unique(column: list[Any]) -> bool:
    return len({repr(value) for value in column if value is not None}) > 0.9 * len(column)


def _is_label(column: list[Any]) -> bool:
    return proposal.can_name(column) and not _is_unique(column)


def _is_http_status(name: str, column: list[Any]) -> bool:
    own = [value for value in column if value is not None]
    return bool(_STATUS.search(proposal.word(name))) and proposal.are(own, lambda v, _: 100 <= as_number(v, "") < 600)


def field_expression(path: str) -> str:
    return path if _PLAIN_FIELD.fullmatch(path) else f"`{path}`"
