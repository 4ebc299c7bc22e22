"""A series is never blind without saying so."""

import copy

import numpy as np
import pytest

from tests.vetowatch.test_shapes import noise, traffic
from vetowatch import Monitor, scan

N = 2_600
SERIES = {
    "white": lambda rng: {"y": noise(rng, n=N)},
    "smooth": lambda rng: {"y": noise(rng, 0.9, N)},
    "wandering": lambda rng: {"y": noise(rng, 1, N)},
    "heavy tails": lambda rng: {"y": rng.standard_t(2, N)},
    "bursts": lambda rng: {"y": noise(rng, n=N) + 15 * (np.arange(N) % 170 < 20)},
    "seasonal": lambda rng: {name: values[:N] for name, values in traffic(rng, 1_800, 60, weekend=0.5).items()},
}


@pytest.mark.parametrize("settings", [{}, {"lags": [1], "alpha": 0.001}, {"train": 100}], ids=str)
@pytest.mark.parametrize("make", SERIES.values(), ids=SERIES)
def test_the_step_that_it_reports_is_caught_and_a_third_of_it_mostly_is_not(make, settings):
    rng, caught = np.random.default_rng(0), []
    for _ in range(60):
        made, at, sign, monitor = make(rng), rng.integers(1_000, N - 100), rng.choice([-1, 1]), Monitor(**settings)
        step = monitor.extend(**{name: values[:at] for name, values in made.items()}).summary.detectable
        rest = {name: values[at : at + 100] for name, values in made.items()}
        runs = (copy.copy(monitor).extend(**rest | {"y": rest["y"] + sign * size}) for size in (step, step / 3))
        caught.append([any(alarm.shift * sign > 0 for alarm in run.alarms) for run in runs])
    whole, third = np.mean(caught, axis=0)
    assert whole >= 0.8
    assert third < 0.5


@pytest.mark.parametrize("alpha", [0.1, 0.01, 1e-6])
@pytest.mark.parametrize("train", [20, 50, 200])
def test_no_renewal_swallows_a_change(train, alpha):
    rng, missed = np.random.default_rng(0), []
    for at in range(train, 3 * train + 5, 1 + train // 50):
        y = rng.normal(size=at + 150) + 12 * (np.arange(at + 150) >= at)
        if not any(a.index >= at and a.direction == "up" for a in scan(y, train=train, alpha=alpha).alarms):
            missed.append(at)
    assert missed == []
