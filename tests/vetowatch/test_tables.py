"""The library as someone with pandas and a notebook uses it."""

import copy
import json
import pickle
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from vetowatch import ConfigError, DataError, Monitor, MonitorConfig, TooFewRowsWarning, scan, scan_table

TIMES = pd.date_range("2026-03-20", periods=400, freq="h", tz="Europe/Berlin", name="when")
WIDE = pd.DataFrame(50 + np.random.default_rng(0).normal(size=(400, 3)), TIMES, ["a", "<b>", "c"])
WIDE.iloc[300:350, 1] += 10
LONG = WIDE.melt(var_name="pump", value_name="power", ignore_index=False).reset_index()


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        (WIDE, {}),
        (WIDE.reset_index(), {}),
        (WIDE.iloc[::-1], {"y": ["a", "<b>"]}),
        (LONG, {}),
        (LONG.sample(frac=1, random_state=0).assign(note="x"), {"y": "power", "series": "pump", "time": "when"}),
        (LONG.set_index(["pump", "when"]), {}),
        (LONG.astype({"pump": "category", "power": "Float64"}), {}),
    ],
)
def test_long_or_wide_gives_the_alarms_of_scan_with_their_dates(table, columns):
    alarms, [expected] = scan_table(table, **columns, train=200).alarms, scan(WIDE["<b>"], train=200).alarms
    [row] = alarms.to_dict("records")
    assert (row["series"], row["onset"], row["time"], row["state"]) == ("<b>", TIMES[300], expected.time, "recovered")
    assert (row["index"], row["shift"], str(alarms.time.dt.tz)) == (expected.index, expected.shift, "Europe/Berlin")
    assert (row["percent"], row["ended"] > TIMES[350]) == (pytest.approx(20, abs=3), True)


@pytest.mark.parametrize("times", [TIMES.tz_localize(None), TIMES.tz_localize(None).astype(str)])
def test_times_without_a_zone_come_back_as_they_were_given(times):
    alarms = scan_table(WIDE.set_axis(times), train=200, timezone="Asia/Tokyo").alarms
    assert alarms.onset.tolist() == [pd.Timestamp(times[300])]


def test_regressors_gaps_and_several_labels():
    table = LONG.assign(site="north", load=np.random.default_rng(1).normal(size=len(LONG)))
    table.loc[table.index % 50 == 7, "power"] = np.nan
    result = scan_table(table.assign(power=table.power + 20 * table.load), x="load", series=["site", "pump"], train=200)
    assert result.alarms[["series", "onset"]].to_numpy().tolist() == [["north/<b>", TIMES[300]]]
    assert result.summaries.loc["north/a", "coefficients"]["load"] == pytest.approx(20, abs=0.5)
    assert result.episodes.loc[1, "recovered"] == 1


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        (LONG, {"y": "pwoer"}, "Did you mean 'power'"),
        (LONG.assign(id=LONG.index.astype(str)), {}, "series="),
        (LONG.assign(pump=np.arange(1_200) // 400), {"y": "power"}, "series="),
        (LONG.assign(later=LONG.when), {}, "time="),
        (LONG.assign(power="high"), {"y": "power"}, "not numeric"),
        (LONG.iloc[:0], {}, "no rows"),
        (WIDE["a"], {}, "use scan"),
    ],
)
def test_what_cannot_be_read_without_guessing_is_refused(table, columns, message):
    with pytest.raises(DataError, match=message):
        scan_table(table, **columns)


def test_too_few_rows_are_not_mistaken_for_no_alarms():
    for run in (lambda: scan(WIDE["a"]), lambda: scan_table(WIDE)):
        with pytest.warns(TooFewRowsWarning, match="training takes 500. Try train=200"):
            result = run()
        assert "Too short" in result._repr_html_()
    assert result.alarms.empty


def test_warnings_are_gathered_by_kind_over_all_epochs():
    cycle = 6 * np.sin(np.arange(900) * np.pi / 6)[:, None] * (np.arange(900) < 600)[:, None]
    warning, blind = scan_table(
        pd.DataFrame(cycle + np.random.default_rng(0).normal(size=(900, 6))), train=200
    ).warnings
    assert warning.startswith("0: The series repeats about every 12 ")
    assert "Likewise 1, 2, 3 and 2 more." in warning
    assert blind.startswith("0: Nearly blind")


def test_results_plot_and_display():
    for result in (scan(WIDE["<b>"], train=200), scan_table(WIDE, train=200)):
        traces = {trace.name: trace for trace in result.plot().data}
        assert traces["old baseline"].x[0] == "2026-04-01T11:00:00.000"
        assert np.mean(traces["old baseline"].y[:-1]) == pytest.approx(50, abs=1)
        assert "recovered" in result._repr_html_()
        assert "<b>" not in result._repr_html_()
        assert "Alarms: 1." in repr(result)


def test_a_counters_result_is_in_rates():
    counts = np.random.default_rng(0).poisson(600, 300).cumsum().astype(float)
    counts[[250, 251]] = np.nan
    monitor = Monitor(train=100, transform="rate")
    parts = [monitor.extend(counts[rows], ts=60.0 * rows) for rows in np.split(np.arange(300), [200, 252])]
    assert np.nanmax(np.abs(np.concatenate([part.expected for part in parts]) - 10)) < 0.2
    assert np.isfinite(parts[1].expected[0])


def test_settings_need_no_config_object():
    assert Monitor(train=200).config == MonitorConfig(train=200)
    assert Monitor(MonitorConfig(alpha=0.1), train=200).config == MonitorConfig(alpha=0.1, train=200)
    with pytest.raises(ConfigError, match="Did you mean 'train'"):
        scan([1], trian=200)


def test_alarms_have_times_only_if_the_input_had_and_still_fit_json():
    [timed], [plain] = (scan(y, train=200, season="none").alarms for y in (WIDE["<b>"], WIDE["<b>"].to_numpy()))
    assert (timed.onset_time, plain.time, plain) == (TIMES[300], None, timed)
    assert json.loads(json.dumps(asdict(timed)))["onset_ts"] == TIMES[300].timestamp()


@pytest.mark.parametrize("on_alarm", ["follow", "retrain", "hold"])
def test_the_summary_is_not_empty_after_an_alarm(on_alarm):
    summary = scan(WIDE["<b>"][:320], train=200, on_alarm=on_alarm).summary
    assert (summary.coefficients["(constant)"], summary.noise) == pytest.approx((50, 1), abs=0.3)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda monitor: pickle.loads(pickle.dumps(monitor))])
def test_a_copy_shares_nothing(duplicate):
    monitor = Monitor(train=200)
    monitor.extend(WIDE["<b>"][:290])
    saved, alarms = monitor.save(), duplicate(monitor).extend(WIDE["<b>"][290:]).alarms
    assert monitor.save() == saved
    assert monitor.extend(WIDE["<b>"][290:]).alarms == alarms != []
