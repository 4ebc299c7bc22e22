"""Protobuf records in Confluent's framing, read by the registry's schemas with no generated classes.

This module needs the protobuf extra. The library's MessageToDict will not serve, as it writes 64-bit integers as text.
"""

import base64
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from importlib import import_module
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from google.protobuf import descriptor_pool, json_format, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.message import DecodeError

from vetowatch_store.errors import UnavailableError
from vetowatch_store.limits import MAX_DEPTH, Reason, RejectedError, shown
from vetowatch_store.settings import RegistrySettings
from vetowatch_worker.wire.connect import unscaled
from vetowatch_worker.wire.registry import Registry

# Registries take the files of Google and Confluent for granted. This puts them in the default pool.
import_module("confluent_kafka.schema_registry.protobuf")
import_module("grpc_tools")

_BUILT_IN = re.compile(r"(?:google|confluent)/[\w/]+\.proto")
_GOOGLE_TYPE = re.compile(r"google/(?:type|protobuf)/[a-z_]+\.proto")
_OWN_FILE = "vetowatch-record.proto"

_Files = dict[str, FileDescriptorProto]  # by name, each after those that it imports


class ProtobufParser:
    def __init__(self, settings: RegistrySettings) -> None:
        self._registry = Registry(settings, _parse_schema, "serialized")

    def __call__(self, value: bytes) -> Any:
        schema_id, (pool, file), body = self._registry.unframe(value, Reason.BAD_PROTOBUF)
        try:
            # A count and so many indexes say which of the file's messages this is. None means the first.
            rest = iter(body)
            first, *inner = list(islice(_integers(rest), next(_integers(rest)))) or [0]
            kind = file.message_type[first]
            name = f"{file.package}.{kind.name}".lstrip(".")
            for index in inner:
                kind = kind.nested_type[index]
                name += f".{kind.name}"
            message = message_factory.GetMessageClass(pool.FindMessageTypeByName(name)).FromString(bytes(rest))
        except (DecodeError, IndexError, StopIteration, ValueError) as error:
            detail = f"The value does not fit schema {schema_id} ({shown(error)}). Check the producer."
            raise RejectedError(Reason.BAD_PROTOBUF, detail) from None
        return _plain(message, 1)


def _integers(data: Iterator[int]) -> Iterator[int]:
    """Zigzag varints, none of which may be negative."""
    value = shift = 0
    for byte in data:
        value, shift = value | (byte & 127) << shift, shift + 7
        if value & 1 or shift > 35:
            raise ValueError("no message index")
        if byte < 128:
            yield value >> 1
            value = shift = 0


def _plain(message: Any, depth: int) -> Any:
    """A number that is not on the wire is 0, unless the schema lets it be absent, and then it is null."""
    if depth > MAX_DEPTH:
        raise RejectedError(Reason.TOO_DEEP, f"The value nests more than {MAX_DEPTH} deep. Flatten it.")
    try:
        match message.DESCRIPTOR.full_name:
            case "google.protobuf.Timestamp":
                return datetime.fromtimestamp(0, UTC) + timedelta(0, message.seconds, message.nanos // 1_000)
            case "confluent.type.Decimal":
                return unscaled(message.value, message.scale)
            case "google.type.Decimal":
                return Decimal(message.value or "0")
            case "google.type.Date":
                return date(message.year, message.month, message.day)
            case "google.protobuf.Struct" | "google.protobuf.Value" | "google.protobuf.ListValue":
                return json_format.MessageToDict(message)
            case _ if message.DESCRIPTOR.file.name == "google/protobuf/wrappers.proto":
                return message.value
    except (ArithmeticError, ValueError, json_format.Error):  # words, which matter only in a field that is read
        return f"no valid {message.DESCRIPTOR.name}"
    found: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if not field.is_repeated:
            is_absent = field.has_presence and not message.HasField(field.name)
            found[field.name] = None if is_absent else _member(field, value, depth)
        elif field.message_type and field.message_type.GetOptions().map_entry:
            kind = field.message_type.fields_by_name["value"]
            found[field.name] = {str(key): _member(kind, value[key], depth + 1) for key in sorted(value)}
        else:
            found[field.name] = [_member(field, each, depth + 1) for each in value]
    return found


def _member(field: Any, value: Any, depth: int) -> Any:
    if field.enum_type:
        return known.name if (known := field.enum_type.values_by_number.get(value)) else str(value)
    return _plain(value, depth + 1) if field.message_type else value


def _parse_schema(texts: dict[str, str]) -> tuple[Any, FileDescriptorProto]:
    files: _Files = {}
    for name, text in texts.items():
        try:
            file = FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
            _add_built_in(files, list(file.dependency))
        except ValueError:  # not every registry can serve descriptors
            _add_built_in(files, _BUILT_IN.findall(text))
            file = _compile(text, files)
        file.name = name or _OWN_FILE
        files.setdefault(file.name, file)
    pool = descriptor_pool.DescriptorPool()
    for file in files.values():
        pool.Add(file)
    return pool, files[_OWN_FILE]


def _add_built_in(files: _Files, names: list[str]) -> None:
    for name in names:
        if _GOOGLE_TYPE.fullmatch(name):
            with suppress(ImportError):  # which puts it in the default pool
                import_module(name.removesuffix(".proto").replace("/", ".") + "_pb2")
        try:
            known = descriptor_pool.Default().FindFileByName(name)
        except KeyError:
            continue
        if name not in files:
            file = FileDescriptorProto.FromString(known.serialized_pb)
            _add_built_in(files, list(file.dependency))
            files[name] = file


def _compile(text: str, imports: _Files) -> FileDescriptorProto:
    """Imports go in as descriptors, so that no name from the registry becomes a path."""
    try:
        with TemporaryDirectory() as name:
            folder = Path(name)
            (folder / _OWN_FILE).write_text(text, "utf-8")
            (folder / "in").write_bytes(FileDescriptorSet(file=imports.values()).SerializeToString())
            protoc = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--descriptor_set_in=in", "-oout", _OWN_FILE]
            done = subprocess.run(protoc, cwd=folder, capture_output=True, timeout=60)
            if done.returncode == 1 and _OWN_FILE.encode() in done.stderr:
                raise ValueError(done.stderr.decode(errors="replace").replace(_OWN_FILE, "line"))
            return FileDescriptorSet.FromString((folder / "out").read_bytes()).file[0]
    except (OSError, subprocess.TimeoutExpired) as error:  # no fault of the record's
        raise UnavailableError(f"A Protobuf schema cannot be compiled ({error}). Check that TMPDIR has room.") from None
