"""Any text file as blocks of UTF-8 with Unix line ends."""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from vetowatch_cli.files.sources import Opener
from vetowatch_store.errors import FileError

LONGEST_LINE = 8 << 20
_BLOCK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A run of high bytes, a byte that Western text does not use, or a stretch of UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{3}|[\x81\x83\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]")


def utf8_blocks(opener: Opener, encoding: str | None, notes: list[str]) -> Iterator[bytes]:
    with opener() as file:
        head = file.read(_BLOCK)
        raw = chain([head], iter(lambda: file.read(_BLOCK), b""))
        encoding = encoding or _wide_encoding(head[:4096])
        split = False  # the block before ended in what may be half a line end
        for block in _decoded(raw, encoding) if encoding else _utf8_or_western(raw, notes):
            block, split = block.removeprefix(b"\n") if split else block, block.endswith(b"\r")
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            yield block.replace(b"\x1a", b"")


def whole_lines(blocks: Iterable[bytes], size: int = 0) -> Iterator[bytes]:
    """The blocks cut again at line ends, and joined to about this size."""
    held: list[bytes | memoryview] = []
    length = unended = 0
    for block in blocks:
        end = block.rfind(b"\n") + 1
        if unended + (block.find(b"\n") if end else len(block)) > LONGEST_LINE:
            raise FileError(f"A line is longer than {LONGEST_LINE >> 20} MB. Give a table with a row on each line.")
        unended = len(block) - end if end else unended + len(block)
        length += len(block)
        if end and length >= size:
            yield b"".join([*held, memoryview(block)[:end]])
            held, length = [block[end:]], unended
        else:
            held.append(block)
    if length:
        yield b"".join(held)


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 6 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even + odd:
        raise FileError(
            "The file holds NUL bytes, so it is not a table of text. Give CSV, TSV, JSON, Parquet or xlsx; "
            "if it is an archive, unpack it and give the folder."
        )
    return None


def _decoded(blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    try:
        "".encode(encoding), b"    ".decode(encoding, "ignore")
        for text in codecs.iterdecode(blocks, encoding):
            yield text.replace("\ufeff", "").encode()  # byte-order marks recur where files have been joined
    except LookupError:
        raise FileError(f"There is no encoding {encoding!r}. Try --encoding utf-8, cp1252 or cp1251.") from None
    except UnicodeError as error:
        raise FileError(f"The file is not {encoding} ({error}). Give the right --encoding.") from None


def _utf8_or_western(blocks: Iterable[bytes], notes: list[str]) -> Iterator[bytes]:
    """Accents scattered in Latin words are taken for Western European. Only names can suffer if that is wrong."""
    decoder, is_utf8, example = codecs.getincrementaldecoder("utf-8")(), False, ""
    for block in chain(blocks, [b""]):
        held = decoder.getstate()[0]
        if block.isascii() and not held:
            yield block
            continue
        if not example:
            try:
                text = decoder.decode(block, final=not block)
            except UnicodeDecodeError as error:
                example = error.object[max(error.start - 12, 0) : error.start + 12].decode("cp1252", "replace")
                notes.append(
                    f"The file is not UTF-8 and was read as Windows-1252. If {example!r} looks wrong, give --encoding."
                )
                decoder.reset()
            else:
                is_utf8 |= not text.isascii()
                yield text.replace("\ufeff", "").encode()
                continue
        if is_utf8 or _NOT_WESTERN.search(held + block):
            raise FileError(
                f"The file is not UTF-8 (near {example!r}), and its encoding cannot be told from its bytes. "
                "Name it, as in --encoding cp1251, or save the file as UTF-8."
            )
        yield (held + block).decode("cp1252").encode()
