"""Whatever a series has been through, it does not go blind. If it is blind all the same, it says so."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from vetowatch import Monitor, scan
from vetowatch_cli.demo.streams import shop_traffic

START, DAY = 1_767_571_200, 96  # rows
RECOVERY_ROWS = 8_000


def daily(rng, days, rows_a_day=DAY):
    t = np.arange(days * rows_a_day)
    return 100 + 30 * np.sin(2 * np.pi * t / rows_a_day) + rng.normal(size=len(t)), START + 86_400 / rows_a_day * t


def catches(result, row, within):
    return any(row <= alarm.index < row + within for alarm in result.alarms)


def has_nan(array):
    """Times may be missing, and limits infinite."""
    if array.dtype.names:
        return any(has_nan(array[name]) for name in array.dtype.names if name not in ("onset_ts", "stamp"))
    return array.dtype.kind == "f" and bool(np.isnan(array).any())


BAD_VALUES = {
    "zeros": lambda y, rng: 0 * y,
    "a fault code": lambda y, rng: 0 * y + 65_535,
    "halved": lambda y, rng: y / 2,
    "huge": lambda y, rng: y * 1e140,
    "denormal": lambda y, rng: y * 1e-320,
    "negated": lambda y, rng: -y,
    "garbage": lambda y, rng: rng.choice([-1e150, 0, 1e-300, 1e150], len(y)),
    "noisy": lambda y, rng: y + 50 * rng.normal(size=len(y)),
    "missing": lambda y, rng: y * np.nan,
}
BAD_TIMES = {"ahead": 5 * 3_600, "next year": 4e7, "behind": -30 * 86_400, "1970": -START}


@settings(max_examples=80)
@pytest.mark.filterwarnings("error")
@given(
    st.sampled_from([*BAD_VALUES, *BAD_TIMES]),
    st.integers(0, 20 * DAY),
    st.sampled_from([1, 5, DAY // 2, 2 * DAY, 8 * DAY]),
    st.sampled_from(["season", "log", "curve"]),
    st.integers(0, 10**6),
)
def test_eight_thousand_rows_after_any_bad_stretch_a_series_is_nearly_as_sharp_as_a_clean_one(
    fault, first, rows, kind, seed
):
    rng = np.random.default_rng(seed)
    y, ts = daily(rng, 112)
    x = None
    if kind == "curve":
        x = rng.uniform(0, 1, len(y))
        y = (20 + 100 * x**2) * (1 + 0.02 * rng.normal(size=len(y)))
    bad_y, bad_ts, stretch = y.copy(), ts.copy(), slice(first, first + rows)
    if fault in BAD_VALUES:
        bad_y[stretch] = BAD_VALUES[fault](y[stretch], rng)
    else:
        bad_ts[stretch] += BAD_TIMES[fault]
    kept = slice(first + rows + RECOVERY_ROWS)
    clean, hurt = (Monitor(transform="log" if kind == "log" else "none") for _ in range(2))
    clean.extend(y[kept], x if x is None else x[kept], ts[kept])
    hurt.extend(bad_y[kept], x if x is None else x[kept], bad_ts[kept])
    assert not any(map(has_nan, hurt._panel.stored))
    assert hurt.summary.detectable < 3 * clean.summary.detectable


def test_an_outage_every_few_weeks_alarms_every_time():
    for seed in range(10):
        y, ts = daily(np.random.default_rng(seed), 200, 24)
        outages = range(900, 4_700, 550)
        for first in outages:
            y[first : first + 24] *= 0.1
        result = scan(y, ts=ts)
        assert [catches(result, first, 24) for first in outages] == [True] * len(outages)


def test_the_demos_shop_alarms_on_each_of_its_outages():
    feed = shop_traffic()
    rows = [row for _ in range(3_500) for row in dict(next(feed))["simulated/shop/checkouts"]]
    result = scan([row["y"] for row in rows], ts=[row["ts"] for row in rows], alpha=0.001, horizon=600, watch=["level"])
    assert [catches(result, first, 48) for first in range(1_700, 8_500, 1_344)] == [True] * 6


@pytest.mark.parametrize(("value", "hours"), [(0, 48), (65_535, 12)])
def test_a_fault_that_settles_is_recovered_from_and_forgotten(value, hours):
    y, ts = daily(np.random.default_rng(0), 14, 1_440)
    y[10 * 1_440 :][: 60 * hours] = value
    y[13 * 1_440 :] += 5
    result = scan(y, ts=ts)
    fault, step, *_ = (alarm for alarm in result.alarms if alarm.index >= 10 * 1_440)
    assert [u.kind for u in result.updates if u.alarm_index == fault.index] == ["settled", "recovered"]
    assert 0 <= step.index - 13 * 1_440 < 30


def test_a_reset_keeps_the_season_unless_it_is_to_forget_everything():
    y, ts = daily(np.random.default_rng(0), 40)
    flat = 100 + np.random.default_rng(1).normal(size=600)
    used, fresh = Monitor(), Monitor()
    used.extend(y[:-600], ts=ts[:-600])
    kept = Monitor.restore(used.save())
    kept.reset()
    kept.extend(y[-600:], ts=ts[-600:])
    used.reset(everything=True)
    paths = [monitor.extend(flat, ts=ts[-600:]).cusum for monitor in (used, fresh)]
    assert kept.summary.season == "day"
    assert np.array_equal(*paths, equal_nan=True)


@pytest.mark.parametrize("options", [{}, {"train": 200, "min_change": "5%"}])
def test_a_step_that_passes_for_noise_at_first_is_still_told(options):
    for seed in range(100):
        y = 100 + np.random.default_rng(seed).normal(size=1_100) + 100 * (np.arange(1_100) >= 800)
        result = scan(y, lags=[1, 12], watch=["level", "variance"], min_rows=40, **options)
        assert catches(result, 800, 300), seed


@pytest.mark.parametrize("slope", [0.0005, 0.002, 0.005, 0.05])
def test_a_trend_that_was_always_there_is_no_drift(slope):
    for seed in range(20):
        result = scan(np.random.default_rng(seed).normal(size=10_000) + slope * np.arange(10_000))
        assert "drift" not in [alarm.voter for alarm in result.alarms]


def test_a_series_that_could_not_see_a_fall_to_zero_says_so():
    rng = np.random.default_rng(0)
    swinging = np.exp(lfilter([0.3], [1, -0.98], rng.normal(size=3_000)))
    summary = scan(swinging).summary
    assert summary.blind
    assert "Blind to a fall to zero" in summary.warnings[-1]
    assert not scan(100 + rng.normal(size=3_000)).summary.blind
    assert not scan(rng.normal(size=3_000)).summary.blind


def test_a_series_whose_noise_has_grown_says_how_blunt_it_is():
    noise = np.random.default_rng(0).normal(size=5_000) * np.where(np.arange(5_000) < 3_000, 1, 20)
    summary = scan(1_000 + noise).summary
    assert summary.blind
    assert "Nearly blind" in summary.warnings[-1]


def test_a_sparse_series_reports_its_mean_as_the_level_before():
    y = np.random.default_rng(0).poisson(0.15 + 2 * (np.arange(800) >= 700))
    [alarm] = scan(y).alarms
    assert (alarm.before, alarm.shift) == (pytest.approx(0.15, abs=0.06), alarm.after - alarm.before)


def test_rows_that_begin_to_come_far_more_often_are_warned_of():
    ts = START + np.cumsum(np.where(np.arange(1_100) < 800, 300, 10))
    assert "come far more often" in scan(np.random.default_rng(0).normal(size=1_100), ts=ts).summary.warnings[0]


def test_repeats_and_late_rows_keep_their_index_and_change_nothing():
    y = np.random.default_rng(0).normal(size=1_000) + 5 * (np.arange(1_000) >= 600)
    order = np.r_[:550, 549, 549, 550:750, 200:280, 750:1_000]
    sent, plain = (scan(y[rows], ts=START + 60.0 * np.arange(1_000)[rows]) for rows in (order, slice(None)))
    assert [alarm.index for alarm in sent.alarms] == [alarm.index + 2 for alarm in plain.alarms] != []
    assert np.array_equal(sent.cusum[sent.k > 0], plain.cusum[plain.k > 0])
    assert sent.summary.left_out == {"repeat": 2, "late": 80}
    assert scan(y[order]).summary.left_out == {}


@pytest.mark.parametrize("ahead", [np.arange(2_000) == 700, np.arange(2_000) % 12 == 5], ids=["one", "one in twelve"])
def test_stamps_in_the_future_do_not_make_the_right_rows_late(ahead):
    ts = START + 60.0 * np.arange(2_000) + 5 * 3_600 * ahead
    assert "late" not in scan(np.random.default_rng(0).normal(size=2_000), ts=ts).summary.left_out


@pytest.mark.parametrize("bits", [16, 32, 64])
def test_a_counter_may_wrap_or_read_zero_once(bits):
    rng, t = np.random.default_rng(0), np.arange(2_000)
    total = np.cumsum(2.0**bits / 7 * (1 + 0.02 * rng.normal(size=2_000) + 0.1 * (t >= 1_250))) % 2.0**bits
    result = scan(np.where(t == 950, 0, total), ts=START + 60.0 * t, transform="rate")
    assert [1_250 <= alarm.index < 1_280 for alarm in result.alarms] == [True]


def test_indexes_stay_true_after_wild_rows_were_taken_out_of_a_training():
    y = 100 + np.random.default_rng(0).normal(size=900)
    y[300:305], y[700:] = 1e9, y[700:] + 8
    [alarm] = scan(y).alarms
    assert (alarm.onset_index, 700 <= alarm.index < 710) == (700, True)
