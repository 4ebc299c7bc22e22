"""The trim: the first k at which heavy weights vote."""

import numpy as np

from vetowatch.config import MonitorConfig
from vetowatch.model.noise import bartlett
from vetowatch.voters import veto

_SERIES = 10_000
_LONGEST = 2_000  # rows simulated one by one; beyond them the heavy weights have had their say


def choose_trim(config: MonitorConfig) -> int:
    if isinstance(config.trim, int):
        return config.trim
    trim = _simulated_best(config) if config.trim == "auto" else veto.named_trim(config.trim, config.train)
    return min(trim, config.epoch_length)


def _simulated_best(config: MonitorConfig) -> int:
    """The paper's suggestion: the trim with the best size on simulated N(0, 1) data of this m and T.

    Best is the false-alarm rate of the published rule closest to α from below, or else the lowest.
    """
    m, horizon = config.train, config.epoch_length
    alpha = max(config.alpha, 0.01)  # a simulation of this size cannot see rarer events
    longest = min(veto.named_trim("log2", m), horizon)
    trims = sorted({min(2**power, longest) for power in range(8)} | {min(veto.named_trim("log", m), longest)})
    criticals = veto.critical_values(config.weights, m, alpha)
    constant = veto.veto_constant(tuple(config.weights), alpha)
    k = np.unique(np.r_[1 : min(horizon, _LONGEST // 4) + 1, np.geomspace(1, horizon, _LONGEST).round()])
    at = k.astype(int) - 1
    boundaries = [constant * veto.lowest_boundary(config.weights, criticals, m, a, horizon)[at] for a in trims]

    rng = np.random.default_rng(0)
    rows = min(m, _LONGEST)
    bandwidth = config.bartlett_lags * rows // m  # the same share of the sample gives the same error
    alarms = np.zeros(len(trims))
    for _ in range(_SERIES // 500):
        training = rng.standard_normal((500, rows))
        sigma = np.sqrt([bartlett(e - e.mean(), bandwidth) for e in training])
        walk = np.cumsum(rng.standard_normal((500, len(k))) * np.sqrt(np.diff(k, prepend=0)), axis=1)
        cusum = np.abs(walk - k * rng.standard_normal((500, 1)) / np.sqrt(m)) / sigma[:, None]
        alarms += [(cusum >= boundary).any(axis=1).sum() for boundary in boundaries]
    rates = alarms / _SERIES
    within = rates <= alpha
    return trims[int(np.argmax(np.where(within, rates, -1)) if within.any() else np.argmin(rates))]
