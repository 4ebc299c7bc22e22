"""The fast way to decode: many plain records straight into arrays, with no Python object for any value.

It takes only what `observations` would take, with the same result, and fuzz tests hold it to that.
Whatever is wrong or merely unusual it leaves, to be decoded there.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from vetowatch.present.clock import EARLIEST, LATEST
from vetowatch.runtime.arrays import LARGEST, STAMP, Bytes, Floats, Ints, Records, X, Y, int_array
from vetowatch.runtime.jit import hot
from vetowatch_store.limits import FRAME_BYTES, MAX_RECORD_BYTES, NO_SEQ
from vetowatch_worker.wire import tokens
from vetowatch_worker.wire.fields import NONE, SEQ, Fields
from vetowatch_worker.wire.templates import END, MOST_PIECES, PIECE, VISIT, learn
from vetowatch_worker.wire.tokens import (
    BACKSLASH,
    CLOSE_ARRAY,
    COMMA,
    FAILED,
    OPEN_ARRAY,
    OPEN_OBJECT,
    QUOTE,
    byte,
    mark,
    spaces,
)
from vetowatch_worker.wire.values import epoch_seconds

_epoch_seconds = hot(epoch_seconds)


class Columns(NamedTuple):
    rows: Floats  # (stamp, y, *x); a stamp is NaN if the observation has no ts
    seqs: Ints
    records: Ints  # which of the picked values each row came from
    taken: NDArray[np.bool]  # for each picked value, whether it gave rows


class Scanner:
    """Holds many records' values as one text, with a NUL on either side of each. A tombstone counts as empty."""

    def __init__(self, values: Sequence[Any]) -> None:
        try:
            self.data = b"\0".join([b"", *values, b""])
        except TypeError:
            values = [value or b"" for value in values]
            self.data = b"\0".join([b"", *values, b""])
        self.text, self.lengths = np.frombuffer(self.data, np.uint8), int_array(map(len, values), len(values)).copy()
        self.ends = (self.lengths + 1).cumsum()
        self.highest = _highest_byte(self.data)

    def columns(self, picked: Ints, fields: Fields, own: Sequence[tuple[str, ...]] = ()) -> Columns:
        """Decode the values at these positions, in this order.

        `own` may give each value names for its regressors, in place of those in `fields`.
        """
        own_at = len(fields.names) if own else NONE
        if own:  # the scan points the table at one value's names after another
            names = fields.names.tobytes() + msgspec.json.encode(own)
            fields = fields._replace(table=fields.table.copy(), names=np.frombuffer(names, np.uint8))
        lengths, ends = self.lengths[picked], self.ends[picked]
        most = lengths.sum() // (2 + 2 * fields.width) + len(picked) + 2  # no object is shorter than that
        rows, seqs, records = np.empty((most, fields.width)), np.empty(most, np.int64), np.empty(most, np.int64)
        taken, scratch = np.zeros(len(picked), bool), (np.zeros(len(fields.table), VISIT), np.empty(MOST_PIECES, PIECE))
        text, table = (self.text, self.highest, lengths, ends), (fields.table, fields.names, fields.may_be_bare, own_at)
        count = _records(*text, *table, *scratch, rows, seqs, records, taken)
        return Columns(rows[:count], seqs[:count], records[:count], taken)


def _highest_byte(text: bytes) -> int:
    """If any of the values is not UTF-8, only those in ASCII are taken."""
    try:
        return 255 if text.isascii() or text.decode() else 127
    except UnicodeDecodeError:
        return 127


@hot
def _records(
    text: Bytes,
    highest: int,
    lengths: Ints,
    ends: Ints,
    fields: Records,
    names: Bytes,
    may_be_bare: bool,
    own_at: int,
    visits: Records,
    pieces: Records,
    rows: Floats,
    seqs: Ints,
    records: Ints,
    taken: NDArray[np.bool],
) -> int:
    count, has_template = 0, False
    for record, length in enumerate(lengths):
        if own_at != NONE:
            own_at, has_template = _rename_regressors(fields, names, own_at, rows.shape[1]), False
        before, at = count, opening(text, ends[record], length)
        in_array = byte(text, at) == OPEN_ARRAY
        at = spaces(text, at + in_array)
        while True:
            end, seq = _observation(text, at, highest, pieces, rows[count]) if has_template else (FAILED, NO_SEQ)
            if end == FAILED and may_be_bare and not in_array and byte(text, at) != OPEN_OBJECT:
                end, seq = _bare(text, at, rows[count]), NO_SEQ
            elif end == FAILED:
                has_template = learn(text, at, highest, fields, names, visits, pieces)
                end, seq = _observation(text, at, highest, pieces, rows[count]) if has_template else (FAILED, NO_SEQ)
            at, seqs[count], records[count] = end, seq, record
            count += 1
            if not in_array or byte(text, at) != COMMA:
                break
            at = mark(text, at, COMMA)
        at = mark(text, at, CLOSE_ARRAY) if in_array else at
        taken[record] = at == ends[record] and length <= MAX_RECORD_BYTES
        count = count if taken[record] else before
    return count


@hot
def _rename_regressors(fields: Records, names: Bytes, at: int, width: int) -> int:
    """Give each the next of the JSON strings from `at` on. Returns the position after the last."""
    for column in range(X, width):
        while names[at] != QUOTE:
            at += 1
        start, at = at, at + 1
        while names[at] != QUOTE:
            at += 2 if names[at] == BACKSLASH else 1
        at += 1
        for field in fields:  # a dotted path to x has several spellings
            if field.target == column:
                field.name_at, field.name_end = start, at
    return at


@hot
def opening(text: Bytes, end: int, length: int) -> int:
    """Where the JSON of the value that ends here begins."""
    start = end - length
    return spaces(text, start + FRAME_BYTES if byte(text, start) == 0 and length > FRAME_BYTES else start)


@hot
def _observation(text: Bytes, at: int, highest: int, pieces: Records, row: Floats) -> tuple[int, int]:
    """Fill `row`, if the text fits the template. Returns the position after the object, and its seq."""
    for j in range(len(row)):
        row[j] = np.nan
    seq = NO_SEQ
    for piece in pieces:
        at = tokens.excerpt(text, at, text, piece.start, piece.stop)
        if at == FAILED or piece.target == END:
            break
        if piece.target >= Y:
            row[piece.target], at = read_value(text, at, piece.target >= X)
        elif piece.target == STAMP:
            row[STAMP], at = read_time(text, at)
        elif piece.target == SEQ:
            seq, at = tokens.integer(text, at)
        else:
            at = tokens.anything(text, at, highest)
        at = spaces(text, at)
    for j in range(Y, len(row)):
        if not abs(row[j]) <= LARGEST:  # or it is missing
            return FAILED, seq
    return spaces(text, at), seq


@hot
def _bare(text: Bytes, at: int, row: Floats) -> int:
    row[STAMP] = np.nan
    row[Y], at = read_value(text, at, False)
    return spaces(text, at) if abs(row[Y]) <= LARGEST else FAILED


@hot
def read_value(text: Bytes, at: int, may_be_boolean: bool) -> tuple[float, int]:
    """A number, bare or in quotes."""
    if may_be_boolean and byte(text, at) > OPEN_ARRAY:
        return 1.0 if byte(text, at) == tokens.TRUE[0] else 0.0, tokens.boolean(text, at)
    quoted = byte(text, at) == QUOTE
    value, at = tokens.number(text, at + quoted, True)
    return value, mark(text, at, QUOTE) if quoted else at


@hot
def read_time(text: Bytes, at: int) -> tuple[float, int]:
    if byte(text, at) == QUOTE:
        return tokens.iso_time(text, at)
    count, at = tokens.number(text, at, True)
    seconds = _epoch_seconds(count)
    return seconds, at if EARLIEST <= seconds <= LATEST else FAILED
