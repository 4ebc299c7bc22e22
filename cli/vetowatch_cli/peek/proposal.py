"""Propose an [[inputs]] section from parsed records: Telegraf's, Debezium's, Connect's, or any objects with numbers."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date
from typing import Any, NamedTuple
from uuid import UUID

from vetowatch_store.limits import RejectedError
from vetowatch_worker.wire.values import as_number, as_time, find

_TIME = re.compile(r"(^|_)(ts|t|time|timestamp|datetime|date|at)(_(ms|us|ns|utc))?$")
_LABEL = re.compile(
    r"(^|_)(id|uuid|name|key|serial|device|sensor|host|hostname|site|station|machine|meter|metric|channel|symbol)$"
)
_COUNTER = re.compile(r"(^|_)(seq|sequence|offset|version)$")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_UNADDRESSABLE = re.compile("^$|[{}*\0\ud800-\udfff]")
_TAGS = ("tags", "labels", "dimensions")  # objects whose members all tell series apart
_DEEPEST = 4

Section = dict[str, Any]
Columns = dict[str, list[Any]]  # by path, a value for each row


class Parsed(NamedTuple):
    key: Any
    value: Any


class Proposal(NamedTuple):
    kind: str  # what the records look like
    section: Section


def propose(topic: str, records: list[Parsed]) -> Proposal | None:
    """None if there is no number to monitor."""
    values, at = [record.value for record in records], ""
    if _mostly(values, _is_envelope):
        values, at = [find(value, "payload") for value in values], "payload."
    if _mostly(values, _is_metric):
        return Proposal("Telegraf's JSON", _telegraf(values))
    if _mostly(values, lambda value: _is_metric(find(value, "metrics.0"))):
        metrics = [metric for value in values for metric in _objects(find(value, "metrics"))]
        return Proposal("Telegraf's batch format", {"records": "metrics"} | _telegraf(metrics))
    if _mostly(values, _is_change):
        kind, section = "Debezium's change events", _general(topic, records, f"{at}after", has_context=False)
        section = section and section | {"ts": section.get("ts", f"{at}source.ts_ms")}
    else:
        kind = "Kafka Connect's JSON, with schemas" if at else "plain records"
        arrays = [at + path for path, _ in _leaves(values[0]) if _mostly(values, _has_array_at(path))]
        inner = at[:-1] if at and _mostly(values, lambda value: isinstance(value, dict)) else ""
        section = _general(topic, records, arrays[0] if arrays else inner, has_context=bool(arrays))
    return Proposal(kind, section) if section else None


def is_wrapped(values: list[Any]) -> bool:
    """Whether they come from Telegraf or Connect, whose records are readings."""
    return _mostly(values, lambda value: _is_envelope(value) or _is_metric(value) or _is_change(value))


def _is_change(value: Any) -> bool:
    return isinstance(value, dict) and {"op", "source", "after"} <= value.keys()


def _telegraf(metrics: list[Any]) -> Section:
    host = "{tags.host}/" if all(find(metric, "tags.host") for metric in metrics if _is_metric(metric)) else ""
    return {"series": host + "{name}/{tags.*}/{field}", "y": "fields.*", "ts": "timestamp"}


def _general(topic: str, records: list[Parsed], path: str, has_context: bool) -> Section:
    """`path` is that of the rows. If they have a context, names and times may also lie around them."""
    rows = [(record, row) for record in records for row in _rows(record.value, path)]
    own = columns_of([row for _, row in rows])
    columns = own | {
        name: column
        for name, column in columns_of([record.value for record, _ in rows if has_context]).items()
        if name not in own and name != path
    }
    times = [name for name, column in columns.items() if is_time(name, column)]
    labels = [name for name, column in columns.items() if _LABEL.search(word(name)) and can_name(column)]
    measures = [name for name in own if name not in (*times, *labels) and not _COUNTER.search(word(name))]
    measures = [name for name in measures if "." not in name or name.partition(".")[0] not in _TAGS]
    measures = [name for name in measures if are([v for v in own[name] if v is not None], as_number)]
    x = "x" if "y" in measures and any(name.startswith("x.") for name in measures) else ""
    if not (y := "y" if x else _y(measures, own)):
        return {}
    parts = _name_parts([record.key for record, _ in rows], {escaped(name): columns[name] for name in labels})
    parts += [f"{holder}.*" for holder in _TAGS if any(name.startswith(f"{holder}.") for name in columns)]
    series = "/".join([*([f"{{{part}}}" for part in parts] or [topic]), *["{field}"] * (y not in measures)])
    section = {"records": path, "series": series, "y": y, "ts": times[0] if times else ""}
    section = {name: value for name, value in section.items() if value}
    # What has a default's name and is something else must not be read as that.
    return section | {name: "" for name in ("x", "ts", "seq") if name != x and _is_decoy(name, columns, section)}


def _y(measures: list[str], columns: Columns) -> str | list[str]:
    """Fields that come and go need a wildcard, as a listed one that is missing is a fault."""
    steady = [name for name in measures if None not in columns[name]]
    holders = {name[: name.rfind(".") + 1] for name in measures}
    if steady != measures and (len(holders) == 1 or not steady):
        wildcards = sorted(holder + "*" for holder in holders)
        return wildcards[0] if len(wildcards) == 1 else wildcards
    return steady[0] if len(steady) == 1 else steady


def _name_parts(keys: list[Any], labels: Columns) -> list[str]:
    """The key, unless it only numbers the records, and each label that tells more series apart."""
    at = "key.payload" if _mostly(keys, _is_envelope) else "key"
    keys = [find(key, "payload") for key in keys] if at != "key" else keys
    of_key = {f"{at}.{name}": column for name, column in columns_of(keys).items()} or {at: keys}
    of_key = {name: column for name, column in of_key.items() if can_name(column)}
    usable = {name: column for name, column in (of_key | labels).items() if not _is_serial(column)}
    chosen: Columns = {}
    for name, column in (usable or of_key or labels).items():
        if not chosen or _distinct(*chosen.values(), column) > _distinct(*chosen.values()):
            chosen[name] = column
    return list(chosen)


def _distinct(*columns: list[Any]) -> int:
    return len({*zip(*columns, strict=True)})


def _is_serial(column: list[Any]) -> bool:
    return _distinct(column) == len(column) and all(
        isinstance(v, int | UUID) or _UUID.fullmatch(str(v)) for v in column
    )


def _is_decoy(name: str, columns: Columns, section: Section) -> bool:
    is_there = any(path.partition(".")[0] == name for path in columns)
    return is_there and name not in section


def is_time(name: str, column: list[Any]) -> bool:
    is_dated = all(isinstance(value, date) or re.match(r"\d{4}-\d\d-\d\d[T ]", str(value)) for value in column)
    return bool(is_dated or _TIME.search(word(name))) and are(column, lambda value, _: (as_time(value) or 0) > 1e8)


def are(column: list[Any], read: Callable[[Any, str], Any]) -> bool:
    """Whether `read` takes nearly all. A few bad records should not hide a field."""

    def is_read(value: Any) -> bool:
        try:
            return not isinstance(value, bool) and read(value, "") is not False
        except RejectedError:
            return False

    return sum(map(is_read, column)) > 0.9 * len(column)


def can_name(column: list[Any]) -> bool:
    are_plain = not any(isinstance(value, float | dict | list) for value in column)
    return are_plain and sum(value not in (None, "") for value in column) > 0.9 * len(column)


def _rows(value: Any, path: str) -> list[Any]:
    if path:
        return _objects(find(value, path))
    return _objects(value) if isinstance(value, dict | list) else [{"y": value}]


def _objects(value: Any) -> list[Any]:
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)]


def columns_of(rows: list[Any]) -> Columns:
    columns: Columns = defaultdict(lambda: [None] * len(rows))
    for position, row in enumerate(rows):
        for path, value in _leaves(row):
            if path in columns or len(columns) < 1_000:
                columns[path][position] = value
    return dict(columns)


def _leaves(value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    for name, member in value.items() if isinstance(value, dict) and depth < _DEEPEST else ():
        if _UNADDRESSABLE.search(name) or (name == "schema" and _is_envelope(value)):
            continue
        if isinstance(member, dict):
            yield from ((f"{name}.{path}", leaf) for path, leaf in _leaves(member, depth + 1))
        else:
            yield name, member


def word(path: str) -> str:
    """
    >>> word("meta.deviceId"), word("@timestamp")
    ('device_id', '_timestamp')
    """
    return re.sub(r"(?<=[a-z])(?=[A-Z])|\W", "_", path.rpartition(".")[2]).lower()


def escaped(path: str) -> str:
    return f".{path}" if path == "field" or path.partition(".")[0] in ("key", "") else path


def _mostly(values: list[Any], test: Callable[[Any], bool]) -> bool:
    return 2 * sum(map(test, values)) > len(values)


def _has_array_at(path: str) -> Callable[[Any], bool]:
    return lambda value: isinstance(array := find(value, path), list) and bool(_objects(array))


def _is_envelope(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() == {"schema", "payload"}


def _is_metric(value: Any) -> bool:
    return isinstance(value, dict) and "name" in value and isinstance(value.get("fields"), dict)
