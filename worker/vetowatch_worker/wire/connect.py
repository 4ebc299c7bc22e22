"""What Kafka Connect and Debezium mean by their records, whatever the converter."""

from decimal import Decimal
from typing import Any

from vetowatch_store.settings import InputSettings
from vetowatch_worker.wire.values import find

DAY_COUNTS = ("io.debezium.time.Date", "org.apache.kafka.connect.data.Date")  # types that count days since 1970

_ROWLESS = ("t", "m")  # Debezium's operations: a table was truncated; a message was logged


def unscaled(digits: bytes, scale: Any) -> Decimal:
    return Decimal(f"{int.from_bytes(digits, signed=True)}e{-int(scale)}")


def is_rowless(document: Any) -> bool:
    """Whether this is a change event that concerns no one row, and so has no key."""
    events = (document, find(document, "payload"))
    return any(find(event, "op") in _ROWLESS and isinstance(find(event, "source"), dict) for event in events)


def may_count_days(source: InputSettings) -> bool:
    return source.ts_unit == "days" or bool({"payload", "after"} & {*_time_steps(source)})


def counts_days(source: InputSettings, document: Any) -> bool:
    """Whether `ts` is a DATE column: as the settings say, or the value's own schema, or as in any change event."""
    if source.ts_unit == "days":
        return True
    first, *rest = steps = _time_steps(source)
    if first != "payload" or not isinstance(schema := find(document, "schema"), dict):
        return "after" in steps[:-1]
    for step in rest:
        fields = find(schema, "fields")
        named = (own for own in fields if find(own, "field") == step) if isinstance(fields, list) else iter(())
        schema = next(named, None)
    return find(schema, "name") in DAY_COUNTS


def _time_steps(source: InputSettings) -> list[str]:
    return f"{source.records}.{source.ts}".lstrip(".").split(".")
