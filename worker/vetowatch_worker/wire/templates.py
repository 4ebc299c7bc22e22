"""Learn an observation's template: the text between its values, and where each value belongs.

A producer writes the same keys in the same order every time, so the next observation usually fits too.
"""

import numpy as np

from vetowatch.runtime.arrays import Bytes, Record, Records
from vetowatch.runtime.jit import hot
from vetowatch_worker.wire import tokens
from vetowatch_worker.wire.fields import CLOSED, NESTED, NONE
from vetowatch_worker.wire.tokens import (
    CLOSE_ARRAY,
    CLOSE_OBJECT,
    COLON,
    COMMA,
    FAILED,
    OPEN_ARRAY,
    OPEN_OBJECT,
    byte,
    mark,
    spaces,
)

END = -8  # in place of a target, after the last piece
MOST_PIECES = 1_024

# The bytes text[start:stop], then a value for this target. A target of NONE passes over the value.
PIECE = np.dtype([("start", "<i8"), ("stop", "<i8"), ("target", "<i8")])

# What has been met of each field, within one observation.
VISIT = np.dtype([("met", "<i8"), ("closer", "<i8"), ("members", "<i8")])


@hot
def learn(text: Bytes, at: int, highest: int, fields: Records, names: Bytes, visits: Records, pieces: Records) -> bool:
    """Fill `pieces` from the object at `at`. False if it is wrong or unusual, which leaves them useless."""
    for visit in visits:
        visit.met = 0
    count, start, inside = 0, at, 0
    at = _enter(text, at, visits[0]) if byte(text, at) == OPEN_OBJECT else FAILED
    while at != FAILED and inside != NONE and count < len(pieces) - 1:
        if byte(text, at) == visits[inside].closer:
            at, inside = spaces(text, at + 1), fields[inside].parent
            continue
        field, at = _member(text, at, highest, fields, names, fields[inside], visits[inside])
        if field == NONE:
            if fields[inside].others == CLOSED:
                return False
        else:
            if visits[fields[field].role].met:  # which of the two counts is for `observations` to say
                return False
            visits[fields[field].role].met = 1
            if byte(text, at) == tokens.NULL[0]:  # the same as leaving it out
                at = spaces(text, tokens.literal(text, at, tokens.NULL))
                continue
            if fields[field].target == NESTED:
                at, inside = _enter(text, at, visits[field]), field
                continue
        _note(pieces[count], start, at, fields[inside].others if field == NONE else fields[field].target)
        at = start = tokens.anything(text, at, highest)
        count += 1
    _note(pieces[count], start, at, END)
    return at != FAILED and inside == NONE


@hot
def _note(piece: Record, start: int, stop: int, target: int) -> None:
    piece.start, piece.stop, piece.target = start, stop, target


@hot
def _enter(text: Bytes, at: int, visit: Record) -> int:
    is_array = byte(text, at) == OPEN_ARRAY
    visit.closer, visit.members = CLOSE_ARRAY if is_array else CLOSE_OBJECT, 0
    return mark(text, at, OPEN_ARRAY if is_array else OPEN_OBJECT)


@hot
def _member(
    text: Bytes, at: int, highest: int, fields: Records, names: Bytes, holder: Record, visit: Record
) -> tuple[int, int]:
    """The next member of an object or array: its row in `fields` or NONE, and the position of its value."""
    position = visit.members
    visit.members += 1
    at = mark(text, at, COMMA) if position else at
    for field in range(holder.members_at, holder.members_end):
        if visit.closer == CLOSE_ARRAY:
            if fields[field].position == position:
                return field, at
        else:
            end = tokens.excerpt(text, at, names, fields[field].name_at, fields[field].name_end)
            if end != FAILED:
                return field, mark(text, spaces(text, end), COLON)
    return NONE, at if visit.closer == CLOSE_ARRAY else mark(text, tokens.plain_string(text, at, highest), COLON)
