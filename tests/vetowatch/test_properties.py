"""What holds for any series and any settings."""

import json
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vetowatch import Monitor, MonitorConfig, scan
from vetowatch.config import WATCHES
from vetowatch.limits.plan import plan_for
from vetowatch.runtime.panel import Panel

CONFIGS = [
    MonitorConfig(train=30, alpha=0.1),
    MonitorConfig(train=60, horizon=17, alpha=0.1, lags=[1, 7], watch=WATCHES),
    MonitorConfig(train=25, horizon=90, alpha=0.1, method="paper", lags=[2]),
    MonitorConfig(train=40, alpha=0.1, on_alarm="hold", weights=[0.5]),
]
configs, seeds, widths = st.sampled_from(CONFIGS), st.integers(0, 10**6), st.integers(0, 2)


def eventful(seed, width, n=400):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, width))
    return x.sum(axis=1) + rng.standard_t(4, n) + np.cumsum(rng.normal(0, 6, n) * (rng.random(n) < 0.02)), x


@given(configs, seeds, widths, st.lists(st.integers(0, 400), max_size=12), st.booleans())
def test_any_batching_and_any_restore_give_the_bits_of_one_scan(config, seed, width, cuts, restoring):
    y, x = eventful(seed, width)
    y[seed % 400] = np.nan
    whole, monitor, parts = scan(y, x, config), Monitor(config), []
    for ys, xs in zip(np.split(y, sorted(cuts)), np.split(x, sorted(cuts)), strict=True):
        if restoring:
            monitor = Monitor.restore(monitor.save())
        parts.append(monitor.extend(ys, xs))
    assert [alarm for part in parts for alarm in part.alarms] == whole.alarms
    for field in ("cusum", "boundary", "votes", "fitted"):
        assert np.array_equal(np.concatenate([getattr(p, field) for p in parts]), getattr(whole, field), equal_nan=True)


def test_a_long_scan_equals_short_ones():
    y, x = eventful(0, 1, 20_000)
    y[[5, 8_191, 19_999]] = np.nan
    whole, monitor = scan(y, x, CONFIGS[1]), Monitor(CONFIGS[1])
    parts = [monitor.extend(*part) for part in zip(np.split(y, 20), np.split(x, 20), strict=True)]
    assert ([alarm for part in parts for alarm in part.alarms], whole.skipped) == (whole.alarms, 3)
    assert np.array_equal(np.concatenate([part.fitted for part in parts]), whole.fitted, equal_nan=True)


@settings(max_examples=20)
@given(configs, seeds, widths)
def test_one_at_a_time_equals_scan(config, seed, width):
    y, x = eventful(seed, width)
    monitor = Monitor(config)
    assert [alarm for row in zip(y, x, strict=True) if (alarm := monitor.update(*row))] == scan(y, x, config).alarms


@settings(max_examples=30)
@given(configs, seeds)
def test_series_in_a_panel_do_not_affect_each_other(config, seed):
    data = [eventful(seed + i, 1) for i in range(5)]
    panel = Panel(plan_for(config, 1), ["x0"])
    slots = np.random.default_rng(seed).permutation(np.repeat([panel.add() for _ in data], 400))
    rows = np.zeros((len(slots), 3))
    for slot, (y, x) in enumerate(data):
        rows[slots == slot, 1:] = np.c_[y, x]
    hits = panel.step(slots, rows).hits
    for slot, (y, x) in enumerate(data):
        assert [hit.alarm for hit in hits if slots[hit.row] == slot] == scan(y, x, config).alarms


@given(configs, seeds, widths, st.sampled_from([(1e-3, 0), (1e6, 0), (1, 1e9), (-1e100, 0), (1e-100, 0)]))
def test_units_and_offsets_do_not_matter(config, seed, width, change):
    (y, x), (scale, offset) = eventful(seed, width), change
    plain, changed = scan(y, x, config).alarms, scan(y * scale + offset, x * 1e3 - 5e4, config).alarms
    assert [(a.index, a.watch, a.onset_index) for a in changed] == [(a.index, a.watch, a.onset_index) for a in plain]
    assert [abs(a.shift / scale) for a in changed] == pytest.approx([abs(a.shift) for a in plain], rel=1e-4)


@settings(max_examples=300)
@pytest.mark.filterwarnings("error")
@given(
    st.sampled_from([*CONFIGS, *(MonitorConfig(train=30, transform=name) for name in ("log", "rate"))]),
    seeds,
    st.lists(st.floats(-1e150, 1e150), min_size=1, max_size=4),
    st.sampled_from([0.01, 0.3, 1.0]),
)
def test_no_finite_input_yields_nan(config, seed, values, share):
    rng = np.random.default_rng(seed)
    table = np.where(rng.random((300, 3)) < share, rng.choice(values, (300, 3)), rng.normal(size=(300, 3)) * (seed % 2))
    result = scan(table[:, 0], table[:, 1:], config, 7_200.0 * np.arange(300) if seed % 3 else None)
    monitored = result.k > 0
    assert monitored.any()
    assert not np.isnan(result.cusum[monitored]).any()
    assert not np.isnan(result.boundary[monitored]).any()
    json.dumps([asdict(alarm) for alarm in result.alarms] + [asdict(result.summary)], allow_nan=False)


def test_memory_is_bounded():
    monitor = Monitor(CONFIGS[0])
    monitor.extend(*eventful(0, 2))
    early = len(monitor.save())
    y, x = eventful(1, 2, 20_000)
    y[::7] = np.nan
    for part in zip(np.split(y, 100), np.split(x, 100), strict=True):
        monitor.extend(*part)
        assert len(monitor.save()) <= 2 * early  # a change being followed keeps a second model


TIMED = [
    MonitorConfig(train=60, alpha=0.1, timezone="Australia/Lord_Howe"),
    MonitorConfig(train=40, horizon=9, lags=[1, 20], transform="log", watch=WATCHES),
    MonitorConfig(train=30, transform="rate", direction="up", min_change="10%", min_rows=12),
    MonitorConfig(train=10, season="week", on_alarm="retrain", min_rows=40),
]


def seasonal(seed, width, n=700):
    """Hourly, with steps, an outage, a gap, late rows and missing times."""
    (y, x), rng = eventful(seed, width, n), np.random.default_rng(seed)
    hours = np.arange(n) + 30 * (np.arange(n) > rng.integers(n)) - 5 * (rng.random(n) < 0.02)
    y = (y + 40) * (1.2 + np.sin(hours * np.pi / 12))
    y[rng.integers(n) :][:50] = 0
    y[rng.integers(n, size=5)] = np.nan
    return y, x, np.where(rng.random(n) < 0.01, np.nan, 1.774e9 + 3_600 * hours)


@settings(max_examples=60)
@pytest.mark.filterwarnings("error")
@given(st.sampled_from(TIMED), seeds, widths, st.lists(st.integers(0, 700), max_size=25))
def test_with_times_too_batching_and_restoring_change_nothing(config, seed, width, cuts):
    y, x, ts = seasonal(seed, width)
    whole, monitor, parts = scan(y, x, config, ts), Monitor(config), []
    for part in zip(*(np.split(column, sorted(cuts)) for column in (y, x, ts)), strict=True):
        monitor = Monitor.restore(monitor.save())
        parts.append(monitor.extend(*part))
    assert [alarm for part in parts for alarm in part.alarms] == whole.alarms
    assert [update for part in parts for update in part.updates] == whole.updates
    assert monitor.summary == whole.summary
    for field in ("cusum", "step", "fitted", "expected"):
        assert np.array_equal(np.concatenate([getattr(p, field) for p in parts]), getattr(whole, field), equal_nan=True)


@settings(max_examples=150)
@given(st.sampled_from([CONFIGS[0], CONFIGS[1], *TIMED[:3]]), seeds, widths)
def test_each_alarm_is_ongoing_or_has_ended_once_or_recovers_after_settling(config, seed, width):
    y, x, ts = seasonal(seed, width)
    result = scan(y, x, config, ts)
    ended = {update.alarm_index: [] for update in result.updates}
    for update in result.updates:
        ended[update.alarm_index].append(update.kind)
    assert all(kinds in (["recovered"], ["settled"], ["settled", "recovered"]) for kinds in ended.values())
    assert len(ended) == len(result.alarms) - result.summary.ongoing
    assert set(ended) <= {alarm.index for alarm in result.alarms}
    assert all(update.index > update.alarm_index for update in result.updates)
    for alarm in result.alarms:
        assert alarm.index - alarm.onset_index + 1 >= max(config.min_rows, 1)
        assert config.direction in ("both", alarm.direction)
        assert (alarm.shift > 0) == (alarm.direction == "up")
        assert alarm.watch != "level" or (alarm.after > alarm.before) == (alarm.direction == "up")
