"""The files behind the paths that a user gave: in folders and archives, compressed, or on standard input."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import pyarrow as pa

from vetowatch_store.errors import FileError

Opener = Callable[[], Any]  # gives a context manager for the bytes, from the start

_PACKED = r"(\.(gz|bz2|xz|zst|lz4|zip))?$"
_TABLE = re.compile(rf"(\.(csv|tsv|tab|txt|dat|log|(nd)?json|jsonl|parquet|pq|xls[xmb]?|ods))?{_PACKED}", re.IGNORECASE)
_ASIDE = re.compile(r"[.~]|_[^=]*$|readme|licen[cs]e|metadata_", re.IGNORECASE)
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: io.BufferedReader(pa.CompressedInputStream(file, "zstd")),
    b"\x04\x22\x4d\x18": lambda file: io.BufferedReader(pa.CompressedInputStream(file, "lz4")),
}


class Source(NamedTuple):
    name: str
    open: Opener
    labels: dict[str, str]  # what its path says of its rows, where it is one of several


def find_sources(paths: Sequence[Path], stack: ExitStack, notes: list[str]) -> list[Source]:
    found = {file: opener for path in paths for file, opener in _files(path, stack, notes)}
    common = os.path.commonpath([file.absolute().parent for file in found])
    sources = []
    for file, opener in found.items():
        own = file.absolute().relative_to(common)
        partitions = dict(part.split("=", 1) for part in own.parent.parts if "=" in part)
        labels = {**partitions, "file": _TABLE.sub("", own.as_posix())} if len(found) > 1 else {}
        sources.append(Source(str(file), partial(_unpacked, opener), labels))
    return sources


def on_disk(opener: Opener, stack: ExitStack) -> Path:
    """A copy that lasts as long as `stack`."""
    copy = stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
    with opener() as file:
        shutil.copyfileobj(file, copy)
    copy.flush()
    return Path(copy.name)


def _files(path: Path, stack: ExitStack, notes: list[str]) -> Iterator[tuple[Path, Opener]]:
    if str(path) != "-" and path.is_dir():
        for name in _tables(path, _walk(path), notes):
            yield from _files(path / name, stack, notes)
        return
    readable = path
    if str(path) == "-" or not path.is_file():  # a pipe can be read only once
        readable = on_disk(lambda: sys.stdin.buffer if str(path) == "-" else path.open("rb"), stack)
    if zipfile.is_zipfile(readable):
        with zipfile.ZipFile(readable) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/")]
        if not {"[Content_Types].xml", "xl/workbook.xml", "mimetype"} & {*names}:  # or it is a workbook
            yield from (
                (path / name.lstrip("/"), partial(_member, readable, name)) for name in _tables(path, names, notes)
            )
            return
    yield path, partial(readable.open, "rb")


def _walk(folder: Path) -> Iterator[str]:
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not _ASIDE.match(name)]
        yield from (str(Path(parent, name).relative_to(folder)) for name in files)


def _tables(folder: Path, names: Iterable[str], notes: list[str]) -> list[str]:
    """In the order of their names, with part-2 before part-10."""
    shown = {name for name in names if not any(map(_ASIDE.match, Path(name).parts))}
    tables = {name for name in shown if _TABLE.fullmatch(Path(name).suffix)}
    others = sorted(shown - tables)
    if not tables or len(others) > len(tables):
        kind, step = ("a directory", "Name") if folder.is_dir() else ("an archive", "Unpack it, and name")
        raise FileError(f"Cannot read {folder}: Is {kind}, but not mainly of tables. {step} the files to read.")
    if others:
        notes.append(f"Passed over {len(others):,} other files in {folder}, such as {others[0]}.")
    return sorted(tables, key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name))


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive:
        try:
            file = archive.open(name)
        except RuntimeError as error:  # a password, or a rare method
            raise FileError(f"The archive cannot be opened ({error}). Unpack it, and give the folder.") from None
        with file:
            yield file


@contextmanager
def _unpacked(opener: Opener) -> Iterator[IO[bytes]]:
    with opener() as file:
        head = file.read(8)
        file.seek(0)
        yield next((unpack(file) for magic, unpack in _UNPACKERS.items() if re.match(magic, head)), file)
