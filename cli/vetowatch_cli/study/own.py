"""What to expect of one's own settings."""

import numpy as np
from scipy.stats import binomtest

from vetowatch import ConfigError, MonitorConfig
from vetowatch.batch.simulation import NOISES, Design, false_alarms_per_day, simulate
from vetowatch.errors import suggestion
from vetowatch_cli.study.figures import delay_figure
from vetowatch_cli.study.report import Effort, Report, Table, delay_text, median

_SIZES = (0.25, 0.5, 1.0, 2.0, 4.0)
_POSITIONS = (0.0, 0.1, 0.5, 0.8)  # of the horizon
_ROWS = 20_000_000  # simulated for the false-alarm rate, unless told how many series


def own_settings(
    config: MonitorConfig, fleet: int, per_day: float, noise: str, regressors: int, effort: Effort
) -> Report:
    if noise not in NOISES:
        raise ConfigError(f"--noise cannot be {noise!r}. {suggestion(noise, NOISES)}")
    horizon = config.epoch_length
    quiet = effort.series or min(max(_ROWS // (config.train + horizon), 20), 20_000)
    broken = effort.series or max(quiet // 40, 5)
    positions = sorted({int(share * horizon) for share in _POSITIONS})
    effort.expect(quiet + broken * len(_SIZES) * len(positions))

    [calm] = simulate([config], Design(noise=noise, regressors=regressors), quiet, effort.seed, effort.advance)
    low, high = binomtest(len(calm.alarms), quiet).proportion_ci()

    def daily(rate: float) -> str:
        return np.format_float_positional(
            false_alarms_per_day(config, fleet, per_day, rate), 3, fractional=False, trim="-"
        )

    expected = [
        ["as set (α)", f"{config.alpha:g}", daily(config.alpha)],
        [f"simulated on {quiet:,} series of {noise} noise", f"{calm.rate:.3g}", daily(calm.rate)],
        ["its 95% interval", f"{low:.2g} to {high:.2g}", f"{daily(low)} to {daily(high)}"],
    ]
    delays: dict[int, list[float]] = {after: [] for after in positions}
    for after in positions:
        for size in _SIZES:
            design = Design(noise=noise, regressors=regressors, level=size, after=after)
            [result] = simulate([config], design, broken, effort.seed, effort.advance)
            delays[after].append(median(result.delays(after)))
    return Report(
        [
            Table(
                f"False alarms of {fleet:,} series with {per_day:,g} observations a day each",
                ["", "an epoch", "a day"],
                expected,
            ),
            Table(
                "Median delay in observations, by shift in level",
                ["monitored before it", *(f"{size:g}σ" for size in _SIZES)],
                [[f"{after:,}", *map(delay_text, row)] for after, row in delays.items()],
            ),
        ],
        ["σ is the scale of the noise's shocks. Missed: not within the epoch, for at least half of the series."],
        delay_figure(_SIZES, delays),
    )
