"""The calibrated method's targets, on fewer series than `vetowatch study targets` runs."""

import numpy as np
import pytest

from vetowatch import MonitorConfig, scan
from vetowatch.batch.simulation import Design, draws, simulate
from vetowatch.config import WATCHES
from vetowatch.limits.plan import plan_for
from vetowatch_cli.study.targets import DELAYS, FALSE_ALARMS


def run(case, series):
    return simulate([MonitorConfig(**{"alpha": 0.05, **case.settings})], case.design, series)[0]


@pytest.mark.parametrize("case", [case for case in FALSE_ALARMS if case.high], ids=lambda case: case.name)
def test_false_alarms(case):
    result = run(case, case.series // 5)
    error = 2 * np.sqrt(result.rate / result.series)
    assert case.low - error <= result.rate <= case.high + error


@pytest.mark.parametrize("case", [case for case in DELAYS if case.high], ids=lambda case: case.name)
def test_delays(case):
    assert np.median(run(case, 400).delays(case.design.after)) <= case.high


@pytest.mark.parametrize(
    ("change", "watch", "regressor", "shift"),
    [
        ({"level": 2}, "level", None, 2),
        ({"level": -30}, "level", None, -30),
        ({"slope": -2}, "slopes", "x0", -2),
        ({"scale": 3}, "variance", None, 2),
        ({"scale": 0.3}, "variance", None, -0.7),
    ],
)
def test_alarms_explain_the_change(change, watch, regressor, shift):
    [result] = simulate([MonitorConfig(watch=WATCHES)], Design(regressors=2, after=250, **change), 300)
    alarms = [alarm for alarm in result.alarms if alarm.k > 250]
    right = [
        a for a in alarms if (a.watch, a.regressor, a.direction) == (watch, regressor, "up" if shift > 0 else "down")
    ]
    assert len(right) > 0.85 * 300
    assert np.median([abs(alarm.onset_index - 750) for alarm in alarms]) <= 3
    assert np.median([alarm.shift for alarm in right]) == pytest.approx(shift, rel=0.15)
    assert all(abs(alarm.statistic) >= alarm.boundary for alarm in alarms)


def test_a_trending_regressor_keeps_the_rate_near_alpha_where_the_published_rule_does_not():
    def rate(method, count):
        config = MonitorConfig(train=100, horizon=400, alpha=0.05, method=method, on_alarm="hold")
        series = np.concatenate([rows[:, :, 1] for rows in draws(config, Design(), count, seed=0)])
        return np.mean([len(scan(y, np.arange(500.0), config).alarms) for y in series])

    assert rate("calibrated", 10_000) < 0.07 < 0.3 < rate("paper", 1_000)


def test_only_what_is_watched_alarms():
    [result] = simulate([MonitorConfig(watch=["variance"])], Design(level=0.4), 200)
    assert result.rate < 0.1
    [result] = simulate([MonitorConfig(watch=["level"])], Design(regressors=1, slope=0.7), 200)
    assert result.rate < 0.2


@pytest.mark.parametrize("options", [{"horizon": 1_000_000}, {"horizon": 1}, {"train": 10}, {"weights": [2, 0]}])
def test_thresholds_rise_as_alpha_falls_and_repeat_exactly(options):
    configs = [MonitorConfig(alpha=alpha, watch=WATCHES, **options) for alpha in (0.25, 0.001, 1e-6)]
    plans = [plan_for(config, 1) for config in configs]
    limits = np.array([[plan.table[0, 1] * plan.shape[-1], *plan.table[0, 2:]] for plan in plans])
    assert np.isfinite(limits).all()
    assert (np.diff(limits, axis=0) >= 0).all()
    assert plan_for.__wrapped__(configs[-1], 1) == plans[-1]
