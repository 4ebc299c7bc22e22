"""Seeded simulations through the real monitor: one epoch of each of many series."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from vetowatch.alarm import Alarm
from vetowatch.config import MonitorConfig
from vetowatch.limits.plan import plan_for
from vetowatch.limits.tuning import WAIT
from vetowatch.runtime.arrays import Floats, X, Y
from vetowatch.runtime.inputs import positional_names
from vetowatch.runtime.panel import Panel

Shape = tuple[int, int]  # series, observations
Noise = Callable[[np.random.Generator, Shape], Floats]

_BURN_IN = 200
_ROWS_AT_ONCE = 500_000


def _arma(ar: Sequence[float] = (), ma: Sequence[float] = ()) -> Noise:
    def draw(rng: np.random.Generator, shape: Shape) -> Floats:
        shocks = rng.standard_normal((shape[0], _BURN_IN + shape[1]))
        return np.asarray(lfilter([1, *ma], [1, *(-a for a in ar)], shocks))[:, _BURN_IN:]

    return draw


def _garch(reaction: float, persistence: float) -> Noise:
    def draw(rng: np.random.Generator, shape: Shape) -> Floats:
        values, variance = rng.standard_normal((_BURN_IN + shape[1], shape[0])), np.ones(shape[0])
        for row in values:
            row *= np.sqrt(variance)
            variance = 1 - reaction - persistence + reaction * row**2 + persistence * variance
        return values[_BURN_IN:].T

    return draw


NOISES: dict[str, Noise] = {
    "gaussian": lambda rng, shape: rng.standard_normal(shape),
    "ar(.2)": _arma([0.2]),
    "ar(.5)": _arma([0.5]),
    "ar(.8)": _arma([0.8]),
    "ar(.95)": _arma([0.95]),
    "ar(.5,.3)": _arma([0.5, 0.3]),
    "ma(-.5)": _arma(ma=[-0.5]),
    "ma(.6)": _arma(ma=[0.6]),
    "arma(.9,-.7)": _arma([0.9], [-0.7]),
    "t3": lambda rng, shape: rng.standard_t(3, shape),
    "cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "lognormal": lambda rng, shape: rng.lognormal(size=shape),
    "poisson(.5)": lambda rng, shape: rng.poisson(0.5, shape).astype(float),
    "bernoulli(.02)": lambda rng, shape: (rng.random(shape) < 0.02).astype(float),
    "garch(.1,.85)": _garch(0.1, 0.85),
    "garch(.2,.75)": _garch(0.2, 0.75),
}


@dataclass(frozen=True, kw_only=True)
class Design:
    """y_t = β_0 + x_t'β + feedback · y_{t−1} + noise_t, with each β drawn from N(1, ½²), as in the paper.

    From monitored observation `after` + 1 on, β_0 rises by `level`, the first slope by `slope`, and the
    noise is multiplied by `scale`.
    """

    noise: str = "gaussian"
    regressors: int = 0
    regressor_noise: str = "gaussian"
    feedback: float = 0.0
    after: int = 0
    level: float = 0.0
    slope: float = 0.0
    scale: float = 1.0

    def draw(self, rng: np.random.Generator, series: int, before: int, horizon: int) -> Floats:
        """A (series, observation, column) array of panel rows: `before` that train, then the horizon."""
        burn_in = _BURN_IN if self.feedback else 0
        shape = (series, burn_in + before + horizon)
        changed = np.arange(shape[1]) >= burn_in + before + self.after
        rows = np.full((*shape, X + self.regressors), np.nan)  # without times
        y = NOISES[self.noise](rng, shape) * np.where(changed, self.scale, 1.0) + self.level * changed
        y += rng.normal(1, 0.5, (series, 1))
        for j in range(self.regressors):
            x = rows[:, :, X + j] = NOISES[self.regressor_noise](rng, shape)
            y += x * (rng.normal(1, 0.5, (series, 1)) + (self.slope * changed if j == 0 else 0))
        rows[:, :, Y] = lfilter([1], [1, -self.feedback], y) if self.feedback else y
        return np.ascontiguousarray(rows[:, burn_in:])


class Result(NamedTuple):
    series: int
    alarms: list[Alarm]  # the first of each series that had one

    @property
    def rate(self) -> float:
        return len(self.alarms) / self.series

    def delays(self, after: int) -> Floats:
        """Changed observations seen by the alarm, for series without a false one. Infinite for a miss."""
        caught = [alarm.k - after for alarm in self.alarms if alarm.k > after]
        return np.array(caught + [np.inf] * (self.series - len(self.alarms)))


def simulate(
    configs: Sequence[MonitorConfig],
    design: Design,
    series: int,
    seed: int = 0,
    progress: Callable[[int], None] = lambda _: None,
) -> list[Result]:
    """Run each config on the same series. The configs must agree on train, horizon and lags.

    >>> [result] = simulate([MonitorConfig(train=100)], Design(level=3, after=20), series=50)
    >>> result.rate
    1.0
    """
    alarms: list[list[Alarm]] = [[] for _ in configs]
    for rows in draws(configs[0], design, series, seed):
        for config, found in zip(configs, alarms, strict=True):
            found += _first_alarms(config, rows)
            progress(len(rows))
    return [Result(series, found) for found in alarms]


def draws(config: MonitorConfig, design: Design, series: int, seed: int) -> Iterator[Floats]:
    """The simulated series, a few at a time. Each design has a stream of its own."""
    before, horizon = config.warmup + config.train, config.epoch_length
    rng = np.random.default_rng([seed, before, horizon, zlib.crc32(repr(design).encode())])
    at_once = max(1, _ROWS_AT_ONCE // (before + horizon))
    for done in range(0, series, at_once):
        yield design.draw(rng, min(at_once, series - done), before, horizon)


def false_alarms_per_day(config: MonitorConfig, series: int, observations_a_day: float, rate: float) -> float:
    """If `rate` of a fleet's epochs end in a false alarm, after which a series retrains or soon recovers."""
    epoch = config.epoch_length * (1 - rate / 2) + rate * (WAIT if config.on_alarm == "follow" else config.train)
    return series * observations_a_day * rate / epoch


def _first_alarms(config: MonitorConfig, rows: Floats) -> list[Alarm]:
    series, length, columns = rows.shape
    panel = Panel(plan_for(replace(config, on_alarm="hold"), columns - X), positional_names(columns - X))
    panel.reserve(series)
    slots = [panel.add() for _ in range(series)]
    panel.leaving[slots] = True  # so each stops at the end of its first epoch
    return [hit.alarm for hit in panel.step(np.repeat(slots, length), rows.reshape(-1, columns)).hits]
