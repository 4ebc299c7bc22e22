"""The encoding of a text file."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from vetowatch_store.errors import FileError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A run of high bytes, a byte that Western text does not use, or a stretch of UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{3}|[\x81\x83\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]")


def detect_encoding(path: Path, given: str | None, notes: list[str]) -> str:
    if given:
        try:
            "".encode(given), b"    ".decode(given, "ignore")
        except LookupError:
            raise FileError(f"There is no encoding {given!r}. Try --encoding utf-8, cp1252 or cp1251.") from None
        return given
    head = next(_blocks(path), b"")[:4096]
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 6 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even + odd:
        raise FileError(
            "The file holds NUL bytes, so it is not a table of text. Give CSV, TSV, JSON Lines, Parquet or xlsx."
        )

    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in _blocks(path):
            decoder.decode(block)
    except UnicodeDecodeError as error:
        return _code_page(path, error, notes)
    return "utf-8"


def _code_page(path: Path, error: UnicodeDecodeError, notes: list[str]) -> str:
    """Accents scattered in Latin words are taken for Western European. Only names can suffer if that is wrong."""
    example = error.object[max(error.start - 12, 0) : error.start + 12].decode("cp1252", "replace")
    if any(map(_NOT_WESTERN.search, _blocks(path))):
        raise FileError(
            f"The file is not UTF-8 (near {example!r}), and its encoding cannot be told from its bytes. "
            "Name it, as in --encoding cp1251, or save the file as UTF-8."
        )
    notes.append(f"The file is not UTF-8 and was read as Windows-1252. If {example!r} looks wrong, give --encoding.")
    return "cp1252"


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            yield block
