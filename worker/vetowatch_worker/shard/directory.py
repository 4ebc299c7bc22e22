"""Look up many series' names at once, in a compiled hash table. A dict takes three times as long."""

import secrets
from collections.abc import Sequence

import numpy as np

from vetowatch.runtime.arrays import Bytes, Ints, Records
from vetowatch.runtime.jit import hot
from vetowatch.runtime.prefetch import fetch
from vetowatch_worker.wire.joined import Joined

_ENTRY = np.dtype([("start", "<u4"), ("length", "<u4"), ("handle", "<i8")])  # free while its length is 0
_SEED = secrets.randbits(63)  # so that no set of names collides everywhere


class Directory:
    """A copy of `handles`, whose owner must report each name that it changes."""

    def __init__(self, handles: dict[bytes, int]) -> None:
        self._handles = handles
        self._changed: list[bytes] = []
        self._table, self._names = np.zeros(1, _ENTRY), np.zeros(0, np.uint8)
        self._entries = self._bytes = 0  # in use, at most

    def note(self, name: bytes) -> None:
        self._changed.append(name)
        if len(self._changed) > 10_000:  # not every format asks for names
            self._update()

    def find(self, names: Sequence[bytes | None]) -> Ints:
        """Their handles; −1 for those that are unknown."""
        if self._changed:
            self._update()
        wanted, handles = Joined(names), np.empty(len(names), np.int64)
        _find(self._table, self._names, _SEED, wanted.text, wanted.lengths, wanted.ends, handles)
        return handles

    def _update(self) -> None:
        names, self._changed = self._changed, []
        new = Joined(names)
        if 2 * (self._entries + len(names)) > len(self._table) or self._bytes + len(new.text) > len(self._names):
            new = Joined(names := list(self._handles))  # which also drops the names that have gone
            self._table = np.zeros(2 << (len(names) * 3 // 2).bit_length(), _ENTRY)
            self._names, self._entries, self._bytes = np.zeros(2 * len(new.text), np.uint8), 0, 0
        self._names[self._bytes : self._bytes + len(new.text)] = new.text
        handles = np.array([self._handles.get(name, -1) for name in names], np.int64)
        _enter(self._table, self._names, _SEED, new.lengths, new.ends + self._bytes, handles)
        self._entries, self._bytes = self._entries + len(names), self._bytes + len(new.text)


@hot
def _find(table: Records, names: Bytes, seed: int, text: Bytes, lengths: Ints, ends: Ints, handles: Ints) -> None:
    for i, length in enumerate(lengths):  # the monitors have pushed the table out of the cache since the last call
        handles[i] = _home(table, seed, text, ends[i] - length, length)
        fetch(table, handles[i], 1)
    for i, length in enumerate(lengths):
        entry = table[_place(table, names, handles[i], text, ends[i] - length, length)]
        handles[i] = entry.handle if entry.length else -1


@hot
def _enter(table: Records, names: Bytes, seed: int, lengths: Ints, ends: Ints, handles: Ints) -> None:
    for i, length in enumerate(lengths):
        start = ends[i] - length
        entry = table[_place(table, names, _home(table, seed, names, start, length), names, start, length)]
        entry.start, entry.length, entry.handle = start, length, handles[i]


@hot
def _home(table: Records, seed: int, text: Bytes, start: int, length: int) -> int:
    code = seed
    for i in range(length):
        code = (code ^ text[start + i]) * 0x100000001B3  # FNV-1a
    return ((code ^ code >> 32) * 0x2545F4914F6CDD1D >> 32) & (len(table) - 1)


@hot
def _place(table: Records, names: Bytes, at: int, text: Bytes, start: int, length: int) -> int:
    """From its home `at`: the name's entry, or the free one where it belongs."""
    while table[at].length:
        same = table[at].length == length
        for i in range(length if same else 0):
            same &= names[table[at].start + i] == text[start + i]
        if same:
            break
        at = (at + 1) & (len(table) - 1)
    return at
