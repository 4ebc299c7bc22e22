"""`backtest` and `scan_table` on raw events."""

import json
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

from tests.services.deployment import forked_vetowatch
from vetowatch import DataError, scan_table
from vetowatch_cli.files.events import roll_up, rollup_of_flags
from vetowatch_cli.files.options import ReadOptions
from vetowatch_cli.files.reader import find_sheets

VALUES = {"p95": "p95(ms)", "requests": "count()"}
SETTINGS = """
[monitor]
train = 100
[[rollups]]
topic = "requests"
series = "{service}"
where = "route != '/health'"
values = { p95 = "p95(ms)", requests = "count()" }
x = { p95 = ["requests"] }
[[rollups]]
topic = "meters"
series = "{meter}"
values = { power = "rate(energy)" }
"""
FLAGS = ("--every", "1m", "--series", "service", "--y", "p95=p95(ms)", "--x", "requests=count()", "--train", "100")


@pytest.fixture(scope="module")
def events():
    """From minute 160, checkout is slower for the same traffic."""
    rng = np.random.default_rng(0)
    traffic = rng.integers(60, 200, 200)
    minute = np.arange(200).repeat(traffic)
    service = rng.choice(["checkout", "search"], len(minute))
    ms = (
        traffic[minute] * rng.uniform(0.5, 1, len(minute)) * np.where((service == "checkout") & (minute >= 160), 1.5, 1)
    )
    times = pd.to_datetime(1_767_225_600 + 60 * (minute + rng.random(len(minute))), unit="s").floor("ms")
    table = pd.DataFrame(
        {"id": map(hex, range(len(ms))), "ts": times, "service": service, "route": "/", "ms": ms.round(1)}
    )
    return pd.concat([table, table[::9].assign(route="/health", ms=9e3)]).sample(frac=1, random_state=0)


def alarms(*arguments):
    run = forked_vetowatch("backtest", *arguments, "--json")
    assert run.returncode == 0, run.stderr
    return [(own["series"], own["index"], own["after"]) for own in map(json.loads, run.stdout.splitlines())], run.stderr


def test_settings_flags_and_scan_table_find_the_same_change(events, tmp_path):
    options = {"series": "service", "every": "1m", "values": VALUES, "x": {"p95": "requests"}, "train": 100}
    result = scan_table(events, where="route != '/health'", **options)
    [found] = result.alarms.itertuples()
    assert (found.series, found.direction, found.onset) == ("checkout/p95", "up", pd.Timestamp("2026-01-01 02:40"))
    assert result.plot("search/requests").data
    expected = [(found.series, result.alarms["index"][0], found.after)]

    (config := tmp_path / "v.toml").write_text(SETTINGS)
    events.to_csv(german := tmp_path / "german.csv", sep=";", decimal=",", index=False)
    by_config, notes = alarms(german, "--config", config, "--html", tmp_path / "report.html")
    assert by_config == expected
    assert "was not used, as the file has no column 'meter'" in notes
    events.to_parquet(parquet := tmp_path / "requests.parquet")
    assert alarms(parquet, *FLAGS, "--where", "route != '/health'")[0] == expected


def test_a_table_that_no_rollup_fits_is_read_as_observations(tmp_path):
    (config := tmp_path / "v.toml").write_text(SETTINGS)
    pd.DataFrame({"y": np.r_[np.sin(np.arange(150) ** 2), [9] * 20]}).to_csv(file := tmp_path / "y.csv", index=False)
    assert [name for name, *_ in alarms(file, "--config", config)[0]] == ["y"]


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        (("--every", "1m", "--y", "p95(msec)"), "no column 'msec'. Did you mean 'ms'?"),
        (("--every", "1m", "--y", "p95(ms"), "has a mistake at its end"),
        (("--every", "1m", "--time", ""), "needs each event's date and time"),
        (("--peers", "route"), "--every 15m"),
    ],
)
def test_a_mistake_in_the_flags_is_named(events, tmp_path, flags, told):
    events[:50].to_csv(file := tmp_path / "requests.csv", index=False)
    run = forked_vetowatch("backtest", file, *flags)
    assert run.returncode
    assert told in " ".join(run.stderr.split())


def test_scan_table_names_a_field_that_is_no_column(events):
    with pytest.raises(DataError, match="no column 'msec'"):
        scan_table(events, every="1m", values={"p95": "p95(msec)"})


def test_conditions_read_numbers_as_the_file_writes_them(tmp_path):
    cells = ["1.200,5", "\uff15\uff10\uff13", "499,9", "N/A", ""]
    (file := tmp_path / "r.csv").write_text(
        "time;ms\n" + "".join(f"2026-01-01 00:00:0{n};{c}\n" for n, c in enumerate(cells))
    )
    options = ReadOptions(y=("slow=share(ms >= 500)",))
    with ExitStack() as stack:
        history = roll_up(find_sheets([file], options, stack), options, [rollup_of_flags(options, "1m", "", "")], int)
    assert [rows[:, 1].tolist() for _, rows in history] == [[2 / 3]]
