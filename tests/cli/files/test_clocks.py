"""Which column is the time, and what local times mean."""

import pandas as pd
import pytest


def night(every="20min", day="2025-10-25", zone="Europe/Berlin"):
    return pd.date_range(f"{day} 23:00", periods=18, freq=every, tz=zone)


def table(times, pattern="%Y-%m-%d %H:%M:%S", step=1):
    rows = [f"{at.strftime(pattern)},{name},{t}\n" for t, at in enumerate(times) for name in "ab"]
    return "time,series,y\n" + "".join(rows[::step])


def expected(times):
    return {name: [[at.timestamp(), t] for t, at in enumerate(times)] for name in "ab"}


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("every", ["20min", "30min", "h"])
@pytest.mark.parametrize(
    ("day", "zone"),
    [("2025-10-25", "Europe/Berlin"), ("2025-11-01", "America/Chicago"), ("2026-04-04", "Australia/Adelaide")],
)
def test_the_repeated_hour_keeps_its_order_and_a_zone_dates_it(read, day, zone, every, step):
    times = night(every, day, zone)
    assert read.values(table(times, step=step)) == {"a": [*range(18)], "b": [*range(18)]}
    assert read(table(times, step=step), f"--timezone {zone}") == expected(times)
    assert "repeat the time" not in read.notes


def test_the_advice_on_a_repeated_hour_works(read):
    read(table(night()))
    assert read(table(night()), read.advice(read.notes, "--timezone")) == expected(night())


def test_the_repeated_hour_survives_the_sorting_of_files(read):
    header, *rows = table(night()).splitlines(keepends=True)
    files = {"a.csv": header + "".join(rows[6:]), "b.csv": header + "".join(rows[:6])}
    assert read(files, "--timezone Europe/Berlin") == expected(night())


def test_a_step_back_on_an_ordinary_night_is_sorted(read):
    rows = "".join(f"2025-07-09 02:{minute},{minute}\n" for minute in (10, 20, 40, 30, 50))
    assert read.values(f"time,y\n{rows}") == {"y": [10, 20, 30, 40, 50]}


@pytest.mark.parametrize("pattern", ["%F %T %Z", "%F %T%z", "%F %T Europe/Berlin", "%d.%m.%Y %H:%M %Z", "%s"])
@pytest.mark.parametrize("flags", ["", "--timezone Asia/Tokyo"])
def test_times_that_name_their_zone_need_no_option(read, pattern, flags):
    rows = table(night(), pattern)
    if pattern == "%s":
        rows = "time,series,y\n" + "".join(f"{at.timestamp()},{n},{t}\n" for t, at in enumerate(night()) for n in "ab")
    assert read(rows, flags) == expected(night())


def test_the_advice_on_an_ambiguous_zone_works(read):
    times = night(day="2025-11-01", zone="America/Chicago")
    rows = table(times, "%F %T %Z")
    assert read(rows, read.advice(read.refusal(rows), "--timezone")) == expected(times)


def test_a_time_that_the_clock_skipped_is_pointed_out(read):
    found = read("time,y\n2026-03-29 02:30,1\n", "--timezone Europe/Berlin")
    assert found == {"y": [[pd.Timestamp("2026-03-29 01:00Z").timestamp(), 1]]}
    assert "1 times fall in an hour that clocks in Europe/Berlin skipped" in read.notes


@pytest.mark.parametrize(
    ("header", "cells", "dates"),
    [
        ("time", ["1952", "1951", "1950"], ["1952", "1951", "1950"]),
        ("Year", ["1952", "1951", "1950"], ["1952", "1951", "1950"]),
        ("time", ["1969.167", "1969.083", "1969"], ["1969-03", "1969-02", "1969-01"]),
        ("year,month", ["1970,1", "1969,12", "1969,11"], ["1970-01", "1969-12", "1969-11"]),
        ("year,month,day", ["1970,1,3", "1970,1,2", "1970,1,1"], ["1970-01-03", "1970-01-02", "1970-01-01"]),
        ("period", ["20260301", "20260201", "20260101"], ["2026-03", "2026-02", "2026-01"]),
        ("date", ["202603", "202602", "202601"], ["2026-03", "2026-02", "2026-01"]),
    ],
)
def test_calendars_in_numbers(read, header, cells, dates):
    rows = "".join(f"{cell},{t}\n" for t, cell in enumerate(cells))
    assert read(f"{header},sold\n{rows}") == {"sold": [[pd.Timestamp(dates[t]).timestamp(), t] for t in (2, 1, 0)]}


def test_the_advice_on_a_spreadsheets_dates_under_any_name_works(read):
    rows = "y,when\n3,30409\n2,30408\n1,30407\n"
    assert read(rows, read.advice(read.refusal(rows), "--time-format"))["y"][0] == [418003200, 1]


def test_the_advice_on_times_without_dates_works(read):
    rows = "time,y\n23:59,1\n00:00,2\n"
    assert read.refusal(rows).endswith("keep the file's order with --time ''.")
    assert read.values(rows, "--time ''") == {"y": [1, 2]}


def test_large_measurements_are_not_taken_for_times(read):
    used = [1_700_000_000, 1_500_000_000, 1_800_000_000, 1_600_000_000]
    assert read.values("rss,cpu\n" + "".join(f"{n},1\n" for n in used)) == {"rss": used, "cpu": [1] * 4}
    assert not read.has_times
