"""The stored form of a rollup's partial aggregates and of its memory, and its observations as messages."""

from collections.abc import Iterator

import msgspec
import numpy as np

from vetowatch.present.clock import to_iso
from vetowatch.rollups.closing import Memory, Observations, label
from vetowatch.rollups.definition import Rollup
from vetowatch.rollups.measures import Entries
from vetowatch.rollups.partial import Partial
from vetowatch.runtime.arrays import STAMP, Records

_NARROW_TYPES = ("<u1", "<u2", "<u4")


class _Column(msgspec.Struct, array_like=True):
    """Its values are `base` plus the numbers in `data`."""

    base: int
    kind: str
    data: bytes


class _Packed(msgspec.Struct):
    buckets: _Column
    names: list[str]
    groups: dict[str, str]
    tables: dict[str, list[_Column]]  # by the measure's label


def pack(partial: Partial) -> bytes:
    tables = {label(measure): list(map(_narrowed, table)) for measure, table in partial.tables.items()}
    return msgspec.msgpack.encode(_Packed(_narrowed(partial.buckets), partial.names, partial.groups, tables))


def unpack(data: bytes, rollup: Rollup) -> Partial:
    """Without the measures that the rollup no longer has."""
    packed, tables = msgspec.msgpack.decode(data, type=_Packed), {}
    for measure in rollup.measures:
        if columns := packed.tables.get(label(measure)):
            tables[measure] = Entries(*map(_widened, columns, ("i8", "i8", "i8", "f8", "f8")))
    return Partial(_widened(packed.buckets, "i8"), packed.names, packed.groups, tables)


def pack_memory(memory: Memory) -> bytes:
    return msgspec.msgpack.encode(memory)


def unpack_memory(data: bytes | None) -> Memory:
    return msgspec.msgpack.decode(data, type=Memory) if data else Memory()


def messages(observations: Observations) -> Iterator[tuple[bytes, bytes]]:
    """Keys and values. The seq is the bucket's start in milliseconds, so no series can take a bucket twice."""
    series, which, regressors, rows = observations
    times = {stamp: (to_iso(stamp), round(1000 * stamp)) for stamp in np.unique(rows[:, STAMP]).tolist()}
    for at, (stamp, y, *x) in zip(which.tolist(), rows.tolist(), strict=True):
        ts, seq = times[stamp]
        message = {"y": y, "x": dict(zip(regressors, x, strict=True)), "ts": ts, "seq": seq}
        yield series[at].encode(), msgspec.json.encode(message)


def _narrowed(column: Records) -> _Column:
    """Most columns hold a small range of whole numbers."""
    if len(column) and np.abs(column, dtype=float).max() < 2**52:
        base = int(column.min())
        for kind in _NARROW_TYPES:
            if column.max() - base <= np.iinfo(kind).max:
                narrow = _Column(base, kind, (column - base).astype(kind).tobytes())
                if np.array_equal(_widened(narrow, column.dtype.str), column):
                    return narrow
                break
    return _Column(0, column.dtype.str, column.tobytes())


def _widened(column: _Column, kind: str) -> Records:
    return np.asarray(np.frombuffer(column.data, column.kind).astype(kind) + column.base)
