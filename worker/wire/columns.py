"""The fast way to decode: many plain records straight into arrays, with no Python object for any value.

It takes only what `observations` would take, with the same result, and a fuzz test holds it to that.
Whatever is wrong or merely unusual it leaves, to be decoded there.
"""

import json
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from vetowatch.arrays import Bytes, Floats, Ints
from vetowatch.engine.layout import LARGEST, STAMP, X, Y
from vetowatch.inputs import positional_names
from worker.clock import EARLIEST, LATEST, MILLISECONDS_FROM
from worker.wire import tokens
from worker.wire.limits import MAX_RECORD_BYTES, NO_SEQ, RejectedError, check_regressors
from worker.wire.observations import FRAME_BYTES
from worker.wire.tokens import (
    CLOSE_ARRAY,
    CLOSE_OBJECT,
    COLON,
    COMMA,
    FAILED,
    OPEN_ARRAY,
    OPEN_OBJECT,
    QUOTE,
    byte,
    hot,
    literal,
    mark,
    spaces,
)

_Y, _X, _TS, _SEQ = (np.frombuffer(name, np.uint8) for name in (b'"y"', b'"x"', b'"ts"', b'"seq"'))


class _Glance(msgspec.Struct, gc=False):
    x: dict[str, msgspec.Raw] | tuple[msgspec.Raw, ...] = ()


_GLANCE = msgspec.json.Decoder(_Glance | list[_Glance])


class Columns(NamedTuple):
    rows: Floats  # (stamp, y, *x); a stamp is NaN if the observation has no ts
    seqs: Ints
    records: Ints  # which value each row came from
    left: Ints  # the values that gave no rows


class _Names(NamedTuple):
    """The series' regressors as they look in JSON, quotes included."""

    text: Bytes
    bounds: Ints
    positional: bool


def decode_columns(values: Sequence[bytes | None], regressors: tuple[str, ...]) -> Columns:
    present = [value or b"" for value in values] if None in values else values
    joined = b"\0".join([b"", *present, b""])  # type: ignore[list-item]
    text, lengths = np.frombuffer(joined, np.uint8), np.fromiter(map(len, present), np.int64, len(values))  # type: ignore[arg-type]
    most = len(text) // (7 + 2 * len(regressors)) + 2  # no observation is shorter than that
    rows, seqs, records = np.empty((most, X + len(regressors))), np.empty(most, np.int64), np.empty(most, np.int64)
    taken = np.zeros(len(values), bool)
    count = _records(text, lengths, _highest_byte(joined), *_names(regressors), rows, seqs, records, taken)
    return Columns(rows[:count], seqs[:count], records[:count], np.flatnonzero(~taken))


def apparent_regressors(value: bytes | None) -> tuple[str, ...] | None:
    """Those of the value's first observation, at a glance. None if they are unclear or not allowed."""
    try:
        found = _GLANCE.decode((value or b"")[FRAME_BYTES if value and not value[0] else 0 :])
        x = (found[0] if isinstance(found, list) else found).x
        names = tuple(x) if isinstance(x, dict) else positional_names(len(x))
        check_regressors(names)
    except (ValueError, IndexError, RecursionError, RejectedError):
        return None
    return names


def _highest_byte(text: bytes) -> int:
    """If any of the values is not UTF-8, only those in ASCII are taken."""
    try:
        return 255 if text.isascii() or text.decode() else 127
    except UnicodeDecodeError:
        return 127


@lru_cache(maxsize=1024)
def _names(regressors: tuple[str, ...]) -> _Names:
    quoted = [json.dumps(name, ensure_ascii=False).encode() for name in regressors]
    bounds = np.cumsum([0, *map(len, quoted)])
    return _Names(np.frombuffer(b"".join(quoted), np.uint8), bounds, regressors == positional_names(len(regressors)))


@hot
def _records(
    text: Bytes,
    lengths: Ints,
    highest: int,
    names: Bytes,
    bounds: Ints,
    positional: bool,
    rows: Floats,
    seqs: Ints,
    records: Ints,
    taken: NDArray[np.bool],
) -> int:
    count, start = 0, 1
    for record, length in enumerate(lengths):
        before = count
        at = spaces(text, start + FRAME_BYTES if byte(text, start) == 0 and length > FRAME_BYTES else start)
        in_array = byte(text, at) == OPEN_ARRAY
        at = spaces(text, at + in_array)
        while True:
            at, seqs[count] = _observation(text, at, highest, names, bounds, positional, rows[count])
            records[count] = record
            count += 1
            if not in_array or byte(text, at) != COMMA:
                break
            at = mark(text, at, COMMA)
        at = mark(text, at, CLOSE_ARRAY) if in_array else at
        taken[record] = at == start + length and length <= MAX_RECORD_BYTES
        count = count if taken[record] else before
        start += length + 1
    return count


@hot
def _observation(
    text: Bytes, at: int, highest: int, names: Bytes, bounds: Ints, positional: bool, row: Floats
) -> tuple[int, int]:
    """Fills `row`. Returns the position after the object, and its seq."""
    for j in range(len(row)):
        row[j] = np.nan
    seq, has_x = NO_SEQ, False
    at = mark(text, at, OPEN_OBJECT)
    while at != FAILED:
        value = _colon(text, tokens.string(text, at, highest))
        if literal(text, at, _Y) != FAILED:
            row[Y], at = _value(text, value)
        elif literal(text, at, _X) != FAILED:
            at, has_x = FAILED if has_x else _regressors(text, value, names, bounds, positional, row), True
        elif literal(text, at, _TS) != FAILED:
            row[STAMP], at = _time(text, value)
        elif literal(text, at, _SEQ) != FAILED:
            seq, at = tokens.integer(text, value)
        else:
            at = tokens.anything(text, value, highest)
        at = spaces(text, at)
        if byte(text, at) != COMMA:
            break
        at = mark(text, at, COMMA)
    for j in range(Y, len(row)):
        if not abs(row[j]) <= LARGEST:  # or it is missing
            return FAILED, seq
    return mark(text, at, CLOSE_OBJECT), seq


@hot
def _regressors(text: Bytes, at: int, names: Bytes, bounds: Ints, positional: bool, row: Floats) -> int:
    """Reads as many as the series has, so one that is repeated leaves another missing."""
    width, in_array = len(bounds) - 1, positional and byte(text, at) == OPEN_ARRAY
    at = mark(text, at, OPEN_ARRAY if in_array else OPEN_OBJECT)
    for place in range(width):
        at, j = mark(text, at, COMMA) if place else at, place
        if not in_array:
            while literal(text, at, names[bounds[j] : bounds[j + 1]]) == FAILED:
                j = (j + 1) % width
                if j == place:
                    return FAILED
            at = _colon(text, at + bounds[j + 1] - bounds[j])
        row[X + j], at = _value(text, at)
        at = spaces(text, at)
    return mark(text, at, CLOSE_ARRAY if in_array else CLOSE_OBJECT)


@hot
def _colon(text: Bytes, at: int) -> int:
    return mark(text, spaces(text, at), COLON)


@hot
def _value(text: Bytes, at: int) -> tuple[float, int]:
    """A number, bare or in quotes."""
    quoted = byte(text, at) == QUOTE
    value, at = tokens.number(text, at + quoted)
    return value, mark(text, at, QUOTE) if quoted else at


@hot
def _time(text: Bytes, at: int) -> tuple[float, int]:
    if byte(text, at) == QUOTE:
        return tokens.iso_time(text, at)
    seconds, at = tokens.number(text, at)
    seconds = seconds / 1000 if abs(seconds) >= MILLISECONDS_FROM else seconds
    return seconds, at if EARLIEST <= seconds <= LATEST else FAILED
