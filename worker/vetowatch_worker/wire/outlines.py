"""The fast way to decode records that name their own series.

The compiled code knows nothing of names. It lifts the numbers out of each record, and leaves an *outline*: the same
JSON with what names the series, a serial number in place of each y, and nothing that changes from one time to the next.

    {"fields":{"idle":97.5,"state":"up"},"tags":{"host":"a"},"timestamp":1769860800}
    {"fields":{"idle":1001,"state":null},"tags":{"host":"a"},"timestamp":0}

The careful decoder reads each outline once, which tells whose series each number is. So both ways agree on names.
"""

from collections.abc import Callable, Sequence
from itertools import chain, compress, repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vetowatch.runtime.arrays import LARGEST, STAMP, Bytes, Floats, Ints, Records, X, Y
from vetowatch.runtime.jit import hot
from vetowatch_store.limits import MAX_RECORD_BYTES, NO_SEQ
from vetowatch_store.settings import InputSettings
from vetowatch_worker.wire import tokens
from vetowatch_worker.wire.fields import NAME, RECORDS, SEQ, WILD, Fields, fields_for, outer_fields_for
from vetowatch_worker.wire.names import Namer
from vetowatch_worker.wire.scanner import Columns, Scanner, opening, read_time, read_value
from vetowatch_worker.wire.templates import END, MOST_PIECES, PIECE, VISIT, learn
from vetowatch_worker.wire.tokens import CLOSE_ARRAY, COMMA, FAILED, MINUS, OPEN_ARRAY, ZERO, byte, mark, spaces

_FIRST_SERIAL = 1_001  # so that all have four digits
REMEMBERED_BYTES = 256_000_000  # at most
_ENTRY_BYTES, _NAME_BYTES = 250, 50  # what Python adds to each

_Outline = tuple[bytes | None, bytes, int, tuple[str, ...]]  # the key, the text, how many numbers, the regressors
_SeriesOf = Callable[[bytes | None, bytes, tuple[str, ...]], dict[float, str] | None]

_ITEM = np.dtype([("record", "<i8"), ("count", "<i8"), ("seq", "<i8")])


class _Level(NamedTuple):
    """The table and scratch space for one level of a value: a record, or what is around `records`."""

    fields: Records
    names: Bytes
    visits: Records
    pieces: Records

    @classmethod
    def of(cls, fields: Fields) -> "_Level":
        return cls(fields.table, fields.names, np.zeros(len(fields.table), VISIT), np.empty(MOST_PIECES, PIECE))


class _Output(NamedTuple):
    ys: Floats
    items: Records
    shared: Floats  # for each item, a row without its y
    outlines: Bytes  # each ends in a NUL


class Outliner(dict[_Outline, tuple[bytes, ...] | None]):
    """Remembers, for each outline, the name of each number's series: empty for a number that is not monitored."""

    def __init__(self, source: InputSettings, namer: Namer, series_of: _SeriesOf) -> None:
        self.most_bytes = REMEMBERED_BYTES
        self._source, self._namer, self._series_of, self._size = source, namer, series_of, 0

    def columns(
        self, scanner: Scanner, keys: Sequence[bytes | None], regressors: tuple[str, ...]
    ) -> tuple[Columns, list[bytes]] | None:
        """Rows, and the name of each one's series. None if the mapping is too odd for this way."""
        if not (scanned := self._scan(scanner, regressors)):
            return None
        (ys, items, shared, outlines), taken = scanned
        records, counts = items["record"], items["count"]
        own_keys = map(keys.__getitem__, records.tolist()) if self._namer.uses_key else repeat(None)
        texts = outlines.tobytes().split(b"\0")
        found = list(map(self.__getitem__, zip(own_keys, texts, counts.tolist(), repeat(regressors), strict=False)))
        if None in found:
            taken[records[[names is None for names in found]]] = False
            found = [
                names if names and is_taken else (b"",) * count
                for names, is_taken, count in zip(found, taken[records].tolist(), counts.tolist(), strict=True)
            ]
        names: list[bytes] = list(chain.from_iterable(found))  # type: ignore[arg-type]
        of_item = np.arange(len(items)).repeat(counts)
        if not all(names):
            kept = np.fromiter(map(bool, names), bool, len(names))
            names, ys, of_item = list(compress(names, names)), ys[kept], of_item[kept]
        rows = shared.take(of_item, axis=0)
        rows[:, Y] = ys
        return Columns(rows, items["seq"][of_item], records[of_item], taken), names

    def __missing__(self, outline: _Outline) -> tuple[bytes, ...] | None:
        key, text, count, regressors = outline
        series, names = self._series_of(key, text, regressors), None
        if series is not None:
            names = tuple(series.pop(_FIRST_SERIAL + n, "").encode() for n in range(count))
        if self._size > self.most_bytes:
            self.clear()
            self._size = 0
        self._size += _ENTRY_BYTES + len(key or b"") + len(text) + sum(_NAME_BYTES + len(name) for name in names or ())
        self[outline] = None if series else names  # one that is left over has a y that the scan did not lift out
        return self[outline]

    def _scan(self, scanner: Scanner, regressors: tuple[str, ...]) -> tuple[_Output, NDArray[np.bool]] | None:
        source, paths, size = self._source, self._namer.paths, len(scanner.text)
        own = fields_for(source, regressors, paths)
        outer = outer_fields_for(source, regressors, paths) if source.records else own
        if not (own and outer):
            return None
        most = size // 8 + 2  # items; a value that needs more room than there is goes the careful way
        out = _Output(
            np.empty(size // 2), np.empty(most, _ITEM), np.empty((most, own.width)), np.empty(8 * size, np.uint8)
        )
        taken, levels = np.zeros(len(scanner.lengths), bool), (_Level.of(own), _Level.of(outer))
        text = (scanner.text, scanner.highest, scanner.lengths, scanner.ends)
        ys, items, written = _values(*text, *levels, bool(source.records), out, taken)
        return _Output(out.ys[:ys], out.items[:items], out.shared[:items], out.outlines[:written]), taken


@hot
def _values(
    text: Bytes,
    highest: int,
    lengths: Ints,
    ends: Ints,
    own: _Level,
    outer: _Level,
    has_outer: bool,
    out: _Output,
    taken: NDArray[np.bool],
) -> tuple[int, int, int]:
    """Returns how many numbers, items and bytes of outlines there are."""
    ys = items = written = 0
    defaults = out.shared[-1]
    for record, length in enumerate(lengths):
        before, at = (ys, items, written), opening(text, ends[record], length)
        for j in range(len(defaults)):
            defaults[j] = np.nan
        end, gap = FAILED, 0
        if has_outer:
            at, end, gap = _around(text, at, highest, outer, defaults)
        in_array = byte(text, at) == OPEN_ARRAY
        at = spaces(text, at + in_array)
        while at != FAILED:
            if items == len(out.items) - 1 or not _learn(text, at, highest, own):
                at = FAILED
                break
            item, row = out.items[items], out.shared[items]
            for j in range(len(row)):
                row[j] = defaults[j]
            at, item.count, item.seq = _lift(text, own.pieces, row, out.ys[ys:])
            if has_outer:
                written = _outline(text, outer.pieces, 0, gap, out.outlines, written)
            written = _outline(text, own.pieces, 0, MOST_PIECES, out.outlines, written)
            if has_outer:
                written = _outline(text, outer.pieces, gap + 1, MOST_PIECES, out.outlines, written)
            written = _copy(text, 0, 1, out.outlines, written)
            item.record, ys, items = record, ys + item.count, items + 1
            if not in_array or byte(text, at) != COMMA:
                break
            at = mark(text, at, COMMA)
        at = mark(text, at, CLOSE_ARRAY) if in_array else at
        at = end if has_outer and at != FAILED else at
        taken[record] = at == ends[record] and length <= MAX_RECORD_BYTES and written < len(out.outlines)
        if not taken[record]:
            ys, items, written = before
    return ys, items, written


@hot
def _learn(text: Bytes, at: int, highest: int, level: _Level) -> bool:
    return learn(text, at, highest, level.fields, level.names, level.visits, level.pieces)


@hot
def _around(text: Bytes, at: int, highest: int, outer: _Level, row: Floats) -> tuple[int, int, int]:
    """Read what is around `records` into `row`. Returns where they begin, where the value ends, and their piece."""
    if _learn(text, at, highest, outer):
        end = _lift(text, outer.pieces, row, row[:0])[0]
        for gap, piece in enumerate(outer.pieces):
            if piece.target == RECORDS:
                return piece.stop, end, gap
            if piece.target == END:
                break
    return FAILED, FAILED, 0


@hot
def _lift(text: Bytes, pieces: Records, row: Floats, ys: Floats) -> tuple[int, int, int]:
    """Read the values of the object that was just learnt. Returns the position after it, how many ys, and its seq."""
    count, seq = 0, NO_SEQ
    for i, piece in enumerate(pieces):
        if piece.target == END:
            return spaces(text, piece.stop), count, seq
        number = 0.0
        if _is_y(text, piece.stop, piece.target):
            number, at = read_value(text, piece.stop, False)
            ys[count] = number
            count += 1
        elif piece.target >= X:
            number, at = read_value(text, piece.stop, True)
            row[piece.target] = number
        elif piece.target == STAMP:
            row[STAMP], at = read_time(text, piece.stop)
        elif piece.target == SEQ:
            seq, at = tokens.integer(text, piece.stop)
        else:
            continue
        if spaces(text, at) != pieces[i + 1].start or not abs(number) <= LARGEST:
            break
    return FAILED, count, seq


@hot
def _is_y(text: Bytes, at: int, target: int) -> bool:
    return bool(target == Y or (target == WILD and (byte(text, at) == MINUS or ZERO <= byte(text, at) <= ZERO + 9)))


@hot
def _outline(text: Bytes, pieces: Records, first: int, gap: int, out: Bytes, written: int) -> int:
    """Write the pieces from `first` on, up to the value of piece `gap` or to their end."""
    serial = _FIRST_SERIAL
    for i in range(first, len(pieces)):
        piece = pieces[i]
        written = _copy(text, piece.start, piece.stop, out, written)
        if piece.target == END or i == gap:
            break
        if piece.target == NAME:
            written = _copy(text, piece.stop, pieces[i + 1].start, out, written)
        elif _is_y(text, piece.stop, piece.target):
            for place in (1_000, 100, 10, 1):
                written = _put(ZERO + serial // place % 10, out, written)
            serial += 1
        elif piece.target >= STAMP or piece.target == SEQ:
            written = _put(ZERO, out, written)
        else:
            written = _copy(tokens.NULL, 0, len(tokens.NULL), out, written)
    return written


@hot
def _copy(text: Bytes, start: int, stop: int, out: Bytes, written: int) -> int:
    """Once `out` is full, this and `_put` return its length."""
    if written + stop - start > len(out):
        return len(out)
    for i in range(stop - start):
        out[np.uintp(written + i)] = byte(text, start + i)
    return written + stop - start


@hot
def _put(value: int, out: Bytes, written: int) -> int:
    if written == len(out):
        return written
    out[written] = value
    return written + 1
