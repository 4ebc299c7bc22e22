"""Compiled readers of plain JSON tokens, for `scanner`, `outlines` and `templates`.

Each takes a position in `text` and returns the position after its token, or FAILED if the token is wrong
or merely unusual. `text` begins and ends with a NUL, which no token may hold. So no reader runs off its
end, and since FAILED is the position of the first, one failure makes the readers that follow fail too.
"""

from typing import Any

import numpy as np
from numba import types

from vetowatch.runtime.arrays import Bytes
from vetowatch.runtime.jit import hot
from vetowatch_store.limits import MAX_DEPTH
from vetowatch_worker.wire.fields import LONGEST_PATH

FAILED = 0

QUOTE, COMMA, COLON, MINUS, PLUS, POINT, ZERO, BACKSLASH = b'",:-+.0\\'
OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY = b"{}[]"
_SPACE, _A, _D, _E, _F, _U, _BEFORE_TIME, _UTC = b" adefuTZ"  # `ord` would have Numba compile its strings
NULL, TRUE, _FALSE = (np.frombuffer(word, np.uint8) for word in (b"null", b"true", b"false"))
_ESCAPES = tuple(b'"\\/bfnrt')
_DEEPEST = MAX_DEPTH - LONGEST_PATH - 3  # of a value that is passed over, wherever it lies
_POWERS = np.array([float(10**n) for n in range(23)])  # the powers of ten that a float holds exactly
_DAYS_BEFORE = np.array([0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365])

_strtod: Any = types.ExternalFunction("strtod", types.float64(types.uintp, types.uintp))


@hot
def byte(text: Bytes, at: int) -> Any:
    return text[np.uintp(at)]  # unsigned, which spares the test for a negative index


@hot
def spaces(text: Bytes, at: int) -> int:
    while byte(text, at) <= 32 and (
        byte(text, at) == 32 or byte(text, at) == 10 or byte(text, at) == 13 or byte(text, at) == 9
    ):
        at += 1
    return at


@hot
def mark(text: Bytes, at: int, wanted: int) -> int:
    """One punctuation mark, and the spaces after it."""
    return spaces(text, at + 1) if byte(text, at) == wanted else FAILED


@hot
def excerpt(text: Bytes, at: int, words: Bytes, start: int, end: int) -> int:
    """The bytes `words[start:end]`."""
    for i in range(start, end):
        if byte(text, at + i - start) != byte(words, i):
            return FAILED
    return at + end - start


@hot
def literal(text: Bytes, at: int, word: Bytes) -> int:
    return excerpt(text, at, word, 0, len(word))


@hot
def boolean(text: Bytes, at: int) -> int:
    return max(literal(text, at, TRUE), literal(text, at, _FALSE))


@hot
def digits(text: Bytes, at: int) -> tuple[int, int]:
    """Their value, which overflows after 18 of them, and the position after them."""
    value = 0
    while ZERO <= byte(text, at) <= ZERO + 9:
        value = 10 * value + (byte(text, at) - ZERO)
        at += 1
    return value, at


@hot
def integer(text: Bytes, at: int) -> tuple[int, int]:
    value, end = digits(text, at)
    return value, end if 0 < end - at <= 18 and (byte(text, at) != ZERO or end - at == 1) else FAILED


@hot
def number(text: Bytes, start: int, is_wanted: bool) -> tuple[float, int]:
    """Its value may be wrong unless it `is_wanted`."""
    first = start + (byte(text, start) == MINUS)
    whole, at = digits(text, first)
    if at == first or (byte(text, first) == ZERO and at - first > 1):
        return 0.0, FAILED
    length, places, fraction = at - first, 0, 0
    if byte(text, at) == POINT:
        fraction, end = digits(text, at + 1)
        if end == at + 1:
            return 0.0, FAILED
        places, at = end - at - 1, end
    if byte(text, at) | 32 == _E:
        exponent = at + 1 + (byte(text, at + 1) == MINUS or byte(text, at + 1) == PLUS)
        at = digits(text, exponent)[1]
        if at == exponent:
            return 0.0, FAILED
    elif length + places <= 15:  # one division of exact floats, so correctly rounded (Clinger 1990)
        size = (whole * _POWERS[places] + fraction) / _POWERS[places]
        return (-size if first > start else size), at
    return _strtod(text.ctypes.data + np.uintp(start), 0) if is_wanted else 0.0, at


@hot
def plain_string(text: Bytes, at: int, highest: int) -> int:
    """One without escapes, which therefore cannot be another spelling of a name."""
    return mark(text, _plain(text, at + 1, highest), QUOTE) if byte(text, at) == QUOTE else FAILED


@hot
def string(text: Bytes, at: int, highest: int) -> int:
    if byte(text, at) != QUOTE:
        return FAILED
    at = _plain(text, at + 1, highest)
    while byte(text, at) == BACKSLASH:
        at = _plain(text, _escape(text, at + 1), highest)
    return mark(text, at, QUOTE)


@hot
def _plain(text: Bytes, at: int, highest: int) -> int:
    """Stops at a quote, a backslash, a control character or a byte above `highest`."""
    while 32 <= byte(text, at) <= highest and byte(text, at) != QUOTE and byte(text, at) != BACKSLASH:
        at += 1
    return at


@hot
def _escape(text: Bytes, at: int) -> int:
    """What follows a backslash. Codes from D000 to DFFF fail, as they may be broken surrogates."""
    if byte(text, at) != _U:
        return at + 1 if byte(text, at) in _ESCAPES else FAILED
    for i in range(1, 5):
        if not (ZERO <= byte(text, at + i) <= ZERO + 9 or _A <= byte(text, at + i) | 32 <= _F):
            return FAILED
    return FAILED if byte(text, at + 1) | 32 == _D else at + 5


@hot
def anything(text: Bytes, at: int, highest: int) -> int:
    """Check a value and pass over it."""
    nesting = 1  # a stack of bits above this one: 1 for an object, 0 for an array
    while at != FAILED and nesting < 1 << _DEEPEST:
        if nesting > 1 and nesting & 1:
            at = mark(text, spaces(text, string(text, at, highest)), COLON)
        if byte(text, at) == OPEN_OBJECT or byte(text, at) == OPEN_ARRAY:
            nesting = 2 * nesting + (byte(text, at) == OPEN_OBJECT)
            at = spaces(text, at + 1)
            if byte(text, at) != _closer(nesting):
                continue
        else:
            at = spaces(text, _scalar(text, at, highest))
        while nesting > 1 and byte(text, at) == _closer(nesting):
            nesting, at = nesting >> 1, spaces(text, at + 1)
        if nesting == 1:
            return at
        at = mark(text, at, COMMA)
    return FAILED


@hot
def _closer(nesting: int) -> int:
    return CLOSE_OBJECT if nesting & 1 else CLOSE_ARRAY


@hot
def _scalar(text: Bytes, at: int, highest: int) -> int:
    if byte(text, at) == QUOTE:
        return string(text, at, highest)
    return max(number(text, at, False)[1], literal(text, at, NULL), boolean(text, at))


@hot
def iso_time(text: Bytes, at: int) -> tuple[float, int]:
    """A quoted YYYY-MM-DDThh:mm:ss[.f][Z|±hh:mm] as seconds since 1970, to the microsecond."""
    year, at = _field(text, at, QUOTE, 4, 1700, 2200)  # further out, a float cannot hold every microsecond
    month, at = _field(text, at, MINUS, 2, 1, 12)
    if at == FAILED:
        return 0.0, FAILED
    leap = year % 4 == 0 and (year % 100 != 0 or year == 2000)
    day, at = _field(text, at, MINUS, 2, 1, _DAYS_BEFORE[month] - _DAYS_BEFORE[month - 1] + (leap and month == 2))
    hour, at = _field(text, at, _SPACE if byte(text, at) == _SPACE else _BEFORE_TIME, 2, 0, 23)
    minute, at = _field(text, at, COLON, 2, 0, 59)
    second, at = _field(text, at, COLON, 2, 0, 59)
    micros = 0
    if byte(text, at) == POINT:
        fraction, end = digits(text, at + 1)
        places = end - at - 1
        if not 1 <= places <= 9:
            return 0.0, FAILED
        micros, at = fraction * 10 ** (9 - places) // 1000, end
    if byte(text, at) == _UTC:
        at += 1
    elif byte(text, at) == PLUS or byte(text, at) == MINUS:
        sign = 1 if byte(text, at) == PLUS else -1
        hours, at = _field(text, at, byte(text, at), 2, 0, 23)
        minutes, at = _field(text, at, COLON, 2, 0, 59)
        minute -= sign * (60 * hours + minutes)
    leap_days = (year - 1) // 4 - (year - 1) // 100 + (year - 1) // 400 - 477 + (leap and month > 2)
    days = 365 * (year - 1970) + leap_days + _DAYS_BEFORE[month - 1] + day - 1
    return ((((days * 24 + hour) * 60 + minute) * 60 + second) * 1_000_000 + micros) / 1e6, mark(text, at, QUOTE)


@hot
def _field(text: Bytes, at: int, before: int, length: int, low: int, high: int) -> tuple[int, int]:
    if byte(text, at) != before:
        return 0, FAILED
    value = 0
    for i in range(1, length + 1):
        if not ZERO <= byte(text, at + i) <= ZERO + 9:
            return 0, FAILED
        value = 10 * value + (byte(text, at + i) - ZERO)
    return value, at + length + 1 if low <= value <= high else FAILED
