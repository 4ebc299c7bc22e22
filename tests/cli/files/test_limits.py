"""Oversized input is refused or passed over within a cap on memory."""

import gzip
import resource
import zipfile

import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from tests.services.deployment import vetowatch

MB = 1 << 20


def capped(path):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))

    return vetowatch("backtest", path, "--train", 30, preexec_fn=cap)


def repeated(start, piece, megabytes):
    """Compressed, to spare the disk."""
    return gzip.compress(start) + gzip.compress(piece * (MB // len(piece))) * megabytes


def stray_cell(path):
    book = openpyxl.Workbook()
    for row in (["y"], [1], [2]):
        book.active.append(row)
    book.active["XFD1048576"] = "x"
    book.save(path)


def many_cells(path):
    """Only the size that the archive declares is looked at, so it need not hold that much."""
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.writestr("xl/worksheets/sheet1.xml", "")
        archive.getinfo("xl/worksheets/sheet1.xml").file_size = 1200 * MB


OVERSIZED = {
    "one line": (lambda: repeated(b"y,z\n1,", b"1,", 5000), "A line is longer than 8 MB"),
    "one JSON line": (lambda: repeated(b'{"y": 1}\n{"y": "', b"a", 5000), "A line is longer than 8 MB"),
    "a JSON document": (lambda: repeated(b"[", b'{"y": 1},', 5000), "larger than 100 MB"),
    "an open quote": (lambda: repeated(b'y,z\n1,"', b"1,2\n", 5000), "Line 2 is not valid CSV"),
    "columns": (lambda: repeated(b"", b"a," * 200_000 + b"\n", 50), "more than 100,000 cells"),
    "series": (
        lambda: "series,y\n" + "".join(f"s{n // 2},1\n" for n in range(2_100_000)),
        "more than 1,000,000 series",
    ),
    "a stray cell": (lambda: stray_cell, "workbook is too large"),
    "a workbook": (lambda: many_cells, "workbook is too large"),
}


@pytest.mark.parametrize("what", OVERSIZED)
def test_too_much_is_refused(read, what):
    content, message = OVERSIZED[what]
    run = capped(read.write(content()))
    assert (run.returncode, message in run.stderr) == (2, True), run.stderr


def test_series_that_are_too_short_to_monitor_take_no_monitor(read):
    run = capped(read.write("series,y\n" + "".join(f"s{n // 2},1\n" for n in range(400_000))))
    assert (run.returncode, "and 199,996 more" in run.stderr) == (0, True), run.stderr


@pytest.mark.parametrize("size", [MB // 2, 8 * MB])
def test_a_huge_column_of_parquet_that_is_not_used_does_no_harm(tmp_path, size):
    rows = 10_000
    huge = pa.DictionaryArray.from_arrays([0] * rows, ["x" * size])
    table = pa.table({"y": [float(t % 7) for t in range(rows)], "payload": huge})
    parquet.write_table(table, tmp_path / "t", store_schema=False, dictionary_pagesize_limit=2 * size)
    run = capped(tmp_path / "t")
    assert (run.returncode, "Read 10,000 observations" in run.stderr) == (0, True), run.stderr
