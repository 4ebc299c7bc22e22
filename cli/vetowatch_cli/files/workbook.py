"""A workbook's sheet as CSV, written by a process of its own.

Calamine holds the whole rectangle around a sheet's cells, and aborts if memory runs out. One stray cell can make that
gigabytes, so the work is done where memory can be capped and an abort turned into a message.
"""

import csv
import io
import re
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

TYPED = "\u2060"  # goes before a number that was stored as one, and so has a point whatever mark the text uses

_MOST_MEMORY = 3 << 29
_MOST_UNPACKED = 1 << 30
_REFUSED = 3
_TOO_LARGE = (
    "The workbook is too large: a sheet may span about 15 million cells, empty ones included. Copy the table alone "
    "to a new workbook (Ctrl+End finds a stray cell), or save it as CSV."
)


def typed_text(cell: Any) -> str:
    """A value of a workbook or of JSON. A spreadsheet keeps 101 as 101.0."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else "" if cell != cell else f"{TYPED}{cell!r}"
    return "" if cell is None else str(cell)


def convert(path: Path, sheet: str | None, out: IO[bytes]) -> str | None:
    """Write the sheet to `out`, or say why not."""
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        if any(member.file_size > _MOST_UNPACKED for member in archive.infolist()):
            return _TOO_LARGE
    command = [sys.executable, "-P", __file__, str(path), *([] if sheet is None else [sheet])]
    run = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, check=False)
    said = run.stderr.decode(errors="replace").strip()
    if run.returncode in (0, _REFUSED):
        return said if run.returncode else None
    if run.returncode < 0 or re.search("memory|cell limit", said, re.IGNORECASE):
        return _TOO_LARGE
    return f"The file is not a workbook that can be read ({said.rpartition(': ')[2]}). Save it as xlsx or CSV."


def _has_numbers(sheet: Any) -> bool:
    return any(re.match(r"\W*\d", str(cell)) for row in sheet.iter_rows() for cell in row)


def _write(path: str, wanted: str | None = None) -> None:
    from python_calamine import CalamineWorkbook

    with suppress(ImportError, ValueError, OSError):  # there is no cap to be had, or a lower one already
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))
    with Path(path).open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = [name for name in book.sheet_names if wanted is None or name.casefold() == wanted.casefold()]
    sheets = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height > 1]
    sheets = [sheet for sheet in sheets if len(sheets) == 1 or _has_numbers(sheet)]  # not a sheet of notes
    if len(sheets) != 1:
        called = f"called {wanted!r} " if wanted else ""
        problem = "Several sheets hold data" if sheets else f"No sheet {called}holds data"
        sys.stderr.buffer.write(f"{problem}. Choose one with --sheet: {', '.join(book.sheet_names)}.".encode())
        sys.exit(_REFUSED)
    with io.TextIOWrapper(sys.stdout.buffer, "utf-8", newline="") as out:
        writer = csv.writer(out, lineterminator="\n")
        for row in sheets[0].iter_rows():  # a line for each, so that messages give the sheet's own row numbers
            writer.writerow([" ".join(typed_text(c).splitlines()) for c in row] if row.count("") < len(row) else [])


if __name__ == "__main__":
    _write(*sys.argv[1:])
