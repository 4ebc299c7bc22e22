"""Records as other tools write them, after the formats in their documentation or source."""

import json
from datetime import UTC, datetime

from google.protobuf import json_format
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest

_TYPES = {bool: "boolean", int: "int64", float: "double", str: "string", type(None): "string"}


class Days(int):
    """A DATE column."""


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
    if isinstance(value, Days):
        return {"type": "int32", "optional": False, "name": "io.debezium.time.Date", "version": 1}
    if not isinstance(value, dict):
        return {"type": _TYPES[type(value)], "optional": value is None}
    fields = [_schema(member) | {"field": name} for name, member in value.items()]
    return {"type": "struct", "fields": fields, "optional": False}


def prometheus(name, value, time, **labels):
    """prometheus-kafka-adapter's JSON, whose keys Go sorts."""
    stamp = datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    labels = dict(sorted({"__name__": name, **labels}.items()))
    return {"labels": labels, "name": name, "timestamp": stamp, "value": str(value)}


def collectd(plugin, kind, time, dstype="gauge", host="web-1", plugin_instance="", type_instance="", **values):
    lists = {"values": list(values.values()), "dstypes": [dstype] * len(values), "dsnames": list(values)}
    where = {"host": host, "plugin": plugin, "plugin_instance": plugin_instance, "type": kind}
    return [lists | {"time": time, "interval": 10.0} | where | {"type_instance": type_instance}]


def otlp_point(time, start=0, labels=(), **fields):
    """These three build OTLP's JSON."""
    times = {"timeUnixNano": str(round(time * 1000) * 10**6), "startTimeUnixNano": str(round(start * 1000) * 10**6)}
    return {"attributes": _attributes(dict(labels)), **times, **fields}


def otlp_metric(name, kind, *points, is_delta=False, is_monotonic=True):
    temporality = {} if kind in ("gauge", "summary") else {"aggregationTemporality": 1 if is_delta else 2}
    return {
        "name": name,
        kind: {"dataPoints": points, **temporality} | ({"isMonotonic": is_monotonic} if kind == "sum" else {}),
    }


def otlp(*metrics, resource=()):
    scopes = [{"scope": {"name": "shop", "version": "1.0"}, "metrics": metrics}]
    return {"resourceMetrics": [{"resource": {"attributes": _attributes(dict(resource))}, "scopeMetrics": scopes}]}


def as_protobuf(document):
    return json_format.Parse(json.dumps(document), ExportMetricsServiceRequest()).SerializeToString()


def _attributes(labels):
    kinds = {str: "stringValue", int: "intValue", bool: "boolValue", float: "doubleValue"}
    return [{"key": key, "value": {kinds[type(value)]: value}} for key, value in labels.items()]
