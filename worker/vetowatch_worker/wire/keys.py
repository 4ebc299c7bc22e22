"""Read a record's key, for the names of its series."""

from collections.abc import Callable
from typing import Any
from uuid import UUID

from vetowatch_store.limits import FRAME_BYTES, GUID_FRAME_BYTES, MAX_RECORD_BYTES, Reason, RejectedError
from vetowatch_store.settings import InputSettings
from vetowatch_worker.wire.json_text import parse_json

Parse = Callable[[bytes], Any]

_INTEGER_BYTES = (2, 4, 8)  # as Java's serializers write them


def apparent_format(key: bytes, value_format: str) -> str:
    """What `auto` takes a key for. A framed one is taken to be in its value's format.

    >>> keys = b"pump", (7).to_bytes(8), bytes(range(1, 17)), (1).to_bytes(5) + b'{"id": 7}'
    >>> [apparent_format(key, "json") for key in keys]
    ['text', 'integer', 'uuid', 'json']
    """
    # Registries count from 1 and stay far below 2**24, which rules out small numbers and nearly all UUIDs.
    is_framed = len(key) > FRAME_BYTES and 0 < int.from_bytes(key[:FRAME_BYTES]) < 2**24
    if value_format != "json" and key.startswith(b"\1") and len(key) > GUID_FRAME_BYTES:
        return value_format
    if is_framed and (value_format != "json" or (len(key) != 8 and key[FRAME_BYTES] in b'{["-0123456789')):
        return value_format
    if len(key) in (*_INTEGER_BYTES, 16) and not _is_text(key):
        return "uuid" if len(key) == 16 else "integer"
    return "text"


def read_key(key: bytes | None, source: InputSettings, parse_framed: Parse, has_fields: bool) -> Any:
    """If the key `has_fields`, text is JSON."""
    if not key:
        raise RejectedError(Reason.BAD_KEY, "The key is missing or empty. Name the series by fields of the value.")
    if len(key) > MAX_RECORD_BYTES:
        raise RejectedError(Reason.BAD_KEY, f"The key has {len(key):,} bytes. Keep it to {MAX_RECORD_BYTES:,}.")
    kind = apparent_format(key, source.format) if source.key_format == "auto" else source.key_format
    kind = "json" if kind == "text" and has_fields else kind
    try:
        match kind:
            case "text":
                return key.decode()
            case "json":
                return parse_json(key)
            case "uuid":
                return UUID(bytes=key) if len(key) == 16 else UUID(key.decode())
            case "integer" if len(key) in _INTEGER_BYTES:
                return int.from_bytes(key, signed=True)
            case "integer":
                cause = f"it has {len(key):,} bytes"
            case _:
                return parse_framed(key)
    except RejectedError as error:
        cause = str(error.reason)
    except ValueError:
        cause = "its bytes do not fit"
    raise RejectedError(Reason.BAD_KEY, f"The key cannot be read as {kind} ({cause}). Set key_format in [[inputs]].")


def _is_text(key: bytes) -> bool:
    try:
        return min(key.decode()) >= " "
    except UnicodeDecodeError:
        return False
