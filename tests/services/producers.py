"""Records as other tools write them, after the formats in Telegraf's, Debezium's and Kafka Connect's documentation."""

_TYPES = {bool: "boolean", int: "int64", float: "double", str: "string", type(None): "string"}


def metric(name, fields, timestamp, **tags):
    """Telegraf's JSON serializer, which sorts every object's keys."""
    fields, tags = dict(sorted(fields.items())), dict(sorted(tags.items()))
    return {"fields": fields, "name": name, "tags": tags, "timestamp": timestamp}


def enveloped(payload):
    """Connect's JsonConverter, with schemas."""
    return {"schema": _schema(payload), "payload": payload}


def change(op, before, after, ts_ms):
    """Debezium's change event for a Postgres table."""
    source = {"version": "3.0.0.Final", "connector": "postgresql", "name": "plant", "ts_ms": ts_ms}
    source |= {"snapshot": str(op == "r").lower(), "db": "plant", "schema": "public", "table": "pumps", "lsn": ts_ms}
    return {"before": before, "after": after, "source": source, "op": op, "ts_ms": ts_ms + 400, "transaction": None}


def _schema(value):
    if not isinstance(value, dict):
        return {"type": _TYPES[type(value)], "optional": value is None}
    fields = [_schema(member) | {"field": name} for name, member in value.items()]
    return {"type": "struct", "fields": fields, "optional": False}
