"""Machines whose output follows a curve: idle rows, stops, slow losses, and what their alarms say."""

import json
from dataclasses import asdict
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from vetowatch import ConfigError, DataError, Monitor, MonitorConfig, scan, scan_table
from vetowatch.lifecycle.epochs import forget_everything
from vetowatch.limits.plan import plan_for
from vetowatch.present.words import describe_levels
from vetowatch.runtime.panel import Panel
from vetowatch.runtime.series import Series
from vetowatch_cli.demo import turbines

START = 1_767_571_200


def wander(rng, memory, n):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=n + 300))[300:]


def solar(rng, n=3_000, seconds=900):
    ts = START + seconds * np.arange(n, dtype=float)
    sun = np.maximum(-np.cos(2 * np.pi * ts / 86_400), 0) * np.clip(0.75 + 0.2 * wander(rng, 0.9, n), 0.1, 1)
    return {"y": 1_400 * sun * (1 - 0.15 * sun) * (1 + 0.05 * rng.normal(size=n)), "x": {"sun": sun}, "ts": ts}


def turbine(rng, n=6_000):
    wind = np.maximum(8 + 3.5 * wander(rng, 0.97, n), 0)
    ideal = 2_000 * np.clip((wind + 0.25 * rng.normal(size=n) - 3) / 9, 0, 1) ** 2
    return {"y": ideal * (1 + 0.03 * rng.normal(size=n)), "x": {"wind": wind}, "ts": START + 600.0 * np.arange(n)}


def queue(rng, n=6_000):
    load = np.clip(100 + 50 * np.sin(2 * np.pi * np.arange(n) / 1_440) + 10 * wander(rng, 0.98, n), 5, 185)
    return {"y": 50 / (1 - load / 200) * rng.lognormal(0, 0.04, n), "x": {"load": load}}


def line(rng, n=6_000):
    x = wander(rng, 0.98, n)
    return {"y": 100 + 5 * x + rng.normal(size=n), "x": {"load": x}}


def losing(made, share, onset, rows=1):
    return made | {"y": made["y"] * (1 - share * np.clip((np.arange(len(made["y"])) - onset + 1) / rows, 0, 1))}


def stopped(made, *spans):
    y, (x,) = made["y"].copy(), (column.copy() for column in made["x"].values())
    for first, last in spans:
        y[first:last], x[first:last] = 0, 10
    return made | {"y": y, "x": {"wind": x}}


def runs(make, count=20, **settings):
    return [scan(**make(np.random.default_rng(seed)), **settings) for seed in range(count)]


def share_caught(results, first, last, direction="down"):
    return np.mean([any(first <= a.index < last and a.direction == direction for a in r.alarms) for r in results])


@pytest.mark.parametrize(
    ("make", "first", "last", "direction"),
    [
        (lambda r: losing(solar(r), 0.1, 2_000), 2_000, 2_150, "down"),
        (lambda r: losing(solar(r, 12_000, 60), 0.1, 10_600), 10_600, 10_800, "down"),
        (lambda r: losing(turbine(r), 0.15, 5_000), 5_000, 5_300, "down"),
        (lambda r: losing(queue(r), -0.15, 5_500), 5_500, 5_600, "up"),
        (lambda r: losing(turbine(r, 9_000), 0.15, 4_000, 5_000), 4_000, 9_000, "down"),
        (lambda r: losing(line(r, 14_000), 0.015, 4_000, 10_000), 4_000, 14_000, "down"),
    ],
    ids=["solar", "solar by the minute", "a turbine", "a queue", "a turbine, slowly", "a line, very slowly"],
)
def test_a_loss_is_caught(make, first, last, direction):
    assert share_caught(runs(make), first, last, direction) >= 0.9


@pytest.mark.parametrize("make", [solar, turbine, queue, line])
def test_a_sound_machine_is_quiet_and_has_neither_season_nor_warning(make):
    results = runs(make)
    assert sum(alarm.index > 1_500 for result in results for alarm in result.alarms) <= 6
    assert {result.summary.season for result in results} == {"none"}
    assert np.mean([result.summary.curved == (make is not line) for result in results]) >= 0.9
    assert [result.summary.warnings for result in results] == [[]] * len(results)


def test_nights_count_for_nothing_and_keep_their_index():
    made = solar(np.random.default_rng(0))
    result = scan(**losing(made, 0.5, 2_060))  # at noon
    assert not result.k[600:][made["x"]["sun"][600:] == 0].any()
    assert result.summary.left_out["idle"] > 1_200
    assert [(alarm.onset_index, alarm.onset_ts) for alarm in result.alarms] == [(2_060, made["ts"][2_060])]


def test_each_stop_alarms_and_recovers_and_says_what_it_cost():
    spans = [(first, first + 40) for first in range(2_000, 6_000, 700)]
    result = scan(**stopped(turbine(np.random.default_rng(0)), *spans))
    outages = [alarm for alarm in result.alarms if alarm.voter == "outage"]
    assert [(alarm.onset_index, alarm.index, alarm.after) for alarm in outages] == [(a, a + 5, 0) for a, _ in spans]
    ended = [u for u in result.updates if u.alarm_index in {alarm.index for alarm in outages}]
    assert [update.kind for update in ended] == ["recovered"] * len(spans)
    assert [update.total for update in ended] == pytest.approx([-40 * 2_000 * (7 / 9) ** 2] * len(spans), rel=0.05)


def test_daily_stops_become_routine_but_a_longer_one_alarms():
    spans = [(first, first + 10) for first in range(1_000, 5_500, 144)]
    result = scan(**stopped(turbine(np.random.default_rng(0)), *spans, (5_700, 5_800)))
    assert [alarm.onset_index for alarm in result.alarms if alarm.index > 2_000] == [5_700]


def test_a_stop_never_settles_and_obeys_the_filters():
    made = stopped(turbine(np.random.default_rng(0)), (3_000, 6_000))
    result = scan(**made)
    assert (len(result.alarms), result.updates, result.summary.ongoing) == (1, [], 1)
    assert result.summary.total_percent == pytest.approx(-100)
    assert scan(**made, direction="up").alarms == []
    assert [alarm.index for alarm in scan(**made, min_rows=50).alarms] == [3_049]


def test_reported_slopes_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    true = 3 * wander(rng, 0.99, 500)
    x, y = true + 0.5 * rng.normal(size=500), 2 * true + wander(rng, 0.9, 500)  # whitening would leave only x's noise
    for curve in ("auto", "line"):
        monitor = Monitor(curve=curve)
        monitor.extend(y, x)
        assert monitor.summary.coefficients["x0"] == pytest.approx(np.polyfit(x, y, 1)[0], rel=0.03)


def test_a_season_and_a_curve_work_together():
    def make(rng):
        ts, temp = START + 1_800.0 * np.arange(6_000), 18 + 7 * wander(rng, 0.98, 6_000)
        y = 100 + 20 * np.sin(2 * np.pi * ts / 86_400) + 0.15 * (temp - 18) ** 2 + rng.normal(size=6_000)
        return {"y": y + 15 * (np.arange(6_000) >= 5_800), "x": {"temp": temp}, "ts": ts}

    results = runs(make, 10)
    assert all(result.summary.curved and result.summary.season != "none" for result in results)
    assert np.median([result.summary.noise for result in results]) < 1.6
    assert np.median([result.summary.noise for result in runs(make, 10, curve="line")]) > 4
    assert share_caught(results, 5_800, 5_900, "up") >= 0.9


def test_an_alarms_figures_agree_and_its_total_is_the_true_one():
    made = turbine(np.random.default_rng(1))
    lost = losing(made, 0.3, 5_700)
    result = scan(**lost)
    [alarm] = result.alarms
    assert alarm.shift == alarm.after - alarm.before
    assert alarm.after / alarm.before == pytest.approx(0.7, abs=0.08)
    assert result.summary.total == pytest.approx((lost["y"] - made["y"]).sum(), rel=0.05)
    assert result.summary.total_percent == pytest.approx(-30, abs=2)
    assert 1 < scan(**made).summary.detectable_percent < 15


def test_a_slow_loss_is_measured_from_long_before_its_alarm():
    results = runs(lambda r: losing(line(r, 9_000), 0.01, 4_000, 5_000))
    alarms = [alarm for result in results for alarm in result.alarms[:1] if alarm.voter == "drift"]
    assert len(alarms) >= 15
    assert np.median([(alarm.onset_index - 4_000) / (alarm.index - 4_000) for alarm in alarms]) < 0.6
    lost = [((alarm.index - 4_000) ** 2 - (alarm.onset_index - 4_000) ** 2) / 1e4 for alarm in alarms]
    assert np.median([-alarm.total for alarm in alarms] / np.array(lost)) == pytest.approx(1, 0.35)


def test_a_slow_loss_does_not_slip_past_min_change_in_stages():
    results = runs(lambda r: losing(line(r, 14_000), 0.08, 2_000, 12_000), 10, min_change="5%")
    assert share_caught(results, 8_000, 14_000) >= 0.9
    assert share_caught(results, 0, 8_000) == 0


def test_before_is_the_level_since_the_last_recovery():
    t = np.arange(1_000)
    y = 130 + np.random.default_rng(0).normal(size=1_000) - 30 * (((t >= 400) & (t < 520)) | (t >= 620))
    assert [(round(a.before), round(a.after, -1)) for a in scan(y, train=200).alarms] == [(130, 100)] * 2


def test_a_slope_alarm_has_a_before_and_an_after():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1_500)
    [alarm] = scan((2 + 4 * (np.arange(1_500) >= 1_200)) * x + 0.1 * rng.normal(size=1_500), x).alarms
    assert (alarm.watch, round(alarm.slope_before), round(alarm.slope_change)) == ("slopes", 2, 4)
    assert "→" in describe_levels(alarm)


def test_a_fixed_baseline_stands_until_a_reset():
    made = losing(line(np.random.default_rng(0)), 0.03, 2_000)
    monitor, first = Monitor(baseline="fixed"), Monitor()
    result = monitor.extend(**made)
    first.extend(made["y"][:500], {"load": made["x"]["load"][:500]})
    assert ([2_000 <= a.index < 2_020 for a in result.alarms], result.updates) == ([True], [])
    assert result.expected[5_900] == pytest.approx(100 + 5 * made["x"]["load"][5_900], abs=0.5)
    sound = Monitor(baseline="fixed")
    sound.extend(made["y"][:2_000], {"load": made["x"]["load"][:2_000]})
    assert sound.summary.coefficients == first.summary.coefficients
    monitor.reset()
    monitor.extend(made["y"][3_000:], {"load": made["x"]["load"][3_000:]})
    assert monitor.summary.coefficients["(constant)"] == pytest.approx(97, abs=0.3)
    with pytest.raises(ConfigError, match="never retrains"):
        MonitorConfig(baseline="fixed", on_alarm="retrain")


def test_a_fixed_baseline_keeps_its_false_alarm_rate():
    results = runs(lambda r: {"y": r.normal(size=5_500)}, 60, baseline="fixed")
    assert sum(bool(result.alarms) for result in results) <= 12  # 600 epochs at α = 0.01


def test_rows_that_fail_where_keep_their_index_and_neither_vote_nor_teach():
    made = losing(line(np.random.default_rng(0), 3_000), 0.1, 2_500)
    load = made["x"]["load"]
    wild = made | {"y": np.where(load < -0.5, 1e6, made["y"])}
    result, without = scan(**wild, where="load >= -0.5"), scan(made["y"][load >= -0.5], {"load": load[load >= -0.5]})
    assert [a.index for a in result.alarms] == [np.flatnonzero(load >= -0.5)[a.index] for a in without.alarms] != []
    assert result.summary.coefficients == without.summary.coefficients
    assert result.summary.left_out == {"where": (load < -0.5).sum()}
    with pytest.raises(DataError, match=r"'laod'.*load"):
        scan(**made, where="laod > 0")


def test_where_in_a_table_may_name_any_column():
    made = line(np.random.default_rng(0), 2_000)
    cleaning = (np.arange(2_000) >= 900) & (np.arange(2_000) < 1_000)
    table = pd.DataFrame({"power": losing(made, 0.1, 1_500)["y"] * ~cleaning, "state": np.where(cleaning, "off", "on")})
    table["load"] = made["x"]["load"]
    for where in ("state == 'on'", "power > 1", "y > 1"):
        found = scan_table(table, y="power", x="load", series=[], where=where).alarms
        assert found["onset_index"].tolist() == [1_500]


def test_a_series_that_is_left_out_for_long_says_so_until_a_row_counts():
    monitor = Monitor(where="y > 0")
    monitor.extend(np.r_[100 + np.random.default_rng(0).normal(size=600), np.zeros(500)])
    assert monitor.summary.blind
    assert "last 500 rows fail where" in monitor.summary.warnings[0]
    monitor.update(100.0)
    assert (monitor.summary.blind, monitor.summary.warnings) == (False, [])


@pytest.mark.parametrize("make", [solar, turbine])
def test_update_extend_and_restore_agree_bit_for_bit(make):
    rng = np.random.default_rng(3)
    made = losing(losing(make(rng, 5_000), 0.3, 1_200), -0.3 / 0.7, 4_200)
    y, x, ts = np.where(np.arange(5_000) // 60 == 75, 0, made["y"]), *made["x"].values(), made["ts"]
    whole, monitor, alarms, updates = scan(y, x, ts=ts), Monitor(), [], []
    for row in range(5_000):
        monitor = Monitor.restore(monitor.save()) if rng.random() < 0.02 else monitor
        alarms += filter(None, [monitor.update(y[row], [x[row]], ts[row])])
        updates += monitor.updates
    assert [update.kind for update in updates][:2] == ["settled", "recovered"]
    assert json.dumps([*map(asdict, alarms + updates)]) == json.dumps([*map(asdict, whole.alarms + whole.updates)])
    assert monitor.summary == whole.summary


def test_a_series_with_two_regressors_stays_within_24_kb():
    assert Panel(plan_for(MonitorConfig(), 2), ["a", "b"]).slot_bytes <= 24_000


def test_the_plot_has_y_against_each_regressor_with_the_changed_rows_marked():
    figure = scan(**losing(turbine(np.random.default_rng(1)), 0.3, 5_700)).plot()
    traces = {trace.name: trace for trace in figure.data if trace.xaxis == "x4"}
    assert (figure.layout.xaxis4.title.text, len(traces["since the onset"].x) // 10) in (("wind", 29), ("wind", 30))
    assert np.interp([3, 9, 13], traces["baseline"].x, traces["baseline"].y) == pytest.approx([0, 890, 2_000], abs=60)


def test_a_slow_loss_is_not_dated_from_long_before_it_began():
    """A reference that is a little off keeps the drift on one side of it for thousands of rows."""
    rows, errors = np.arange(4_000), []
    for seed in range(60):
        power, wind = np.transpose(list(islice(turbines.turbine(np.random.default_rng(seed)), len(rows))))
        alarms = scan(power * (1 - np.maximum(rows - 2_900, 0) / 10_000), wind).alarms
        errors.append(next(alarm.onset_index for alarm in alarms if alarm.index > 2_900) - 2_900)
    assert np.mean(np.abs(errors) < 350) >= 0.85


def test_an_outage_stays_ongoing_when_a_renewal_forgets_the_model():
    made = stopped(turbine(np.random.default_rng(0)), (2_000, 2_040))
    panel = Panel(plan_for(MonitorConfig(), 1), ("wind",))
    rows = np.column_stack([made["ts"], made["y"], *made["x"].values()])[:2_020]
    [hit] = panel.step(np.full(len(rows), panel.add()), rows).hits
    forget_everything(Series(panel, 0))
    assert list(panel.totals(0)) == [hit.alarm.index]
