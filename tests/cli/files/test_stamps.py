"""Times that come in parts, as ranges or without a year; and what looks like a time is never dropped."""

import time

import pandas as pd
import pytest

from vetowatch_cli.files import delimited
from vetowatch_cli.files.text import whole_lines

HOUR = pd.Timedelta(hours=1)
TIMES = pd.date_range("2024-12-31", periods=48, freq="h")
ROWS = [[at.timestamp(), t + 0.5] for t, at in enumerate(TIMES)]


def table(header, pattern, step=1):
    """`at` and `end` bound each hour, and `nth` numbers it from 1. `eve` and `late` spell midnight as 24."""

    def cell(at):
        serial = (at - pd.Timestamp("1899-12-30")).days
        return pattern.format(at=at, end=at + HOUR, nth=at.hour + 1, eve=at - HOUR, late=at.hour or 24, serial=serial)

    cells = map(cell, TIMES)
    return f"{header},load\n" + "".join([f"{cell},{t + 0.5}\n" for t, cell in enumerate(cells)][::step])


SPELLINGS = [
    ("MTU", "{at:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}"),
    ("MTU", "{at:%d/%m/%Y %H:%M:%S} (UTC) - {end:%d/%m/%Y %H:%M:%S} (UTC)"),
    ("span", "{at:%FT%TZ}/{end:%FT%TZ}"),
    ("span", "{at:%FT%TZ}/PT1H"),
    ("span", "{at:%d %b %Y %H:%M} to {end:%H:%M}"),
    ("span", "{at:%F %H:%M}\u2013{end:%H:%M}"),
    ("span", "{at:%F %H:%M}-{end:%H:%M}"),
    ("when", "{at:%d %b %Y} - {at:%H:%M}"),
    ("date,interval", "{at:%F},{at:%H:%M}-{end:%H:%M}"),
    ("date,hour", "{at:%F},{at:%H:%M} - {end:%H:%M}"),
    ("Date,Hour", "{at:%F},{nth}"),
    ("Date,Hour", "{at:%F},{at.hour}"),
    ("Date,Hour", "{at:%F},{nth}.0"),
    ("Date,Hour", "{serial},{nth}"),
    ("ts,hour", "{at.value},{at.hour}"),
    ("Hour Ending,Delivery Date", "{nth:02},{at:%m/%d/%Y}"),
    ("date,time", "{at:%F},{at:%H%M}"),
    ("date,time", "{at:%F},{at.hour}"),
    ("date,hour,minute", "{at:%F},{at.hour},0"),
    ("year,month,day,hour", "{at.year},{at.month},{at.day},{at.hour}"),
    ("year,month,day,time", "{at.year},{at.month},{at.day},{at:%H:%M}"),
    ("time,month,hour", "{at},{at.month},{at.hour}"),
    ("DATE,START TIME,END TIME", "{at:%F},{at:%H:%M},{at:%H}:59"),
    ("Day,Kind,From,To", "{at:%F},use,{at:%H:%M},{end:%H:%M}"),
    ("when", "{eve:%m/%d/%Y} {late:02}:00"),
    ("when", "{eve:%F}T{late:02}:00:00Z"),
    ("date,time", "{eve:%F},{late}:00"),
    ("date,time", "{eve:%F},{late}00"),
]


@pytest.mark.parametrize(("header", "pattern"), SPELLINGS)
def test_each_row_is_dated_by_its_start(read, header, pattern):
    assert read(table(header, pattern)) == {"load": ROWS}


def test_times_that_start_with_many_midnights_are_not_joined_to_their_hour(read):
    rows = "".join(f"{at},s{n},{at.hour},1\n" for at in TIMES[:2] for n in range(300))
    assert read(f"time,series,hour,y\n{rows}")["s0"] == [[at, 1] for at, _ in ROWS[:2]]


def test_an_offset_is_no_range(read):
    assert read(table("time", "{eve:%F %H:%M}-01:00")) == {"load": ROWS}


def test_the_end_of_the_day_suits_a_pattern_too(read):
    assert read(table("time", "{eve:%Y_%j} {late}:00"), "--time-format '%Y_%j %H:%M'") == {"load": ROWS}


def test_hours_from_1_to_24_are_pointed_out(read):
    read(table("date,hour", "{at:%F},{nth}"))
    assert "hour 1 is 00:00" in read.notes


@pytest.mark.parametrize(
    ("pattern", "flags"),
    [
        ("%d-%m %T", ""),
        ("%m/%d %H:%M", ""),
        ("%d.%m. %H:%M", ""),
        ("%b %e %T", ""),
        ("%m%d_%H", "--time-format %m%d_%H"),
    ],
)
@pytest.mark.parametrize(("step", "first"), [(1, 2024), (-1, 2025)])
def test_times_without_a_year_keep_their_order_across_new_year(read, monkeypatch, pattern, flags, step, first):
    rows = table("time", f"{{at:{pattern}}}", step)
    monkeypatch.setattr(time, "time", lambda: pd.Timestamp("2025-12-31 12:00").timestamp() - 86_400)
    assert read(rows, flags) == {"load": ROWS}
    assert "name no year, and were read as in 2024 to 2025" in read.notes
    monkeypatch.undo()
    monkeypatch.setattr(delimited, "whole_lines", lambda blocks, asked=None: whole_lines(blocks, 0 if asked else 1000))
    monkeypatch.setattr("vetowatch_cli.files.text._BLOCK", 16)
    assert read(rows, f"{flags} --year {first}") == {"load": ROWS}


def test_a_leap_day_needs_a_leap_year(read):
    rows = "time,y\n28/02 12:00,1\n29/02 12:00,2\n"
    assert pd.Timestamp(read(rows)["y"][1][0], unit="s").strftime("%d/%m") == "29/02"
    assert "Line 3, column 'time'" in read.refusal(rows, "--year 2025")


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("logged", "{at:%Y_%m_%d @ %H:%M}"),
        ("logged", "{at:%d-%m-%Y klo %H}"),
        ("logged", "{at:%H:%M}"),
        ("Sample time", "{at:%Hh%M on day %j}"),
        ("week", "wk{at:%V/%y}"),
    ],
)
def test_what_looks_like_a_time_and_cannot_be_read_stops_the_run(read, header, pattern):
    message = read.refusal(table(header, pattern))
    assert (f"Line 2, column {header!r}" in message, message.endswith("--time ''.")) == (True, True)
    assert read.values(table(header, pattern), "--time ''") == {"load": [y for _, y in ROWS]}


@pytest.mark.parametrize("cell", ["10.0.0.12:8080", "00:11:22:33:44:55", "1.20.3", "python3.11"])
def test_addresses_and_versions_do_not_look_like_times(read, cell):
    assert read.values(f"runtime,y\n{cell},1\n{cell},2\n") == {"y": [1, 2]}


def test_one_faulty_cell_does_not_hide_a_column_of_epoch_times(read):
    assert "Line 50, column 'stored'" in read.refusal(table("stored", "{at.value}") + "oops,1\n")


@pytest.mark.parametrize(
    "header",
    [
        "(PDH-CSV 4.0) (India Standard Time)(-330)",
        "Time (CET/CEST)",
        '"Date Time, GMT-05:00"',
        "time Europe/Berlin",
        "timestamp_local",
        "Time zone: Pacific\ntime",
    ],
)
def test_a_zone_in_the_header_is_pointed_out_until_one_is_given(read, header):
    assert read(table(header, "{at}")) == {"load": ROWS}
    assert "give --timezone" in read.notes
    assert read(table(header, "{at}"), "--timezone Asia/Kolkata")["load"][0][0] == ROWS[0][0] - 330 * 60
    assert "--timezone" not in read.notes


def test_utc_in_the_header_needs_no_note(read):
    read(table("Time (UTC)", "{at}").replace("load", "WEST"))
    assert "--timezone" not in read.notes
