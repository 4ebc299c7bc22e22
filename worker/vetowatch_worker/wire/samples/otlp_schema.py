"""OpenTelemetry's messages in Protobuf and in JSON, both derived from `opentelemetry-proto`, with the same attributes.

Most of a record is labels that were seen before. So resources and attributes stay bytes, and are decoded only when
they are new. The library's own JSON parser would take ten times as long as all the rest of the worker.
"""

from collections.abc import Callable, Hashable
from functools import cache
from typing import Annotated, Any, NamedTuple

import msgspec
from google.protobuf import descriptor_pool, json_format, message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.message import DecodeError
from opentelemetry.proto.common.v1 import common_pb2
from opentelemetry.proto.metrics.v1 import metrics_pb2
from opentelemetry.proto.resource.v1.resource_pb2 import Resource

from vetowatch.expressions.fields import text
from vetowatch_store.limits import Reason, RejectedError, shown
from vetowatch_worker.wire.json_text import parse_json, typed_parser

_UNDECODED = ("resource", "attributes")
_UNUSED = ("exemplars", "metadata", "description", "schema_url")
_INTEGER = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
_SCALARS = {FieldDescriptor.TYPE_DOUBLE: float, FieldDescriptor.TYPE_STRING: str, FieldDescriptor.TYPE_BOOL: bool}


class Encoding(NamedTuple):
    parse: Callable[[bytes], Any]  # gives MetricsData, which is spelled like the request that exporters send
    spelling: Callable[[Any], Hashable]  # of a point's attributes
    attributes: Callable[[Any], dict[str, str]]  # from that spelling
    resource: Callable[[bytes], dict[str, str]]


def _labels(attributes: Any) -> dict[str, str]:
    return {attribute.key: _text(attribute.value) for attribute in attributes}


def _text(value: Any) -> str:
    if not (kind := value.WhichOneof("value")):
        return ""
    if kind == "array_value":
        return f"[{' '.join(map(_text, value.array_value.values))}]"
    if kind == "kvlist_value":
        return f"[{' '.join(map('='.join, _labels(value.kvlist_value.values).items()))}]"
    return text(getattr(value, kind)) or ""


@cache
def _protobuf_class() -> Any:
    file = FileDescriptorProto.FromString(metrics_pb2.DESCRIPTOR.serialized_pb)
    for message in file.message_type:
        for field in list(message.field):
            if field.name in _UNUSED:
                message.field.remove(field)
            elif field.name in _UNDECODED or field.type_name.endswith(".KeyValue"):
                field.type = field.TYPE_BYTES
                field.ClearField("type_name")
    file.dependency[:] = [common_pb2.DESCRIPTOR.name]
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(common_pb2.DESCRIPTOR.serialized_pb)
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(metrics_pb2.MetricsData.DESCRIPTOR.full_name))


def _from_protobuf(kind: Any, value: bytes) -> Any:
    try:
        return kind.FromString(value)
    except DecodeError as error:
        detail = (
            f"The value is not OpenTelemetry's metrics ({shown(error)}). Check the exporter's encoding, and format."
        )
        raise RejectedError(Reason.BAD_PROTOBUF, detail) from None


class _JsonMessage(msgspec.Struct, gc=False):
    def HasField(self, name: str) -> bool:
        return getattr(self, name) is not None


@cache
def _json_class(message: Any) -> Any:
    fields = [(field.name, *_json_type(field)) for field in message.fields if field.name not in _UNUSED]
    names = {field.name: field.json_name for field in message.fields}
    return msgspec.defstruct(message.name, fields, bases=(_JsonMessage,), rename=names)


def _json_type(field: Any) -> tuple[Any, Any]:
    """With the default. 64-bit integers and NaN come as text, which the parser converts."""
    kind: Any
    if field.name in _UNDECODED:
        return msgspec.Raw, msgspec.Raw(b"null")
    if field.message_type:
        kind = _json_class(field.message_type)
    elif field.enum_type:
        kind = int | str
    else:
        kind = _SCALARS.get(field.type, _INTEGER)
    if field.is_repeated:
        return tuple[kind, ...], ()
    if field.containing_oneof:
        return kind | None, None
    return kind, (msgspec.field(default_factory=kind) if field.message_type else field.default_value)


def _resource_from_json(document: Any) -> dict[str, str]:
    try:
        return _labels(json_format.ParseDict(document or {}, Resource(), ignore_unknown_fields=True).attributes)
    except (json_format.Error, TypeError, ValueError) as error:
        detail = f"The attributes are not OpenTelemetry's ({shown(error)}). Check the producer."
        raise RejectedError(Reason.BAD_SHAPE, detail) from None


PROTOBUF = Encoding(
    lambda value: _from_protobuf(_protobuf_class(), value),
    tuple,
    lambda spelled: _labels(_from_protobuf(common_pb2.KeyValue, each) for each in spelled),
    lambda spelled: _labels(_from_protobuf(Resource, spelled).attributes),
)
JSON = Encoding(
    typed_parser(_json_class(metrics_pb2.MetricsData.DESCRIPTOR), "OpenTelemetry's metrics", strict=False),
    bytes,
    lambda spelled: _resource_from_json({"attributes": parse_json(spelled)}),
    lambda spelled: _resource_from_json(parse_json(spelled)),
)
