"""Shapes that production series take, and what default settings should make of each, over many seeded runs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from vetowatch import MonitorConfig, scan

MONDAY = 1_767_571_200  # 2026-01-05, 00:00 UTC
N, AT = 2_400, 1_700


class Shape(NamedTuple):
    make: Callable  # from a generator to y, or to scan's arguments
    holds: Callable  # of scan's result
    share: float = 0.9  # of the runs
    settings: dict = {}  # noqa: RUF012
    runs: int = 40


def on(start=AT, stop=None, n=N):
    return 1.0 * ((np.arange(n) >= start) & (np.arange(n) < (stop or n)))


def noise(rng, memory=0.0, n=N):
    return lfilter([1], [1, -memory], rng.normal(size=n + 300))[300:]


def every(rows, length, n=N, first=0):
    return 1.0 * ((np.arange(n) % rows >= rows - length) & (np.arange(n) >= first))


def clock(seconds, days):
    """Times, and the phase of each in its day."""
    ts = MONDAY + np.arange(0, days * 86_400, seconds, float)
    return ts, 2 * np.pi * (ts - MONDAY) / 86_400


def traffic(rng, seconds, days, factor=1.0, start=0.0, stop=np.inf, weekend=1.0):
    """Counts with a daily cycle, multiplied by `factor` from day `start` until day `stop`."""
    ts, phase = clock(seconds, days)
    day = phase / (2 * np.pi)
    mean = 300 * (1 - 0.7 * np.cos(phase)) * np.where(day % 7 >= 5, weekend, 1)
    return {"y": rng.poisson(mean * np.where((day >= start) & (day < stop), factor, 1)), "ts": ts}


def office(rng, step=0.0):
    """A square wave by Berlin's clock, through the change to summer time on day 28."""
    ts = pd.date_range("2026-03-01", periods=36 * 144, freq="10min", tz="Europe/Berlin")
    y = 10 + 30 * ((ts.hour >= 8) & (ts.hour < 18)) + rng.normal(size=len(ts))
    return {"y": pd.Series(y + step * on(4_400, n=len(ts)), ts)}


def weather(rng, step=0.0):
    """A cycle that adds, about zero."""
    ts, phase = clock(900, 30)
    return {"y": 6 * np.sin(phase) + noise(rng, 0.6, len(ts)) + step * on(2_000, n=len(ts)), "ts": ts}


def driven(rng, step=0.0):
    """y has a cycle only because its regressor has."""
    ts, phase = clock(600, 16)
    load = 5 + 2 * np.sin(phase) + noise(rng, 0.5, len(ts))
    return {"y": 50 + 8 * load + noise(rng, n=len(ts)) + step * on(2_000, n=len(ts)), "x": {"load": load}, "ts": ts}


def irregular(rng, factor=1.0):
    made = traffic(rng, 60, 12, factor, 11)
    kept = (rng.random(len(made["y"])) < 0.2) & (on(9_000, 11_000, len(made["y"])) == 0)
    return {name: values[kept] for name, values in made.items()}


def switched(rng, idle_noise, loss=0.0):
    state = np.repeat(np.arange(60) % 2, rng.integers(100, 700, 60))[:4_000] * 1.0
    state[3_500:] = 1
    y = state * (30 + rng.normal(size=4_000) - loss * on(3_700, n=4_000)) + idle_noise * rng.normal(size=4_000)
    return {"y": y, "x": {"running": state}}


def curved(rng, loss=0.0):
    flow = rng.uniform(1, 2, N) + 0.8 * on(1_300)
    return {"y": (5 * flow + flow**2 + 0.15 * noise(rng)) * (1 - loss * on(1_380)), "x": {"flow": flow}}


def sloped(rng, change):
    x = noise(rng)
    return {"y": (1 + change) * x + noise(rng), "x": x}


def counter(rng, rate, seconds=15.0):
    ts = MONDAY + seconds * np.arange(N)
    total = np.cumsum(rng.poisson(rate * seconds * np.ones(N)))
    total[900:] -= total[899]
    scraped = rng.random(N) < 0.97
    return {"y": np.where(scraped, total, np.nan), "ts": ts}


def catches(row=AT, within=30, direction=None):
    return lambda r: any(row <= a.index < row + within and direction in (None, a.direction) for a in r.alarms)


def quiet(since=0, most=0):
    return lambda r: sum(a.index >= since for a in r.alarms) <= most


def story(*events, since=0):
    """The alarms' directions and the updates' kinds from row `since` on, in order."""

    def holds(result):
        told = [(a.index, 1, a.direction) for a in result.alarms if a.index >= since]
        told += [(u.index, 0, u.kind) for u in result.updates if u.alarm_index >= since]
        return tuple(word for *_, word in sorted(told)) == events

    return holds


def both(*conditions):
    return lambda result: all(holds(result) for holds in conditions)


SHAPES = {
    # Steps
    "a fall on a random walk": Shape(lambda r: noise(r, 1) - 25 * on(), catches(direction="down")),
    "a step on a very smooth series": Shape(lambda r: lfilter([1], [1, -0.9], noise(r, 0.95)) + 150 * on(), catches()),
    "a step under heavy tails": Shape(lambda r: r.standard_cauchy(N) + 10 * on(), catches(within=100)),
    "a step on a steep trend": Shape(lambda r: noise(r) + 0.05 * np.arange(N) - 15 * on(), catches(within=100)),
    "a step that lags would absorb": Shape(lambda r: noise(r, 0.9) + 25 * on(), catches(), settings={"lags": [1, 24]}),
    "each step of a staircase": Shape(
        lambda r: noise(r, n=6_000) + 4 * (np.arange(6_000) // 700),
        both(*(catches(row) for row in range(700, 5_900, 700))),
    ),
    "quiet: a random walk": Shape(lambda r: noise(r, 1), quiet(), 0.75, runs=300),
    "quiet: a steep trend": Shape(lambda r: noise(r) + 0.05 * np.arange(N), quiet(most=1)),
    "a gentle trend alarms once, or seldom twice": Shape(
        lambda r: noise(r) + 0.005 * np.arange(N), both(quiet(most=2), quiet(1_000, most=1))
    ),
    "a long ramp alarms a few times": Shape(
        lambda r: noise(r) + 0.05 * on(1_000).cumsum(), both(catches(1_000, 100), quiet(most=3)), 0.8
    ),
    # Bursts
    "quiet: bursts that training held": Shape(lambda r: noise(r) + 15 * every(170, 20), quiet()),
    "bursts become routine": Shape(lambda r: noise(r, n=6_000) + 15 * every(400, 40, 6_000, 900), quiet(2_200)),
    "a burst that lasts is not routine": Shape(
        lambda r: noise(r) + 15 * np.maximum(every(170, 20), on()), catches(within=100)
    ),
    "quiet: on and off, with no regressor": Shape(
        lambda r: noise(r, n=6_000) + 20 * every(400, 150, 6_000), quiet(2_000), 0.8
    ),
    # Faults
    "a repair is no new alarm": Shape(
        lambda r: 50 + noise(r) - 30 * on(900, 1_800), story("down", "settled", "recovered", since=900)
    ),
    "the third outage in three months": Shape(
        lambda r: 50 + noise(r, n=3_600) - 40 * every(1_100, 24, 3_600), catches(3_276, 10)
    ),
    "a step after one wild value in training": Shape(
        lambda r: noise(r, n=900) + 1e12 * on(200, 201, 900) + 2 * on(700, n=900), catches(700)
    ),
    # Following
    "a change settles": Shape(lambda r: noise(r) + 3 * on(), story("up", "settled", since=AT)),
    "a small change settles": Shape(lambda r: noise(r) + on(), story("up", "settled", since=AT), 0.8),
    "an outage recovers": Shape(
        lambda r: (50 + noise(r)) * (1 - on(AT, AT + 200)), story("down", "recovered", since=AT)
    ),
    "an outage leaves it as sharp as before": Shape(
        lambda r: noise(r) - 30 * on(700, 800) + 3 * on(950), catches(950, 15, "up")
    ),
    "a slow recovery": Shape(
        lambda r: noise(r) + 12 * on() * 0.99 ** on().cumsum(), story("up", "recovered", since=AT)
    ),
    "a change on a change, and back": Shape(
        lambda r: noise(r) + 3 * on(AT, AT + 400) + 3 * on(AT + 100, AT + 250),
        story("up", "up", "recovered", "recovered", since=AT),
        0.8,
    ),
    "a change within the wait": Shape(lambda r: noise(r) + 3 * on() + 40 * on(AT + 15), catches(AT + 15, 30)),
    "a rise that turns into a fall": Shape(
        lambda r: noise(r) + 5 * on() - 15 * on(AT + 100), story("up", "recovered", "down", "settled", since=AT)
    ),
    "level and noise triple": Shape(lambda r: (10 + noise(r)) * (1 + 2 * on()), story("up", "settled", since=AT)),
    "a slope changes, and back": Shape(
        lambda r: sloped(r, 2 * on(AT, AT + 250)), story("up", "recovered", since=AT), 0.8
    ),
    "noise grows, and back": Shape(
        lambda r: noise(r) * (1 + 3 * on(AT, AT + 250)),
        story("up", "recovered", since=AT),
        0.7,
        {"watch": ["level", "variance"]},
    ),
    "quiet: noise grows, unwatched": Shape(lambda r: noise(r) * (1 + 2 * on()), quiet(AT, 1), 0.8),
    "a step under lags alarms once": Shape(
        lambda r: noise(r) + 6 * on(), story("up", "settled", since=AT), settings={"lags": [1, 48]}
    ),
    # What matters
    "a fall blinds nothing": Shape(
        lambda r: noise(r) - 8 * on(AT, AT + 60) + 8 * on(AT + 200),
        story("up", since=AT),
        settings={"direction": "up", "train": 600},
    ),
    "small steps add up": Shape(
        lambda r: 100 + 0.2 * noise(r) + 3 * on() + 3 * on(AT + 100),
        both(catches(AT + 100, 50), quiet(most=1)),
        settings={"min_change": "5%"},
    ),
    "a large step after a small one": Shape(
        lambda r: noise(r) + 2 * on() + 20 * on(AT + 50),
        both(catches(AT + 50), quiet(most=1)),
        settings={"min_change": 10},
    ),
    "quiet: a change that does not last": Shape(
        lambda r: noise(r) + 9 * on(AT, AT + 70), quiet(AT), settings={"min_rows": 80}
    ),
    "a change that does": Shape(
        lambda r: noise(r) + 9 * on(), both(catches(AT + 79, 3), quiet(AT, 1)), settings={"min_rows": 80}
    ),
    "logs with zeros": Shape(
        lambda r: r.lognormal(2 * on(), 1) * (r.random(N) > 0.05),
        story("up", "settled", since=AT),
        settings={"transform": "log"},
    ),
    "logs that fall to zero": Shape(
        lambda r: r.lognormal(size=N) * (1 - on()), catches(within=10), settings={"transform": "log"}
    ),
    "a counter slows": Shape(lambda r: counter(r, 2 - on()), catches(direction="down"), settings={"transform": "rate"}),
    "quiet: a counter, with missed scrapes": Shape(lambda r: counter(r, 2), quiet(), 0.85, {"transform": "rate"}),
    # Awkward values
    "quiet: one error in a hundred": Shape(lambda r: r.poisson(0.01, N), quiet()),
    "quiet: one error in ten": Shape(lambda r: r.poisson(0.1, N), quiet()),
    "rare errors become common": Shape(
        lambda r: r.poisson(0.003 + 0.4 * on()), both(catches(within=100), quiet(AT, 1))
    ),
    "quiet: a gauge between two marks": Shape(lambda r: np.round(7.4 + 0.1 * noise(r, 0.5)), quiet(), 0.8),
    "a coarse gauge moves": Shape(lambda r: np.round(7 + 0.15 * noise(r) + 2 * on()), story("up", "settled", since=AT)),
    "a sensor sticks, and comes back": Shape(
        lambda r: np.where(on(AT, AT + 150), 0.3, noise(r)),
        both(catches(within=50), story("down", "recovered", since=AT)),
    ),
    "quiet: switched, with its state": Shape(lambda r: switched(r, 1.0), quiet(), 0.8),
    "quiet: switched, and exactly zero when off": Shape(lambda r: switched(r, 0.0), quiet(most=1), 0.75),
    "switched, and losing power": Shape(lambda r: switched(r, 1.0, 6), catches(3_700)),
    "quiet: beyond its range": Shape(curved, quiet(), 0.8),
    "beyond its range, and failing": Shape(lambda r: curved(r, 0.4), catches(1_380)),
    # Seasons
    "quiet: a day by five minutes": Shape(lambda r: traffic(r, 300, 14), quiet(3 * 288), 0.85),
    "quiet: a day by twenty seconds": Shape(lambda r: traffic(r, 20, 6), quiet(3 * 4_320), 0.75),
    "quiet: weeks by the hour": Shape(lambda r: traffic(r, 3_600, 100, weekend=0.4), quiet(), 0.85),
    "quiet: weeks by the day": Shape(lambda r: traffic(r, 86_400, 1_500, weekend=0.4), quiet(), 0.85),
    "quiet: weeks by ten minutes": Shape(lambda r: traffic(r, 600, 42, weekend=0.4), quiet(21 * 144), 0.85),
    "a fifth more, by the hour": Shape(
        lambda r: traffic(r, 3_600, 100, 1.2, 70, weekend=0.4), story("up", "settled", since=70 * 24)
    ),
    "a third less, by five minutes": Shape(
        lambda r: traffic(r, 300, 22, 0.67, 10.3), both(catches(2_966), story("down", "settled", since=2_966)), 0.85
    ),
    "an outage is not echoed": Shape(
        lambda r: traffic(r, 1_800, 60, 0, 36.4, 38, 0.4),
        both(catches(1_748, 10), story("down", "recovered", since=1_740)),
    ),
    "gone for good": Shape(
        lambda r: traffic(r, 1_800, 70, 0, 36.4, weekend=0.4), story("down", "settled", since=1_740)
    ),
    "quiet: office hours through a clock change": Shape(office, quiet(5 * 144), 0.8, {"timezone": "Europe/Berlin"}),
    "office hours, and a step": Shape(
        lambda r: office(r, 6), catches(4_400, 100), settings={"timezone": "Europe/Berlin"}
    ),
    "a step on a cycle that adds": Shape(lambda r: weather(r, 8), story("up", "settled", since=2_000), 0.85),
    "quiet: a cycle that the regressor explains": Shape(driven, quiet(), 0.85),
    "a step beside such a cycle": Shape(lambda r: driven(r, 2), catches(2_000)),
    "quiet: irregular times, and a gap": Shape(irregular, quiet(900), 0.8),
    "irregular times, and a fall": Shape(
        lambda r: irregular(r, 0.7), lambda r: r.alarms and r.alarms[-1].index > len(r.k) - 320
    ),
}


def results(shape, seed=0):
    rng, config = np.random.default_rng(seed), MonitorConfig(**shape.settings)
    for _ in range(shape.runs):
        made = shape.make(rng)
        yield scan(config=config, **made if isinstance(made, dict) else {"y": made})


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_shape(shape):
    assert np.mean([bool(shape.holds(result)) for result in results(shape)]) >= shape.share
