"""Pauses and holidays."""

from datetime import datetime

import numpy as np
import pytest

from vetowatch import ConfigError, Monitor, MonitorConfig, scan
from vetowatch.model.pauses import are_paused

DAY, STEP = 86_400, 900


def at(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize(
    ("window", "inside", "outside"),
    [
        ("Tue 02:00-04:00", ["2026-01-06T02:00Z", "2026-01-13T03:59Z"], ["2026-01-06T04:00Z", "2026-01-07T03:00Z"]),
        ("tuesday 2:00 - 4:00 in Europe/Berlin", ["2026-01-06T01:00Z", "2026-07-07T00:00Z"], ["2026-07-07T02:30Z"]),
        ("Mon-Fri 22:00-06:00", ["2026-01-10T05:00Z"], ["2026-01-05T05:00Z", "2026-01-10T23:00Z"]),
        ("Fri-Mon", ["2026-01-04T12:00Z", "2026-01-05T23:59Z"], ["2026-01-06T00:00Z"]),
        ("Sat, Sun", ["2026-01-03T00:00Z"], ["2026-01-02T23:59Z"]),
        ("daily 23:00-24:00", ["2026-01-02T23:59Z"], ["2026-01-03T00:00Z"]),
        ("02:00-03:00 in Europe/Berlin", ["2026-10-25T00:30Z", "2026-10-25T01:30Z"], ["2026-03-29T01:30Z"]),
        ("from 2026-03-01 22:00 until 2026-03-02 04:00 in Asia/Tokyo", ["2026-03-01T13:00Z"], ["2026-03-01T19:00Z"]),
        ("Tue 02:00-04:00 until 2026-01-10T00:00Z", ["2026-01-06T03:00Z"], ["2026-01-13T03:00Z"]),
    ],
)
def test_a_window_holds_these_times(window, inside, outside):
    stamps = np.array([*map(at, inside + outside), np.nan])
    assert are_paused([window], "UTC", stamps).tolist() == [True] * len(inside) + [False] * (len(outside) + 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pause": ["Tu 2-4"]}, "is not a pause. Write days and hours"),
        ({"pause": ["Tue 25:00-26:00"]}, "is not a pause"),
        ({"pause": [""]}, "is not a pause"),
        ({"pause": ["daily"]}, "would never end"),
        ({"pause": ["from 2026-01-01"]}, "would never end"),
        ({"pause": ["from 2026-01-02 until 2026-01-01"]}, "ends before it begins"),
        ({"pause": ["Tue in Berlin"]}, "Europe/Berlin"),
        ({"pause": "Tue"}, "Give a list"),
        ({"holidays": "Germany"}, "ISO code"),
        ({"holidays": "DE-BZ"}, "DE-B"),
        ({"holidays": "US", "method": "paper"}, "has no holidays"),
    ],
)
def test_a_bad_window_or_region_is_refused_with_the_remedy(settings, message):
    with pytest.raises(ConfigError, match=message):
        MonitorConfig(**settings)


def test_paused_rows_neither_vote_nor_teach_and_a_change_that_outlasts_them_alarms():
    ts = at("2026-01-01T00:00Z") + STEP * np.arange(2_500)
    y, window = 50 + np.random.default_rng(1).normal(size=len(ts)), ["Tue 02:00-08:00"]
    paused = are_paused(window, "UTC", ts)
    last = np.flatnonzero(paused)[-1]
    y[last - 10 :] -= 5
    maintained = np.where(paused, 0.0, y)

    result = scan(maintained, ts=ts, pause=window)
    assert np.array_equal(result.cusum[~paused], scan(y[~paused], ts=ts[~paused]).cusum, equal_nan=True)
    [alarm] = result.alarms
    assert last < alarm.index <= last + 10
    assert result.summary.left_out == {"paused": paused.sum()}
    assert scan(maintained, ts=ts).alarms[0].index < last - 100
    assert sum(shape.name == "paused" for shape in result.plot().layout.shapes) >= 3

    monitor = Monitor(pause=window)
    found = [monitor.update(value, ts=stamp) for value, stamp in zip(maintained[:900], ts, strict=False)]
    assert not any(found)
    assert Monitor.restore(monitor.save()).extend(maintained[900:], ts=ts[900:]).alarms == [alarm]


def test_a_long_pause_is_not_taken_for_a_broken_producer():
    ts = at("2026-01-01T00:00Z") + 60.0 * np.arange(2_000)
    y = np.where(np.arange(2_000) == 1_999, np.nan, 50 + np.random.default_rng(1).normal(size=2_000))
    summary = scan(y, ts=ts, pause=["from 2026-01-01T10:00 until 2026-01-03"]).summary
    assert (summary.blind, summary.warnings) == (False, [])


def shop(seed, holiday_share):
    """Six weeks of orders with a daily season. Thanksgiving is in the fifth."""
    ts = at("2026-10-24T00:00Z") + STEP * np.arange(42 * 96)
    is_holiday = (ts // DAY == at("2026-11-26T00:00Z") // DAY) | (ts // DAY == at("2026-11-11T00:00Z") // DAY)
    rate = (300 - 200 * np.cos(2 * np.pi * ts / DAY)) * np.where(is_holiday, holiday_share, 1)
    return ts, np.random.default_rng(seed).poisson(rate).astype(float), is_holiday


@pytest.mark.parametrize("share", [0.2, 0.6, 2.0])
def test_a_holiday_raises_no_alarm_and_teaches_nothing(share):
    ts, y, is_holiday = shop(1, share)
    result = scan(y, ts=ts, holidays="US")
    assert result.alarms == []
    assert np.array_equal(
        result.cusum, scan(np.where(is_holiday, y * 0.7, y), ts=ts, holidays="US").cusum, equal_nan=True
    )
    assert any(is_holiday[alarm.index] for alarm in scan(y, ts=ts).alarms)


@pytest.mark.parametrize(("factor", "hours", "direction"), [(0, 3, "down"), (0, 20, "down"), (10, 3, "up")])
@pytest.mark.parametrize("transform", ["none", "log", "rate"])
def test_an_outage_or_a_surge_on_a_holiday_alarms_once_and_recovers_when_it_ends(factor, hours, direction, transform):
    ts, y, _ = shop(2, 0.5)
    first = int(np.searchsorted(ts, at("2026-11-26T12:00Z")))
    y[first : first + 4 * hours] *= factor
    result = scan(np.cumsum(y) if transform == "rate" else y, ts=ts, holidays="US", transform=transform)
    [alarm], [update] = result.alarms, result.updates
    assert (alarm.voter, alarm.direction, alarm.onset_index) == ("outage", direction, first)
    assert alarm.index <= first + 6
    assert update.kind == "recovered"
    assert 0 <= update.index - first - 4 * hours <= 4
