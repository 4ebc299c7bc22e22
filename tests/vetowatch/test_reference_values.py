"""The published method against independent sources.

tests/data holds R's strucchange output for its UKDriverDeaths example, and quantiles of the weighted
Wiener supremum solved in continuous time.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from vetowatch import MonitorConfig, scan
from vetowatch.batch.simulation import Design, simulate
from vetowatch.limits.crossing import Crossing
from vetowatch.limits.plan import plan_for
from vetowatch.voters import veto

DATA = Path(__file__).parents[1] / "data"
V2, V3, V5 = (0.2, 0.85), (0.2, 0.3, 0.85), (0.2, 0.45, 0.65, 0.85, 0.9)


@pytest.mark.parametrize("lags_as", ["regressors", "lags"])
def test_cusum_equals_strucchange(lags_as):
    frame, process = (pd.read_csv(DATA / f"ukdriverdeaths_{part}.csv") for part in ("frame", "process"))
    quiet = {"method": "paper", "train": 87, "horizon": 23, "alpha": 1e-9, "weights": [0], "bandwidth": 0}
    if lags_as == "lags":
        result = scan(np.r_[frame.ylag12[:12], frame.y], None, MonitorConfig(lags=[1, 12], **quiet))
    else:
        result = scan(frame.y, frame[["ylag1", "ylag12"]], MonitorConfig(**quiet))
    # With no bandwidth the boundary is c·σ·√m·(1 + k/m) with σ² = RSS/m. strucchange divides by m − 3.
    scale = result.boundary[-23:] / (veto.critical_value(0, 1e-9) * (1 + process.k / 87)) * np.sqrt(87 / 84)
    assert np.abs(result.cusum[-23:] / scale - process.process).max() < 1e-9
    assert np.abs(result.cusum[-23:] - process.residual.cumsum()).max() < 1e-9
    assert np.isnan(result.cusum[:-23]).all()


def test_boundary_follows_the_formulas():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(150, 2)), rng.normal(size=150)
    config = MonitorConfig(method="paper", train=100, horizon=50, alpha=0.001, weights=V2, trim=4)
    design = np.c_[np.ones(150), x]
    e = y - design @ np.linalg.lstsq(design[:100], y[:100])[0]
    variance = sum((1 - abs(j) / 7) * e[abs(j) : 100] @ e[: 100 - abs(j)] / 100 for j in range(-6, 7))
    k = np.arange(1, 51)
    g = np.sqrt(variance) * 10 * (1 + k / 100) * (k / (100 + k)) ** np.array(V2)[:, None]
    light = veto.critical_value(0.2, 0.001) * g[0]
    heavy = np.where(k >= 4, veto.critical_value(0.15, 0.001) * (4 / 104) ** (0.5 - 0.85) * g[1], np.inf)
    result = scan(y, x, config)
    np.testing.assert_allclose(result.boundary[100:], veto.veto_constant(V2, 0.001) * np.minimum(light, heavy))
    np.testing.assert_allclose(result.cusum[100:], np.cumsum(e[100:]))


def test_critical_values_match_simulated_ones():
    simulated = {0: 2.22, 0.1: 2.27, 0.15: 2.30, 0.2: 2.33, 0.25: 2.38, 0.3: 2.43, 0.35: 2.50, 0.45: 2.79, 0.49: 3.08}
    assert {gamma: veto.critical_value(gamma, 0.05) for gamma in simulated} == pytest.approx(simulated, abs=0.02)
    assert [veto.veto_constant(v, 0.05) for v in (V2, V3, V5)] == pytest.approx([1.006, 1.020, 1.063], abs=0.002)


def test_critical_values_lie_just_below_continuous_time():
    for gamma, row in pd.read_csv(DATA / "wiener-sup-quantiles.csv", index_col=0).iterrows():
        for alpha, exact in row.items():
            assert exact - veto.critical_value(gamma, float(alpha)) > 0
            if gamma <= 0.35:  # nearer ½ the paper's grid parts from continuous time
                assert exact - veto.critical_value(gamma, float(alpha)) < 0.012


@pytest.mark.parametrize(
    ("m", "horizon", "trim", "weights"), [(500, 500, 1, V5), (50, 400, 38, [0.75]), (300, 300, 100, V2)]
)
def test_crossing_probability_matches_simulation(m, horizon, trim, weights):
    k = np.arange(1.0, horizon + 1)
    times = k / (m + k)
    bounds = veto.lowest_boundary(weights, veto.critical_values(weights, m, 0.1), m, trim, horizon) * m**0.5 / (m + k)
    paths = np.cumsum(
        np.random.default_rng(0).normal(size=(20_000, horizon)) * np.diff(times, prepend=0) ** 0.5, axis=1
    )
    simulated = (np.abs(paths) >= bounds).any(axis=1).mean()
    assert Crossing(times, bounds, trim - 1).probability(1) == pytest.approx(simulated, abs=0.007)


def test_the_half_weight_keeps_below_its_level():
    [result] = simulate([MonitorConfig(method="paper", weights=[0.5], alpha=0.05)], Design(), 3_000)
    assert 0.01 < result.rate < 0.05


def test_trims():
    def trim(name, **more):
        return plan_for(MonitorConfig(method="paper", trim=name, alpha=0.05, **more), 0).trim

    assert [trim(name) for name in ("loglog", "log", "log2", 9)] == [1, 6, 38, 9]
    assert trim("log2", horizon=20) == 20


def test_the_automatic_trim_holds_the_level_where_a_named_one_does_not():
    configs = [MonitorConfig(method="paper", train=300, alpha=0.05, weights=[0.85], trim=t) for t in ("auto", "log2")]
    automatic, named = simulate(configs, Design(), 10_000)
    assert 0.035 < automatic.rate < 0.055 < named.rate
