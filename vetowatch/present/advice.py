"""What looks unfit in a series' training sample, each with a remedy."""

from typing import Literal

from vetowatch.config import MIN_TRAIN, MonitorConfig
from vetowatch.limits import tuning
from vetowatch.model.diagnostics import Flaw
from vetowatch.model.noise import Kind
from vetowatch.runtime.series import Series

# Who reads it: someone who runs a monitor, who has scanned a table, or who has run the backtest command.
Reader = Literal["live", "table", "command"]


def advice(series: Series, reader: Reader = "live") -> dict[Flaw, str]:
    found, config, coefficients = series.record["diagnostics"], series.config, len(series.names) + 1
    if not (flags := int(found["flags"])):
        return {}

    def name(setting: str) -> str:
        return f"--{setting.replace('_', '-')}" if reader == "command" else setting

    season, spreads = int(found["period"]), series.columns["spread"][1:-1].tolist()
    dropped = [column for column, spread in zip(series.names, spreads, strict=True) if not spread]
    by_clock = f'set {name("season")} to "auto"' if config.season == "none" else "give the observations' times"
    by_clock = f"If that is a day or a week, {by_clock}. Otherwise add" if series.plan.is_calibrated else "Add"
    texts = {
        Flaw.BREAK: f"The training sample seems to change level near observation {found['break_at']:,}, "
        + (
            "so the baseline is less sure. Reset it, or wait for a renewal to leave that point behind."
            if reader == "live"
            else f"where no alarm could be raised. To monitor that point, lower {name('train')} or give earlier rows."
        ),
        Flaw.UNIT_ROOT: "The series wanders or trends (a near unit root), which this rule takes for change. "
        f'Set {name("method")} to "calibrated".',
        Flaw.COUNTER: f'The series only ever rises, as a counter does. Set {name("transform")} to "rate".',
        Flaw.SEASON: f"The series repeats about every {season:,} observations, which the model does not "
        f"cover. {by_clock} {season} to {name('lags')}.",
        Flaw.NO_TIMES: f'{name("season")} is "{config.season}", but the observations have no times. '
        'Give them, or set it to "auto".',
        Flaw.DROPPED: f"Dropped for {'this' if reader == 'live' else 'an'} epoch: {', '.join(dropped)}. In the "
        "training sample each was constant, a combination of other regressors, or more than its rows can fit. "
        f"Remove it, or raise {name('train')} so that it varies.",
        Flaw.FEW_ROWS: f"{config.train} training rows are few for {coefficients} coefficients. "
        f"Raise {name('train')} to {tuning.ROWS_A_COEFFICIENT * coefficients} or more, or use fewer regressors.",
        Flaw.EXACT: "The training sample has no noise, so a few departures of any size will alarm. "
        f"If small ones are normal, set {name('min_change')}."
        if series.noise["kind"] == Kind.FLAT
        else "The training sample has no noise, so any departure will alarm. "
        f"If departures are normal, raise {name('train')} so that it holds some.",
    }
    return {flaw: text for flaw, text in texts.items() if flags & flaw}


def too_short(rows: int, config: MonitorConfig, reader: Reader = "table") -> str:
    fitting = (rows - config.warmup) // 2
    train = "--train " if reader == "command" else "train="
    remedy = f"Try {train}{fitting}." if fitting >= MIN_TRAIN else f"It cannot go below {MIN_TRAIN}: give more rows."
    lead = f" after the first {config.warmup:,}" if config.warmup else ""
    return f"Too short to monitor: it has {rows:,} observations, and training takes {config.train:,}{lead}. {remedy}"
