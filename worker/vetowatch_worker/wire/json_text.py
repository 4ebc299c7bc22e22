"""Parse JSON within the limits, bare or in Confluent's framing."""

import codecs
import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec

from vetowatch_store import limits
from vetowatch_store.limits import FRAME_BYTES, Reason, RejectedError

_JSON = msgspec.json.Decoder(float_hook=float)
_FIRST_VALUE = json.JSONDecoder(parse_int=float).raw_decode


def parse_json(value: bytes) -> Any:
    value = _unframed(value).removeprefix(codecs.BOM_UTF8)
    text = as_text(value)
    if limits.too_deep(value):
        raise RejectedError(Reason.TOO_DEEP, f"The value nests more than {limits.MAX_DEPTH} deep. Flatten it.")
    try:
        try:
            return _JSON.decode(value)
        except msgspec.ValidationError:  # an integer of thousands of digits, perhaps in a field that is ignored
            msgspec.json.decode(value, type=msgspec.Raw)
            return json.loads(text, parse_int=lambda digits: int(digits) if len(digits) < 400 else float(digits))
    except msgspec.DecodeError as error:
        problem = str(error)

    def refuse(constant: str) -> None:
        raise RejectedError(Reason.NOT_FINITE, f"The value holds {constant}. Leave such observations out.")

    with suppress(ValueError):  # many encoders write NaN, which is not JSON but deserves its own reason
        json.loads(text, parse_constant=refuse)
    raise RejectedError(Reason.BAD_JSON, f"The value is not JSON ({problem}). Check the producer's encoder.")


def typed_parser(kind: Any, what: str, strict: bool = True) -> Callable[[bytes], Any]:
    """For JSON of a known shape, which is `what`. Unless it is `strict`, numbers may come as text."""
    decode = msgspec.json.Decoder(kind, strict=strict).decode

    def parse(value: bytes) -> Any:
        try:
            if not limits.too_deep(value):
                return decode(value)
        except (msgspec.DecodeError, UnicodeDecodeError):
            pass
        parse_json(value)  # which names whatever is wrong with it as JSON
        try:
            return decode(_unframed(value).removeprefix(codecs.BOM_UTF8))
        except msgspec.DecodeError as error:
            detail = (
                f"The value is not {what} ({limits.shown(str(error))}). Check format; `vetowatch peek` proposes one."
            )
            raise RejectedError(Reason.BAD_SHAPE, detail) from None

    return parse


def as_text(value: bytes) -> str:
    try:
        return value.decode()
    except UnicodeDecodeError as error:
        raise RejectedError(Reason.BAD_UTF8, f"Byte {error.start} is not UTF-8. Send text as UTF-8.") from None


def first_object(value: bytes) -> Any:
    """The value, or the first in its array, without a look at the rest."""
    return _FIRST_VALUE(_unframed(value).decode().lstrip("[ \t\r\n"))[0]


def _unframed(value: bytes) -> bytes:
    return value[FRAME_BYTES:] if value.startswith(b"\0") else value
