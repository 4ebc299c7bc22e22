"""Decode one record into observations, or say exactly why not. This is the definition of the format."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from vetowatch.runtime.inputs import positional_names
from vetowatch_store import limits
from vetowatch_store.errors import UnavailableError
from vetowatch_store.limits import Reason, RejectedError, shown
from vetowatch_store.settings import InputSettings
from vetowatch_worker.wire import connect
from vetowatch_worker.wire.json_text import first_object
from vetowatch_worker.wire.json_text import parse_json as parse_json
from vetowatch_worker.wire.keys import Parse
from vetowatch_worker.wire.names import Namer, Stem
from vetowatch_worker.wire.outlines import Outliner
from vetowatch_worker.wire.samples.reader import SampleReader
from vetowatch_worker.wire.values import Item, Outer, as_number, as_seq, find, is_number

Headers = Iterable[tuple[str, bytes | None]] | None


class Observation(NamedTuple):
    y: float
    x: dict[str, float]
    ts: float | None
    seq: int


@dataclass(slots=True)
class Reading:
    """What one record holds. A fault has its series' name, if that is known."""

    series: dict[str, list[Observation]] = field(default_factory=dict)
    faults: list[tuple[str | None, RejectedError]] = field(default_factory=list)
    retired: list[str] = field(default_factory=list)
    has_rows: bool = True  # unlike the event of a row's deletion

    @property
    def names(self) -> list[str]:
        return [*self.series, *self.retired, *(name for name, _ in self.faults if name)]


class RecordDecoder:
    """Reads the records of one topic. `parse` turns bytes into plain Python values; `parse_key`, a framed key."""

    def __init__(self, source: InputSettings, parse: Parse, parse_key: Parse | None = None) -> None:
        self.samples: SampleReader | None = None  # which alone reads a metric stream
        self.source, self._parse, self.is_keyed = source, parse, source.is_keyed
        self._listed = {name: (path, partial(as_number, name=name)) for name, path in source.regressor_paths.items()}
        self.may_count_days = connect.may_count_days(source)
        self.namer = Namer(source, parse_key or parse)
        self.outliner = Outliner(source, self.namer, self._series_of)

    def read(self, key: bytes | None, value: bytes | None, headers: Headers = None) -> Reading:
        """Raises nothing but UnavailableError."""
        name = None
        try:
            key, value = self.framed(key, value, headers) if headers else (key, value)
            if self.is_keyed:
                name = limits.series_name(key)
                return Reading(retired=[name]) if value is None else Reading({name: self.decode(value)})
            return Reading(retired=self.namer.of_key(key)) if value is None else self._read_named(key, value)
        except UnavailableError:
            raise
        except Exception as error:
            if not key and value and self.is_rowless(value):
                return Reading(has_rows=False)
            return Reading(faults=[(name, error if isinstance(error, RejectedError) else limits.unforeseen(error))])

    def framed(self, key: bytes | None, value: bytes | None, headers: Headers) -> tuple[bytes | None, bytes | None]:
        """With the schemas' ids put in front, if they came in Confluent's headers."""
        ids, source = dict(headers or ()), self.source
        if key is not None and not self.is_keyed and {source.format, source.key_format} & {"avro", "protobuf"}:
            key = (ids.get("__key_schema_id") or b"") + key
        if value is not None and source.format != "json":
            value = (ids.get("__value_schema_id") or b"") + value
        return key, value

    def decode(self, value: bytes) -> list[Observation]:
        """The observations of a record that belongs to one series: all of them, or none."""
        path, items = self.source.y_paths[0], self._items(self._document(value))
        observations: list[Observation] = []
        try:
            for item in items:
                observations.append(Observation(_y(find(item.own, path), path), *self._shared(item)))
        except RejectedError as error:
            raise error.of_element(len(observations), len(items)) from None
        return observations

    def items(self, value: bytes) -> list[Item]:
        """The records inside a value, before any is read as an observation."""
        return self._items(self._document(value))

    def apparent_regressors(self, value: bytes | None) -> tuple[str, ...] | None:
        """Those of a JSON value's first observation, without a look at the rest. None if they are unclear."""
        try:
            return tuple(self._regressors(self._items(first_object(value or b""))[0]))
        except Exception:  # `read` will say what is wrong
            return None

    def _read_named(self, key: bytes | None, value: bytes) -> Reading:
        """Series that merely share a record do not share its faults."""
        if not (items := self._items(self._document(value))):
            return Reading(has_rows=False)
        reading, of_key = Reading(), self.namer.read_key(key)
        for position, item in enumerate(items):
            known = len(reading.faults)
            try:
                if fields := self.namer.fields(item.own):
                    self._read_item(item, self.namer.stem(of_key, item), fields, reading)
            except RejectedError as error:
                reading.faults.append((None, error))
            if len(reading.faults) > known:
                reading.faults[known:] = [
                    (name, e.of_element(position, len(items))) for name, e in reading.faults[known:]
                ]
        return reading

    def _read_item(self, item: Item, stem: Stem, fields: dict[str, Any], reading: Reading) -> None:
        try:
            shared, fault = self._shared(item), None
        except RejectedError as error:
            fault = error
        for path, y in fields.items():
            name = None
            try:
                name = self.namer.name(stem, path)
                if fault:
                    raise fault
                observation = Observation(_y(y, path), *shared)
                reading.series.setdefault(name, []).append(observation)
            except RejectedError as error:
                reading.faults.append((name, error.with_traceback(None)))

    def _series_of(self, key: bytes | None, outline: bytes, regressors: tuple[str, ...]) -> dict[float, str] | None:
        reading = self.read(key, outline)
        found = [(name, observation) for name, own in reading.series.items() for observation in own]
        if reading.faults or any(observation.x.keys() != {*regressors} for _, observation in found):
            return None
        names = {observation.y: name for name, observation in found}
        return names if len(names) == len(found) == len(reading.series) else None

    def _document(self, value: bytes) -> Any:
        return self._parse(limits.checked_size(value))

    def is_rowless(self, value: bytes) -> bool:
        try:
            return connect.is_rowless(self._document(value))
        except RejectedError:
            return False

    def _items(self, document: Any) -> list[Item]:
        items = self._records(document)
        if self.may_count_days and connect.counts_days(self.source, document):
            return [item._replace(counts_days=True) for item in items]
        return items

    def _records(self, document: Any) -> list[Item]:
        if path := self.source.records:
            if (inner := find(document, path)) is None and _is_null(document, path):  # as after a row's deletion
                return []
            records = inner if isinstance(inner, list) else [inner]
            if not all(isinstance(record, dict) for record in records):
                detail = f"{shown(path)} is neither an object nor an array of them. Check records in [[inputs]]."
                raise RejectedError(Reason.BAD_SHAPE, detail)
            outer = Outer(document)
            return [Item(record, outer) for record in records]
        if isinstance(document, dict):
            return [Item(document)]
        if self.source.y == "y" and (is_number(document) or isinstance(document, str)):
            return [Item({"y": document})]
        if not (document and isinstance(document, list) and all(isinstance(record, dict) for record in document)):
            error = RejectedError(Reason.BAD_SHAPE, 'Send an object such as {"y": 1.5}, or an array of them.')
            are_objects = [isinstance(record, dict) for record in document] if isinstance(document, list) else []
            raise error.of_element(are_objects.index(False), len(are_objects)) if are_objects else error
        return list(map(Item, document))

    def _shared(self, item: Item) -> tuple[dict[str, float], float | None, int]:
        """All of an observation but its y."""
        return self._regressors(item), item.time(self.source.ts), as_seq(find(item.own, self.source.seq))

    def _regressors(self, item: Item) -> dict[str, float]:
        if isinstance(self.source.x, str):
            return item.read(self.source.x, self._as_regressors)
        limits.check_regressors(self._listed)
        return {name: item.read(*how) for name, how in self._listed.items()}

    def _as_regressors(self, x: Any) -> dict[str, float]:
        if x is None:
            return {}
        if isinstance(x, list):
            x = dict(zip(positional_names(len(x)), x, strict=True))
        elif not isinstance(x, dict):
            if self.source.x == "x" and not self.source.has_many_fields:
                raise RejectedError(Reason.BAD_REGRESSORS, f"x is {shown(x)}. Send an object or an array.")
            x = {} if self.source.x == "x" else {self.source.x: x}  # among many fields, a plain x is just one more
        limits.check_regressors(x)
        return {name: as_number(value, name) for name, value in x.items()}


def _y(value: Any, path: str) -> float:
    if isinstance(value, bool):
        raise RejectedError(Reason.NOT_A_NUMBER, f"{shown(path)} is a boolean. Send 0 or 1.")
    return as_number(value, path)


def _is_null(document: Any, path: str) -> bool:
    """As opposed to absent."""
    at, _, last = path.rpartition(".")
    holder = find(document, at) if at else document
    return isinstance(holder, dict) and last in holder
