"""What the library takes, and what it says when it cannot."""

import json

import numpy as np
import pandas as pd
import pytest

from vetowatch import ConfigError, DataError, Monitor, MonitorConfig, StateError, scan

CONFIG = MonitorConfig(train=200)
_rng = np.random.default_rng(0)
X = pd.DataFrame({"temp": _rng.normal(size=400), "load": _rng.normal(size=400)})
Y = X.load * np.where(np.arange(400) >= 300, 4, 1) + _rng.normal(size=400)


def test_lists_arrays_and_pandas_agree_and_names_are_kept():
    forms = {
        "load": [(Y, X), (list(Y), X.to_dict("list")), (Y.to_frame(), X.astype("Float64"))],
        "x1": [(Y.to_numpy(), X.to_numpy()), (iter(Y), X.to_numpy().tolist())],
    }
    found = {
        (a.index, a.shift, a.regressor == name)
        for name, pairs in forms.items()
        for y, x in pairs
        for a in scan(y, x, CONFIG).alarms
    }
    assert len(found) == 1
    assert found.pop()[2]
    assert scan(Y, X.load, CONFIG).alarms[0].regressor == "load"


def test_named_regressors_may_come_in_any_order():
    monitor = Monitor(CONFIG)
    rows = [row if t % 2 == 0 else dict(reversed(row.items())) for t, row in enumerate(X.to_dict("records"))]
    assert [a for y, x in zip(Y, rows, strict=True) if (a := monitor.update(y, x))] == scan(Y, X, CONFIG).alarms


@pytest.mark.parametrize("missing", [np.nan, None, pd.NA])
def test_a_missing_value_is_skipped_and_keeps_its_position(missing):
    y, x = Y.astype(object), X.astype(object)
    y[50], x.loc[250, "temp"] = missing, missing
    [clean] = scan(Y.drop([50, 250]), X.drop([50, 250]), CONFIG).alarms
    for result in (scan(y, x, CONFIG), scan(list(y), x.to_numpy(), CONFIG)):
        [alarm] = result.alarms
        assert (alarm.index, alarm.onset_index, alarm.shift) == (clean.index + 2, clean.onset_index + 2, clean.shift)
        assert result.skipped == 2
        assert np.isnan(result.cusum[249:252]).tolist() == [False, True, False]
    assert Monitor().update(missing) is None


@pytest.mark.filterwarnings("ignore::vetowatch.TooFewRowsWarning")
def test_masked_values_are_missing_and_nothing_is_fine():
    assert scan(np.ma.array([1, 2, 3], mask=[0, 1, 0])).skipped == 1
    assert scan([]).cusum.shape == (0,)


@pytest.mark.parametrize(
    ("y", "x", "message"),
    [
        ([1, np.inf], None, "inf at position 1"),
        ([1, 2], [1, 1e200], "Keep values within"),
        (["one"], None, "not numeric"),
        ([1j], None, "complex"),
        ([[1, 2], [3, 4]], None, "Give one series"),
        ([1, 2, 3], [[1, 2], [3, 4]], "a row of regressors for each y"),
        (Y, X.set_index(X.index + 1), "different indexes"),
        (Y, X.assign(when=pd.Timestamp(0)), r"x\['when'\] is not numeric"),
        (Y, X.set_axis(["a", "a"], axis=1), "Two regressors are named 'a'"),
    ],
)
def test_bad_data_is_named(y, x, message):
    with pytest.raises(DataError, match=message):
        scan(y, x)


def test_a_refused_observation_leaves_the_monitor_as_it_was():
    monitor = Monitor()
    monitor.update(1, {"load": 2})
    before = monitor.save()
    for y, x in [(1, {"temp": 2}), (1, None), (1, [1, 2]), (np.inf, [1]), ([1, 2], [1])]:
        with pytest.raises(DataError):
            monitor.update(y, x)
    assert monitor.save() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"train": 5}, "train is 5"),
        ({"train": 50.5}, "whole number"),
        ({"alpha": 5}, "alpha is 5"),
        ({"alpha": float("nan")}, "alpha is nan"),
        ({"lags": 12}, r"Give a list, such as \[12\]"),
        ({"lags": [0]}, "each lag is 0"),
        ({"method": "papre"}, "Did you mean 'paper'"),
        ({"watch": ["slope"]}, "Did you mean 'slopes'"),
        ({"watch": []}, "watch is empty"),
        ({"weights": [0.5, 0.2]}, "Use it alone"),
        ({"method": "paper", "watch": ["level", "variance"]}, "level only"),
        ({"trim": 501}, "from 1 to 500"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(ConfigError, match=message):
        MonitorConfig(**options)


def test_a_config_in_the_place_of_x_is_pointed_out():
    with pytest.raises(ConfigError, match="config=config"):
        scan(Y, CONFIG)


def test_state_that_is_damaged_or_newer_is_refused():
    monitor = Monitor()
    monitor.update(1.0)
    saved = json.loads(monitor.save())
    for text, message in [
        (json.dumps(saved | {"format": 99}), "Upgrade vetowatch"),
        (json.dumps(saved | {"state": saved["state"][:40]}), "wrong size"),
        ("{", "not a saved monitor"),
    ]:
        with pytest.raises(StateError, match=message):
            Monitor.restore(text)


@pytest.mark.parametrize(
    ("y", "x"), [(np.inf, [1.0]), (1.0, [1e200]), (10**400, [1.0]), (1.0, {"other": 1.0}), (1.0, None), (1.0, [1, 2])]
)
def test_a_bad_observation_is_refused_however_many_good_ones_came_before(y, x):
    monitor = Monitor(train=10)
    for t in range(15):
        monitor.update(float(t % 3), {"load": float(t % 4)})
    saved = monitor.save()
    with pytest.raises(DataError):
        monitor.update(y, x)
    assert monitor.save() == saved
