"""Tell a file's format by its content, since names mislead."""

import re
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from vetowatch_cli.files import workbook
from vetowatch_cli.files.cells import Sheet
from vetowatch_cli.files.delimited import delimited_sheets
from vetowatch_cli.files.options import ReadOptions
from vetowatch_cli.files.records import json_sheet
from vetowatch_cli.files.sources import Opener, on_disk
from vetowatch_cli.files.text import utf8_blocks
from vetowatch_store.errors import FileError


def readings(opener: Opener, options: ReadOptions, stack: ExitStack, notes: list[str]) -> list[Sheet]:
    """The ways in which the file might be read, the likeliest first. None if it is empty."""
    with opener() as file:
        magic = file.read(4)
    if magic == b"PAR1":
        from vetowatch_cli.files.parquet import parquet_sheet  # slow to import

        return [parquet_sheet(opener)]
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "sheet.csv"
        with ExitStack() as briefly, copy.open("wb") as out:
            if problem := workbook.convert(on_disk(opener, briefly), options.sheet, out):
                raise FileError(problem)
        return delimited_sheets(partial(utf8_blocks, partial(copy.open, "rb"), "utf-8", notes), ",")

    text = partial(utf8_blocks, opener, options.encoding, notes)
    head = next((block for block in text() if block.strip()), None)
    if head is None:
        return []
    if re.match(rb"\s*(\{|\[\s*[\[\]{])", head):
        return [json_sheet(text, head, options, notes)]
    return delimited_sheets(text, options.delimiter)
