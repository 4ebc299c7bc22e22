"""What looks unfit in a series' training sample, each with a remedy."""

from typing import Literal

from vetowatch.config import MIN_TRAIN, MonitorConfig
from vetowatch.engine.doubts import ROWS_PER_COEFFICIENT
from vetowatch.engine.layout import Doubt
from vetowatch.panel import Panel

# Who reads it: someone who runs a monitor, who has scanned a table, or who has run the backtest command.
Reader = Literal["live", "table", "command"]


def advice(panel: Panel, slot: int, reader: Reader = "live") -> dict[Doubt, str]:
    series, config, coefficients = panel.series[slot], panel.plan.config, len(panel.names) + 1
    if not (doubts := int(series["doubts"])):
        return {}

    def name(setting: str) -> str:
        return f"--{setting.replace('_', '-')}" if reader == "command" else setting

    season, spreads = int(series["season"]), panel.columns["spread"][slot, 1:-1].tolist()
    dropped = [column for column, spread in zip(panel.names, spreads, strict=True) if not spread]
    by_clock = f'set {name("season")} to "auto"' if config.season == "none" else "give the observations' times"
    by_clock = f"If that is a day or a week, {by_clock}. Otherwise add" if panel.plan.by_precedent else "Add"
    texts = {
        Doubt.BREAK: f"The training sample seems to change level near observation {series['break_at']:,}, "
        + (
            "so the baseline is less sure. Reset it, or wait for a renewal to leave that point behind."
            if reader == "live"
            else f"where no alarm could be raised. To monitor that point, lower {name('train')} or give earlier rows."
        ),
        Doubt.UNIT_ROOT: "The series wanders or trends (a near unit root), which this rule takes for change. "
        f'Set {name("method")} to "calibrated".'
        if config.method == "paper"
        else "The series wanders or trends (a near unit root). Its next epoch will judge steps by precedent.",
        Doubt.COUNTER: f'The series only ever rises, as a counter does. Set {name("transform")} to "rate".',
        Doubt.SEASON: f"The series repeats about every {season:,} observations, which the model does not "
        f"cover. {by_clock} {season} to {name('lags')}.",
        Doubt.NO_TIMES: f'{name("season")} is "{config.season}", but the observations have no times. '
        'Give them, or set it to "auto".',
        Doubt.DROPPED: f"Dropped for {'this' if reader == 'live' else 'an'} epoch: {', '.join(dropped)}. In the "
        "training sample each was constant, a combination of other regressors, or more than its rows can fit. "
        f"Remove it, or raise {name('train')} so that it varies.",
        Doubt.FEW_ROWS: f"{config.train} training rows are few for {coefficients} coefficients. "
        f"Raise {name('train')} to {ROWS_PER_COEFFICIENT * coefficients} or more, or use fewer regressors.",
        Doubt.EXACT: "The training sample has no noise, so a few departures of any size will alarm. "
        f"If small ones are normal, set {name('min_change')}."
        if series["flat"]
        else "The training sample has no noise, so any departure will alarm. "
        f"If departures are normal, raise {name('train')} so that it holds some.",
    }
    return {doubt: text for doubt, text in texts.items() if doubts & doubt}


def too_short(rows: int, config: MonitorConfig, reader: Reader = "table") -> str:
    fitting = (rows - config.warmup) // 2
    train = "--train " if reader == "command" else "train="
    remedy = f"Try {train}{fitting}." if fitting >= MIN_TRAIN else f"It cannot go below {MIN_TRAIN}: give more rows."
    lead = f" after the first {config.warmup:,}" if config.warmup else ""
    return f"Too short to monitor: it has {rows:,} observations, and training takes {config.train:,}{lead}. {remedy}"
