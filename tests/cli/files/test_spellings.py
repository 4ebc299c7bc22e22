"""Files as people save them: each gives the clean file's result, or a message that settles it."""

import gzip
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from vetowatch_cli.files import delimited, spool
from vetowatch_cli.files.numbers import to_number
from vetowatch_cli.files.text import whole_lines
from vetowatch_cli.files.times import to_times
from vetowatch_store.errors import FileError

START = datetime(2026, 3, 10, 9, 30, tzinfo=UTC)
ROWS = [
    (START + timedelta(days=t), name, 1234.5 + t + i, -0.25 * t)
    for t in range(6)
    for i, name in enumerate(["Kühler", "b"])
]
HEADER = ["time", "series", "y", "load"]
CLEAN = {name: [[at.timestamp(), y, x] for at, own, y, x in ROWS if own == name] for name in ("Kühler", "b")}
FRAME = pd.DataFrame(ROWS, columns=HEADER)


def text(rows=ROWS, header=HEADER, sep=",", when="%Y-%m-%dT%H:%M:%SZ", number=str, end="\n"):
    lines = [header, *([at.strftime(when), name, number(y), number(x)] for at, name, y, x in rows)]
    return "".join(sep.join(line) + end for line in lines)


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def workbook(path):
    with path.open("wb") as file:
        FRAME.assign(time=FRAME.time.dt.tz_localize(None)).to_excel(
            file, index=False, startrow=2, startcol=1, engine="openpyxl"
        )


def workbook_with_notes(path):
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
        pd.DataFrame({"Read me": ["Exported in 2026", "by the plant"]}).to_excel(book, sheet_name="Notes", index=False)
        FRAME.assign(time=FRAME.time.dt.tz_localize(None)).to_excel(book, index=False)


SAME = {
    "plain": text(),
    "bom and crlf": text(end="\r\n").encode("utf-8-sig"),
    "cr": text(end="\r"),
    "utf-16 tabs": text(sep="\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "cp1252": text().encode("cp1252"),
    "german": text(sep=";", when="%d.%m.%Y %H:%M", number=german),
    "thousands": text(number=lambda v: f'"{v:,}"'),
    "spaced thousands": text(sep=";", number=lambda v: german(v).replace(".", "\u202f")),
    "title": "Pump report\nExported,2026-03-20\n\n" + text(),
    "padded title": "Pump report,,,\n,,,\n" + text(),
    "sep line": "sep=;\n" + text(sep=";"),
    "empty rows": text(end="\n\n , ,,\n"),
    "loose header": text(header=[" Time", "SERIES ", "Y", " Load "], sep=" , "),
    "trailing delimiter": text(end=",\n"),
    "joined": text(ROWS[:4]).encode("utf-8-sig") + text(ROWS[4:]).encode("utf-8-sig"),
    "day first": text(when="%d/%m/%Y %H:%M"),
    "month first": text(when="%m/%d/%y %I:%M %p"),
    "month names": text(when='"%b %d, %Y %H:%M"'),
    "slashed iso": text(when="%Y/%m/%d %H:%M:%S"),
    "split time": text(header=["date,time", *HEADER[1:]], when="%Y-%m-%d,%H:%M"),
    "newest first": text(ROWS[::-1]),
    "shuffled": text([ROWS[i] for i in np.random.default_rng(0).permutation(12)]),
    "epoch milliseconds": FRAME.assign(time=[int(at.timestamp() * 1000) for at in FRAME.time]).to_csv(),
    "json lines": "".join(
        json.dumps({"series": n, "y": y, "x": {"load": x}, "ts": at.isoformat()}) + "\n" for at, n, y, x in ROWS
    ),
    "parquet": lambda path: FRAME.astype({"time": "datetime64[ns, Europe/Berlin]"}).to_parquet(path),
    "xlsx": workbook,
    "a sheet of notes": workbook_with_notes,
    "a code fence": f"```csv\n{text()}```\n",
}


@pytest.mark.parametrize("form", SAME)
def test_gives_the_clean_result(read, form):
    assert read(SAME[form], x=("load",)) == CLEAN


def test_a_wide_table_has_a_series_in_each_column(read):
    wide = ",a,b\n2026-01,1,\n2026-02,2,NA\n2026-03,3,4\n"
    march = datetime(2026, 3, 1, tzinfo=UTC).timestamp()
    assert {name: rows[-1] for name, rows in read(wide, prefix="p/").items()} == {"p/a": [march, 3], "p/b": [march, 4]}
    assert "Skipped 2 with a missing value, the first on line 2" in read.notes


def test_repeated_times_are_kept_in_the_order_logged(read):
    for rows in ("1,10\n2,20\n2,21\n3,30", "3,30\n2,21\n2,20\n1,10"):
        assert [y for _, y in read(f"time,y\n{rows}")["y"]] == [10, 20, 21, 30]
        assert "1 rows repeat the time" in read.notes


@pytest.mark.parametrize("form", ["bom and crlf", "cp1252", "utf-16 tabs", "german", "day first", "joined", "title"])
@pytest.mark.parametrize("size", [4, 37])
def test_the_result_does_not_depend_on_where_blocks_end(read, monkeypatch, form, size):
    monkeypatch.setattr(delimited, "whole_lines", lambda blocks, asked=None: whole_lines(blocks, 0 if asked else 1000))
    monkeypatch.setattr("vetowatch_cli.files.text._BLOCK", size)
    assert read(SAME[form], x=("load",)) == CLEAN


@pytest.mark.parametrize("size", [8, 1000])
def test_lines_are_counted_through_cells_of_several_lines(read, monkeypatch, size):
    monkeypatch.setattr(delimited, "whole_lines", lambda blocks, asked=None: whole_lines(blocks, 0 if asked else 1000))
    monkeypatch.setattr("vetowatch_cli.files.text._BLOCK", size)
    rows = 'y,note\n1,a\n2,"b\n3,c\nd"\n\n4,e\n'
    assert read(rows) == {"y": [[2, 1], [3, 2], [7, 4]]}
    assert "Line 8, column 'y'" in read.refusal(rows + "oops,f\n")


def test_a_workbook_may_mix_stored_numbers_with_text_that_has_decimal_commas(read):
    frame = pd.DataFrame({"y": [1.234, "2,5", 3]})
    assert read.values(lambda path: frame.to_excel(path.open("wb", 0), index=False, engine="openpyxl")) == {
        "y": [1.234, 2.5, 3]
    }


def test_one_column_with_decimal_commas(read):
    assert [y for _, y in read("power\n1,5\n2,25\n3\n")["power"]] == [1.5, 2.25, 3]


def test_sorting_takes_several_passes_when_the_table_is_large(read, monkeypatch):
    monkeypatch.setattr(spool, "_SORT_VALUES", 300)
    monkeypatch.setattr(spool, "_CHUNK_ROWS", 70)
    rows = "".join(f"{t},{t}\n" for t in np.random.default_rng(0).permutation(1000))
    assert [y for _, y in read(f"time,y\n{rows}")["y"]] == list(range(1000))


@pytest.mark.parametrize(
    ("content", "message", "option", "expected"),
    [
        ("date,y\n03/04/2026,1\n", "Line 2: '03/04/2026'.*--time-format dmy", {"time_format": "mdy"}, [1772582400, 1]),
        ('y,z\n"1,234",1\n', "Line 2: '1,234'.*--decimal", {"decimal": "."}, [2, 1234]),
        ("date,y\n30407,1\n", "--time-format excel", {"time_format": "excel"}, [418003200, 1]),
        ("y,温度計\n1,2\n".encode("cp932"), "--encoding", {"encoding": "cp932"}, [2, 1]),
        (b"y,\xe9,\xc3\xa9\n1,2,3\n", "--encoding", {"encoding": "latin-1"}, [2, 1]),
        ("y;z\n1.234;1\n", "--decimal", {"decimal": ","}, [2, 1234]),
        ("y,насос\n1,2\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, [2, 1]),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, content, message, option, expected):
    with pytest.raises(FileError, match=message):
        read(content)
    assert read(content, **option)["y"] == [expected]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("y\n", {}, "no rows"),
        ("1,2\n3,4\n", {}, "No row looks like a header"),
        ("a,power\n1,2\n", {"y": ("powr",)}, "Did you mean 'power'"),
        ("y,y\n1,2\n", {}, "2 columns are called"),
        ("host,a\nweb,high\nweb,2020-01-01\n", {}, "No column of numbers"),
        ("y,z\n1,1\nbroken,1\n", {}, "Line 3, column 'y': 'broken'"),
        ("y,z\n1,1\ninf,1\n", {}, "Line 3, column 'y': 'inf'"),
        ("y;z\n1,5;1\n2.5;1\n", {}, "Line 3, column 'y': '2.5'"),
        ("y,z\n1,1\n2,2\n1,5,1\n", {}, "Line 4 has 3 cells"),
        ('y,z\n1,a\n2,"b\n3,c\n4,d\n', {}, "Line 3 is not valid CSV"),
        ("date,y\n13/01/2026,1\n01/14/2026,1\n", {}, "Line 3, column 'date'"),
        ("date,y\n2026-01-01,1\nSoon,1\n", {}, "Line 3, column 'date': 'Soon'"),
        ("series,y\na,1\n,2\n", {}, "Line 3 names no series"),
        ("y,z\n1,1\n0,1\n", {"log": True}, "Line 3.*no logarithm"),
        ('{"y": 1}\n{"y": \n', {}, "Line 2 is not JSON"),
        ('[{"y": 1}, {"y"', {}, "not JSON"),
        ("[[1, 2], [3, 4]]", {}, "values without names"),
        ("time,y\n2026-01-01,1\n", {"timezone": "Mars/Base"}, "IANA name"),
        (gzip.compress(text().encode())[:-20], {}, "damaged or cut short"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, "not a table"),
        ('{"data": {"resultType": "matrix", "result": []}}', {}, "no rows"),
        (lambda path: pd.DataFrame({"y": [[1.0]]}).to_parquet(path), {}, "only lists"),
        (b"PAR1 and no more", {}, "damaged"),
        (b"PK\x03\x04 and no more", {}, "not a workbook"),
    ],
)
def test_what_is_wrong_is_named(read, content, options, message):
    with pytest.raises(FileError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("1'234.5", 1234.5),
        ("\u22123", -3),
        ("$1,200.50", 1200.5),
        ("12.5%", 0.125),
        ("5-", -5),
        ("1,23,456", 123456),
        ("1E+03", 1000),
        ("\uff11\uff0e\uff15", 1.5),
        ("1,23", None),
        ("1 2", None),
        ("--5", None),
    ],
)
def test_numbers(cell, expected):
    assert to_number(cell, ".") == expected


@pytest.mark.parametrize(
    ("cell", "time_format"),
    [
        ("1983-04", None),
        ("04/1983", None),
        ("Apr-83", None),
        ("April 1983", None),
        ("1983Q2", None),
        ("1-Apr-83", None),
        ("19830401", "%Y%m%d"),
        ("30407", "excel"),
        ("1983.25", "year"),
        ("1983M04", None),
        ("1983-04-01 02:00:00 CEST", None),
        ("Thu Mar 31 19:00:00 EST 1983", None),
        ("1983-04-01 09:00 Asia/Tokyo", None),
        ("1983-04-01T02:00+02:00[Europe/Berlin]", None),
        ("1983-04-01 00:00:00 +0000 UTC", None),
        ("Fri Apr 01 1983 02:00:00 GMT+0200 (Central European Summer Time)", None),
        ("Fri, 01 Apr 1983 02:00:00 GMT+0200", None),
    ],
)
def test_dates(cell, time_format):
    assert to_times(pa.array([cell]), time_format, ".", None)[0] == datetime(1983, 4, 1, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("cell", ["1 April", "2026-13-01", "2026-02-30", "1 Apr 1983 10:00 XYZ", "10:30", "Monday"])
def test_what_is_no_date(cell):
    assert to_times(pa.array([cell]), None, ".", None)[0] == np.inf
