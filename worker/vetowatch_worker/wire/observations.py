"""Decode one record into observations, or say exactly why not. This is the definition of the format."""

import codecs
import json
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

import msgspec

from vetowatch import clock
from vetowatch.engine.layout import LARGEST
from vetowatch.inputs import positional_names
from vetowatch_store import limits
from vetowatch_store.errors import UnavailableError
from vetowatch_store.limits import FRAME_BYTES, NO_SEQ, Reason, RejectedError, shown
from vetowatch_store.settings import InputSettings

_JSON = msgspec.json.Decoder(float_hook=float)
_FIRST_VALUE = json.JSONDecoder(parse_int=float).raw_decode
_NUMBER = re.compile(r"\s*[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)\s*", re.ASCII | re.I)
_WHOLE = re.compile(r"\s*[+-]?\d{1,19}\s*", re.ASCII)


class Observation(NamedTuple):
    y: float
    x: dict[str, float]
    ts: float | None
    seq: int


class RecordDecoder:
    """Reads the records of one topic. `parse` turns bytes into plain Python values."""

    def __init__(self, source: InputSettings, parse: Callable[[bytes], Any]) -> None:
        self.source, self._parse = source, parse

    def decode(self, value: bytes) -> list[Observation]:
        try:
            return self._decode(value)
        except (RejectedError, UnavailableError):
            raise
        except Exception as error:
            raise limits.unforeseen(error) from None

    def _decode(self, value: bytes) -> list[Observation]:
        if len(value) > limits.MAX_RECORD_BYTES:
            raise RejectedError(
                Reason.TOO_LARGE,
                f"The value has {len(value):,} bytes. Split it into records of {limits.MAX_RECORD_BYTES:,} at most.",
            )
        document = self._parse(value)
        items = document if isinstance(document, list) else [document]
        if not items or not all(isinstance(item, dict) for item in items):
            raise RejectedError(Reason.BAD_SHAPE, 'Send an object such as {"y": 1.5}, or an array of them.')
        return [self._observation(item) for item in items]

    def apparent_regressors(self, value: bytes | None) -> tuple[str, ...] | None:
        """Those of a JSON value's first observation, without a look at the rest. None if they are unclear."""
        try:
            return tuple(self._regressors(_FIRST_VALUE(_unframed(value or b"").decode().lstrip("[ \t\r\n"))[0]))
        except Exception:  # `decode` will say what is wrong
            return None

    def _observation(self, item: dict[str, Any]) -> Observation:
        source = self.source
        y = _find(item, source.y)
        if isinstance(y, bool):
            raise RejectedError(Reason.NOT_A_NUMBER, f"{source.y} is a boolean. Send 0 or 1.")
        return Observation(
            _number(y, source.y),
            self._regressors(item),
            _time(_find(item, source.ts)),
            _seq(_find(item, source.seq)),
        )

    def _regressors(self, item: dict[str, Any]) -> dict[str, float]:
        if isinstance(self.source.x, str):
            x = _find(item, self.source.x)
        else:
            x = {name: _find(item, path) for name, path in self.source.regressor_paths.items()}
        if x is None:
            return {}
        if isinstance(x, list):
            x = dict(zip(positional_names(len(x)), x, strict=True))
        if not isinstance(x, dict):
            raise RejectedError(Reason.BAD_REGRESSORS, f"x is {shown(x)}. Send an object or an array.")
        limits.check_regressors(x)
        return {name: _number(value, name) for name, value in x.items()}


def parse_json(value: bytes) -> Any:
    value = _unframed(value).removeprefix(codecs.BOM_UTF8)
    try:
        text = value.decode()
    except UnicodeDecodeError as error:
        raise RejectedError(Reason.BAD_UTF8, f"Byte {error.start} is not UTF-8. Send JSON as UTF-8.") from None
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


def _unframed(value: bytes) -> bytes:
    return value[FRAME_BYTES:] if value.startswith(b"\0") else value


def _find(item: Any, path: str) -> Any:
    """The value at a dotted path, or None. A field whose own name has dots is found too."""
    if not path:
        return None
    if isinstance(item, dict) and path in item:
        return item[path]
    head, _, rest = path.partition(".")
    if isinstance(item, list) and head.isdecimal() and int(head) < len(item):
        return _find(item[int(head)], rest) if rest else item[int(head)]
    return _find(item.get(head), rest) if rest and isinstance(item, dict) else None


def _number(value: Any, name: str) -> float:
    if type(value) is float and -LARGEST <= value <= LARGEST:
        return value
    if value is None:
        raise RejectedError(Reason.MISSING_VALUE, f"{shown(name)} is missing or null. Send a number.")
    if not isinstance(value, int | float | Decimal) and not (isinstance(value, str) and _NUMBER.fullmatch(value)):
        raise RejectedError(Reason.NOT_A_NUMBER, f"{shown(name)} is {shown(value)}. Send a number, such as 1.5.")
    number = float("inf") if isinstance(value, int) and abs(value) > 10**300 else float(value)
    if not -LARGEST <= number <= LARGEST:
        raise RejectedError(
            Reason.NOT_FINITE, f"{shown(name)} is {shown(value)}. Send a finite number within ±{LARGEST:g}."
        )
    return number


def _time(value: Any) -> float | None:
    if value is None:
        return None
    try:
        if isinstance(value, date):  # Avro's logical types
            value = value.isoformat()
        if isinstance(value, str) and not _NUMBER.fullmatch(value):
            seconds = clock.to_seconds(datetime.fromisoformat(value.strip()))
        else:
            seconds = float("nan" if isinstance(value, bool) else value)
            seconds = seconds / 1000 if abs(seconds) >= clock.MILLISECONDS_FROM else seconds
    except (ValueError, TypeError, OverflowError):
        seconds = float("nan")
    if not clock.EARLIEST <= seconds <= clock.LATEST:
        raise RejectedError(Reason.BAD_TS, f"ts is {shown(value)}. Send ISO 8601, or epoch seconds or milliseconds.")
    return seconds


def _seq(value: Any) -> int:
    if value is None:
        return NO_SEQ
    if (isinstance(value, str) and _WHOLE.fullmatch(value)) or (isinstance(value, float) and value.is_integer()):
        value = int(value)
    if type(value) is not int or not NO_SEQ < value < 2**63:
        raise RejectedError(Reason.BAD_SEQ, f"seq is {shown(value)}. Send a whole number of up to 63 bits.")
    return value
