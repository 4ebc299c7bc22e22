"""Epochs, and series that are awkward."""

import json
from pathlib import Path

import numpy as np
import pytest

from vetowatch import Monitor, MonitorConfig, VetowatchError, scan
from vetowatch.runtime.jit import check_numba

BOTH = pytest.mark.parametrize("method", ["calibrated", "paper"])


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def warnings(y, x=None, **options):
    return " ".join(scan(y, x, MonitorConfig(**options)).summary.warnings)


@BOTH
def test_renewal_leaves_no_gap(method):
    result = scan(noise(203), None, MonitorConfig(train=50, horizon=60, lags=[3], alpha=1e-6, method=method))
    assert result.k.tolist() == [0] * 53 + [*range(1, 61)] * 2 + [*range(1, 31)]
    assert result.epoch.tolist() == [0] * 113 + [1] * 60 + [2] * 30


@BOTH
def test_a_break_just_before_a_renewal_is_caught_just_after_it(method):
    y = noise(1200) + 1.5 * (np.arange(1200) >= 998)
    [alarm] = scan(y, None, MonitorConfig(method=method)).alarms
    assert alarm.epoch == 1
    assert alarm.k < 20
    assert abs(alarm.onset_index - 998) <= 3


@BOTH
def test_with_retrain_the_rows_after_an_alarm_train(method):
    y = noise(500) + 8 * (np.arange(500) >= 130) + 8 * (np.arange(500) >= 260)
    result = scan(y, None, MonitorConfig(train=100, alpha=0.001, method=method, on_alarm="retrain"))
    first, second = result.alarms
    assert (first.onset_index, second.onset_index, second.epoch) == (130, 260, 1)
    assert result.k[first.index : first.index + 102].tolist() == [first.k] + [0] * 100 + [1]


def test_hold_stays_alarmed_until_reset():
    monitor = Monitor(MonitorConfig(train=50, on_alarm="hold"))
    assert len(monitor.extend(np.r_[noise(60), noise(200) + 9, noise(200) - 9]).alarms) == 1
    assert monitor.summary.state == "alarmed"
    monitor.reset()
    assert monitor.extend(noise(52)).k.tolist() == [0] * 50 + [1, 2]


@BOTH
@pytest.mark.parametrize("level", [0.0, 0.1, -7e12, 1e-90])
def test_a_constant_series_alarms_when_it_departs(method, level):
    y = np.full(400, level)
    y[333:] += abs(level) * 1e-9 or 1e-20
    result = scan(y, None, MonitorConfig(train=50, method=method))
    rows = 1 if method == "paper" else 4  # one departure alone may be a rare event
    assert [(a.onset_index, a.index, a.voter, a.direction) for a in result.alarms] == [(333, 332 + rows, "exact", "up")]


@BOTH
def test_a_perfect_fit_ignores_rounding_far_from_its_training_range(method):
    x = np.c_[np.arange(30_000) * 0.1, noise(30_000) + 1e6]
    y = 0.3 + x @ [1 / 3, -0.7]
    y[-1] += 0.01
    assert [a.index for a in scan(y, x, MonitorConfig(train=50, horizon=50_000, method=method)).alarms] == [29_999]


def test_a_pure_cycle_is_no_alarm():
    for y in (np.arange(2000) % 2, np.sin(np.arange(2000) * np.pi / 6), np.arange(2000) % 5):
        assert scan(y).alarms == []


@BOTH
def test_useless_regressors_are_dropped_for_the_epoch(method):
    x = noise(300, 1)
    y, config = (
        2 * x + noise(300) + 4 * (np.arange(300) > 250),
        MonitorConfig(train=200, method=method, watch=["level"]),
    )
    monitor = Monitor(config)
    monitor.extend(y[:220], {"x": x[:220], "twin": 3 * x[:220] + 1, "fixed": np.full(220, 0.1)})
    assert list(monitor.summary.coefficients) == ["(constant)", "x"]
    assert "Dropped for this epoch: twin, fixed" in monitor.summary.warnings[0]
    [alarm] = monitor.extend(y[220:], {"x": x[220:], "twin": 3 * x[220:] + 1, "fixed": np.full(80, 0.1)}).alarms
    assert alarm.index == scan(y, x, config).alarms[0].index


def test_more_regressors_than_rows_is_survived():
    result = scan(noise(100), noise(3000).reshape(100, 30), MonitorConfig(train=12))
    assert "Raise train to 310" in " ".join(result.summary.warnings)


def test_coefficients_are_in_the_users_units():
    x = 50 + 5 * noise(5001, 1)
    errors = np.convolve(noise(5002), [1, 0.6], "valid")
    coefficients = scan(7 + 2 * x + errors / 10, {"load": x}, MonitorConfig(train=5000)).summary.coefficients
    assert coefficients == pytest.approx({"(constant)": 7, "load": 2}, abs=0.05)


def test_a_single_outlier_is_no_alarm_wherever_it_falls():
    for memory in ([1], [1, -0.5], 0.9 ** np.arange(50)):
        for at in (100, 500, 501, 502, 700):
            y = np.convolve(noise(1000), memory)[:1000]
            y[at] = 1e6
            assert scan(y).alarms == []


def test_a_glitch_in_a_regressor_does_not_blind_the_epoch():
    x = noise(900, 1)
    y = x + noise(900) + 2 * (np.arange(900) >= 800)
    x[600] = 1e9
    assert [abs(a.onset_index - 800) <= 3 for a in scan(y, x).alarms] == [True]


def test_a_break_in_the_first_training_sample_does_not_blind_the_epoch():
    y = noise(700) - 20 * ((np.arange(700) >= 420) & (np.arange(700) < 590))
    [alarm] = scan(y).alarms
    assert (alarm.onset_index, alarm.direction) == (590, "up")
    assert alarm.index < 600


def test_unfit_training_samples_are_named_with_their_remedy():
    t = np.arange(510)
    assert "change level near observation 300" in warnings(noise(510) + 3 * (t >= 300))
    season = noise(600) + 4 * np.sin(np.arange(600) * 2 * np.pi / 24)
    assert "add 24 to lags" in warnings(season)
    assert "has the same value" in warnings(np.ones(510))


def cycle(period, n=510, seed=0):
    return noise(n, seed) + 6 * np.sin(np.arange(n) * 2 * np.pi / period)


HOURS = 3_600.0 * np.arange(600)


@pytest.mark.parametrize(
    ("y", "ts", "options", "advice", "remedy"),
    [
        (np.cumsum(noise(510)), None, {"method": "paper"}, 'Set method to "calibrated"', {"method": "calibrated"}),
        (np.cumsum(noise(510) + 9), None, {}, 'Set transform to "rate"', {"transform": "rate"}),
        (cycle(24, 600), None, {}, "add 24 to lags", {"lags": [24]}),
        (cycle(24, 600), None, {}, "give the observations' times", {"ts": HOURS}),
        (cycle(24, 600), HOURS, {"season": "none"}, 'set season to "auto"', {"season": "auto"}),
        (cycle(37, 600), HOURS, {}, "37 to lags", {"lags": [37]}),
        (noise(600), None, {"season": "day"}, "have no times", {"ts": HOURS}),
        (noise(600), None, {"train": 15, "lags": [1, 2]}, "Raise train to 30", {"train": 30}),
    ],
)
def test_following_a_warning_ends_it(y, ts, options, advice, remedy):
    def found(ts=ts, **options):
        return " ".join(scan(y, None, MonitorConfig(**options), ts).summary.warnings)

    assert advice in found(**options)
    assert found(**options | remedy) == ""


@pytest.mark.parametrize("period", [12, 24, 48, 96])
def test_a_warning_names_the_true_period(period):
    assert all(f"add {period} to lags" in warnings(cycle(period, seed=seed)) for seed in range(20))


def test_fit_training_samples_seldom_get_a_warning():
    samples = (np.convolve(noise(520, seed), 0.6 ** np.arange(20), "valid") for seed in range(300))
    assert sum(bool(warnings(y)) for y in samples) <= 3


def test_an_upgrade_in_mid_alarm_keeps_the_alarm_the_season_and_the_model():
    folder = Path(__file__).parent.parent / "stored" / "in-mid-alarm-format-2"
    rest, wanted = (json.loads((folder / f"{name}.json").read_text()) for name in ("rest", "expected"))
    monitor = Monitor.restore((folder / "monitor.json").read_text())
    assert (monitor.summary.season, monitor.summary.ongoing) == (wanted["season"], wanted["ongoing"]) == ("day", 2)
    assert monitor.summary.coefficients.keys() == wanted["coefficients"].keys()
    result = monitor.extend(**rest)
    assert result.expected[:50] == pytest.approx(wanted["expected"])
    assert ([[u.kind, u.alarm_index, u.index] for u in result.updates], result.alarms) == (wanted["updates"], [])


@pytest.mark.parametrize("version", ["0.60.0", "0.69.1", "1.0.0"])
def test_an_untested_numba_is_refused_with_the_remedy(version):
    with pytest.raises(VetowatchError, match=f"Numba {version} is installed.*pip install"):
        check_numba(version)


def test_a_step_that_first_passed_for_a_slope_can_be_saved_and_published():
    x, y = np.random.default_rng(0).normal(size=(2, 420))
    x[300:] = np.abs(x[300:]) + 1
    y += x * (1 + (np.arange(420) >= 300)) - 10 * (np.arange(420) >= 306)
    monitor = Monitor(train=200, min_change=3)
    alarms = monitor.extend(y, x).alarms
    assert [(alarm.watch, alarm.voter, type(alarm.shift)) for alarm in alarms] == [("level", "recent:slope:x0", float)]
    assert Monitor.restore(monitor.save()).summary == monitor.summary
