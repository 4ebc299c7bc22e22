"""Avro records in Confluent's framing.

confluent-kafka's AvroDeserializer fails a record for a string that is not UTF-8 in any field, so this calls fastavro
itself. A bad value must matter only if it is read.
"""

import io
import json
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from vetowatch_store.limits import Reason, RejectedError, shown
from vetowatch_store.settings import RegistrySettings
from vetowatch_worker.wire.connect import DAY_COUNTS, unscaled
from vetowatch_worker.wire.registry import Registry, missing_extra

_NESTING = ("type", "fields", "items", "values")  # the keys of a schema that hold others
_ANY_DECIMAL = "unchecked-decimal"


class AvroParser:
    def __init__(self, settings: RegistrySettings) -> None:
        try:
            self._avro = _fastavro()
        except ImportError:
            raise missing_extra("avro") from None
        self._registry = Registry(settings, self._parse_schema)

    def __call__(self, value: bytes) -> Any:
        schema_id, schema, body = self._registry.unframe(value, Reason.BAD_AVRO)
        try:
            read = self._avro.schemaless_reader
            return read(io.BytesIO(body), schema, None, handle_unicode_errors="surrogateescape")["value"]
        except Exception as error:  # fastavro raises whatever the damaged bytes lead it into
            raise RejectedError(
                Reason.BAD_AVRO,
                f"The value does not fit schema {schema_id} ({shown(error)}). Check the producer.",
            ) from None

    def _parse_schema(self, texts: dict[str, str]) -> Any:
        *references, own = (_lenient(json.loads(text)) for text in dict.fromkeys(texts.values()))
        named: dict[str, Any] = {}
        for reference in references:
            self._avro.parse_schema(reference, named)
        # fastavro keeps the named types only with a record. One with a single field is encoded just as that field is.
        holder = {"type": "record", "name": "_vetowatch", "fields": [{"name": "value", "type": own}]}
        return self._avro.parse_schema(holder, named)


def _lenient(schema: Any) -> Any:
    """Without what fastavro would refuse, though a reader does not need it.

    Connect writes defaults that do not fit their types, and decimals whose scale is negative or above their precision.
    """
    if isinstance(schema, list):
        return list(map(_lenient, schema))
    if not isinstance(schema, dict):
        return schema
    own = {key: _lenient(value) if key in _NESTING else value for key, value in schema.items() if key != "default"}
    if own.get("logicalType") == "decimal":
        own["logicalType"] = _ANY_DECIMAL
    elif own.get("connect.name") in DAY_COUNTS and own.get("type") == "int":
        own["logicalType"] = "date"
    return own


@cache
def _fastavro() -> Any:
    """With nanoseconds and any decimal added to its table of logical types, and none of them raising an error."""
    import fastavro

    readers: Any = fastavro.read.LOGICAL_READERS
    for kind in ("long-timestamp", "long-local-timestamp"):
        readers.setdefault(f"{kind}-nanos", partial(_from_nanoseconds, readers[f"{kind}-micros"]))
    readers[f"bytes-{_ANY_DECIMAL}"] = readers[f"fixed-{_ANY_DECIMAL}"] = _decimal
    for kind, read in readers.items():
        readers[kind] = partial(_or_description, kind, read)
    return fastavro


def _decimal(value: bytes, schema: Any, *_: Any) -> Any:
    return unscaled(value, schema.get("scale", 0))


def _from_nanoseconds(from_microseconds: Callable[..., Any], value: int, *schemas: Any) -> Any:
    return from_microseconds(value // 1000, *schemas)


def _or_description(kind: str, read: Callable[..., Any], value: Any, *schemas: Any) -> Any:
    """Words pass for neither a number nor a time, so a field that is read is still rejected."""
    try:
        return read(value, *schemas)
    except Exception:
        return f"no valid {kind}: {shown(value)}"
