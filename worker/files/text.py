"""The encoding of a text file."""

import codecs
import re
from pathlib import Path

from worker.errors import FileError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NON_LATIN_WORD = re.compile(rb"[\xc0-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")


def detect_encoding(path: Path, given: str | None, notes: list[str]) -> str:
    if given:
        try:
            "".encode(given), b"    ".decode(given, "ignore")
        except LookupError:
            raise FileError(f"There is no encoding {given!r}. Try --encoding utf-8, cp1252 or cp1251.") from None
        return given
    with path.open("rb") as file:
        head = file.read(4096)
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 6 and min(even, odd) < len(head) / 50:
            return "utf-16-be" if even > odd else "utf-16-le"
        if even + odd:
            raise FileError("The file is not a table that vetowatch reads. Give CSV, TSV, JSON Lines, Parquet or xlsx.")

        file.seek(0)
        decoder, has_utf8 = codecs.getincrementaldecoder("utf-8")(), False
        while block := file.read(1 << 20):
            try:
                decoder.decode(block)
            except UnicodeDecodeError as error:
                return _code_page(error, has_utf8 or not error.object[: error.start].isascii(), notes)
            has_utf8 |= not block.isascii()
    return "utf-8"


def _code_page(error: UnicodeDecodeError, has_utf8: bool, notes: list[str]) -> str:
    """Accents scattered in Latin words are taken for Western European. Only names can suffer if that is wrong."""
    example = error.object[max(error.start - 12, 0) : error.start + 12].decode("cp1252", "replace")
    if has_utf8 or _NON_LATIN_WORD.search(error.object):
        raise FileError(
            f"The file is not UTF-8 (near {example!r}), and its encoding cannot be told from its bytes. "
            "Name it, as in --encoding cp1251, or save the file as UTF-8."
        )
    notes.append(f"The file is not UTF-8 and was read as Windows-1252. If {example!r} looks wrong, give --encoding.")
    return "cp1252"
