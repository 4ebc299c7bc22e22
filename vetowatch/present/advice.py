"""What looks unfit in a series' training sample, each with a remedy."""

from typing import Literal

from vetowatch.config import MIN_TRAIN, MonitorConfig
from vetowatch.limits import tuning
from vetowatch.limits.blindness import BLIND
from vetowatch.limits.detectable import in_own_units
from vetowatch.model.admission import LeftOut
from vetowatch.model.diagnostics import Flaw
from vetowatch.model.noise import Kind
from vetowatch.present.words import amount
from vetowatch.runtime.arrays import LARGEST
from vetowatch.runtime.marks import unknown_fields
from vetowatch.runtime.series import Series

# Who reads it: someone who runs a monitor, who has scanned a table, or who has run the backtest command.
Reader = Literal["live", "table", "command"]


def advice(series: Series, reader: Reader = "live") -> dict[Flaw, str]:
    found, config, coefficients = series.record["diagnostics"], series.config, len(series.names) + 1
    if not (flags := int(found["flags"]) | Flaw.LEFT_OUT * bool(series.record["admission"]["is_long"])):
        return {}

    def name(setting: str) -> str:
        return f"--{setting.replace('_', '-')}" if reader == "command" else setting

    season, spreads = int(found["period"]), series.columns["spread"][1:-1].tolist()
    dropped = [column for column, spread in zip(series.names, spreads, strict=True) if not spread]
    by_clock = f'set {name("season")} to "auto"' if config.season == "none" else "give the observations' times"
    could_use_clock = series.plan.is_calibrated and (config.season == "none" or series.latest_time is None)
    by_clock = f"If that is a day or a week, {by_clock}. Otherwise add" if could_use_clock else "Add"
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
        Flaw.FASTER: "Its rows have begun to come far more often. Its limits were learnt at the slower pace, and may "
        "take slow wander for a change. " + ("Reset it." if reader == "live" else "Give it rows at one pace."),
        Flaw.DROPPED: f"Dropped for {'this' if reader == 'live' else 'an'} epoch: {', '.join(dropped)}. In the "
        "training sample each was constant, a combination of other regressors, or more than its rows can fit. "
        f"Remove it, or raise {name('train')} so that it varies.",
        Flaw.FEW_ROWS: f"{config.train} training rows are few for {coefficients} coefficients. "
        f"Raise {name('train')} to {tuning.ROWS_A_COEFFICIENT * coefficients} or more, or use fewer regressors.",
        Flaw.EXACT: "Nearly every training row has the same value, so a few departures of any size will alarm. "
        f"If small ones are normal, set {name('min_change')}."
        if series.noise_kind == Kind.FLAT
        else "The training sample has no noise, so any departure will alarm. "
        f"If departures are normal, raise {name('train')} so that it holds some.",
    }
    found_now = {flaw: text for flaw, text in texts.items() if flags & flaw}
    if flags & BLIND:
        found_now[Flaw.BLIND_TO_ZERO] = _blindness(series, flags)
    if flags & Flaw.LEFT_OUT:
        found_now[Flaw.LEFT_OUT] = _left_out(series, name("where"))
    return found_now


def _blindness(series: Series, flags: int) -> str:
    level, up, down = in_own_units(series)
    step = down if flags & Flaw.BLIND_TO_ZERO else min(up, down)
    needs = f"a step of {amount(step)}" if step < LARGEST else "more than any step"
    if flags & Flaw.BLUNTED:
        usual = amount(series.record["usual_detectable"][0])
        return (
            f"Nearly blind: it takes {needs} to alarm, where {usual} used to do. Its noise has grown, or large "
            "swings have become frequent. If those were faults that are now mended, reset it with everything it learnt."
        )
    return (
        f"Blind to a fall to zero: it takes {needs} to alarm, and its level is {amount(level)}. It swings too widely "
        "by itself. Give it times or a regressor that explains the swings, or take its logarithm."
    )


def _left_out(series: Series, where: str) -> str:
    own, unknown = series.record["admission"], unknown_fields(series.config.where, series.names)
    causes = {
        LeftOut.MISSING: "lack a value. Check the producer.",
        LeftOut.WHERE: f"fail {where}, which names {unknown[0]!r}. Name only y and the regressors."
        if unknown
        else f"fail {where}. If the series should be running, check that condition.",
        LeftOut.REPEAT: "repeat an earlier row and its time. Check that the producer has not frozen.",
        LeftOut.LATE: "are far behind its latest time. If its clock was set back, that is believed after "
        f"{tuning.CLOCK_SET_BACK_ROWS:,} rows.",
    }
    cause = causes.get(own["reason"], "expect no output and show none. Check that its regressors are still measured.")
    return f"Not being watched: at least its last {tuning.LONG_LEFT_OUT:,} rows {cause}"


def too_short(rows: int, config: MonitorConfig, reader: Reader = "table") -> str:
    fitting = (rows - config.warmup) // 2
    train = "--train " if reader == "command" else "train="
    remedy = f"Try {train}{fitting}." if fitting >= MIN_TRAIN else f"It cannot go below {MIN_TRAIN}: give more rows."
    lead = f" after the first {config.warmup:,}" if config.warmup else ""
    return f"Too short to monitor: it has {rows:,} observations, and training takes {config.train:,}{lead}. {remedy}"
