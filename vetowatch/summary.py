"""What a series' current epoch looks like, for people."""

from dataclasses import dataclass

from vetowatch.arrays import Record
from vetowatch.engine.doubts import ROWS_PER_COEFFICIENT
from vetowatch.engine.layout import Doubt, Phase
from vetowatch.panel import Panel

_STATES = [phase.name.lower() for phase in Phase]


@dataclass(frozen=True)
class Summary:
    """
    Attributes:
        state: "training", "monitoring" or "alarmed".
        epoch: the number of trainings before this one.
        start: how many accepted observations precede this epoch's first training row.
        coefficients: by name, with the constant as "(constant)". Empty while training.
        noise: the standard deviation of the training residuals. None while training.
        warnings: what looks unfit in the training sample, each with its remedy.
    """

    state: str
    epoch: int
    start: int
    coefficients: dict[str, float]
    noise: float | None
    warnings: list[str]


def summarise(panel: Panel, slot: int) -> Summary:
    series = panel.series[slot]
    state, epoch, start = _STATES[series["phase"]], int(series["epoch"]), int(series["start"])
    if state == "training":
        return Summary(state, epoch, start, {}, None, [])

    columns = panel.columns[slot]
    centres, spreads, fitted = (columns[field].tolist() for field in ("centre", "spread", "coefficient"))
    slopes = {name: fitted[j] for j, name in enumerate(panel.names, 1) if spreads[j] > 0}
    level = centres[-1] + fitted[0] / max(1 - sum(series["ar"][: series["order"]].tolist()), 1e-9)
    constant = level - sum(b * mean for b, mean in zip(fitted[1:-1], centres[1:-1], strict=True))
    dropped = [name for j, name in enumerate(panel.names, 1) if spreads[j] == 0]
    warnings = _warnings(series, dropped, panel) if series["doubts"] else []
    return Summary(state, epoch, start, {"(constant)": constant, **slopes}, float(series["noise"]), warnings)


def _warnings(series: Record, dropped: list[str], panel: Panel) -> list[str]:
    coefficients, season = len(panel.names) + 1, int(series["season"])
    texts = {
        Doubt.BREAK: f"The training sample seems to change level near observation {series['break_at']:,}, "
        "so the baseline is less sure. Reset it, or wait for a renewal to leave that point behind.",
        Doubt.UNIT_ROOT: "The series wanders or trends (a near unit root), so only abrupt, large changes "
        "can be told from its drift. Monitor its differences, or add a regressor that explains the drift.",
        Doubt.SEASON: f"The series repeats about every {season:,} observations, which the model does not "
        f"cover. Add {season} to lags, or add a regressor that follows the cycle.",
        Doubt.DROPPED: f"Dropped for this epoch: {', '.join(dropped)}. In the training sample each was "
        "constant, a combination of other regressors, or more than its rows can fit. "
        "Remove it, or raise train so that it varies.",
        Doubt.FEW_ROWS: f"{panel.plan.config.train} training rows are few for {coefficients} coefficients. "
        f"Raise train to {ROWS_PER_COEFFICIENT * coefficients} or more, or use fewer regressors.",
        Doubt.EXACT: "The training sample has no noise, so any departure will alarm. "
        "If departures are normal, raise train so that it holds some.",
    }
    return [text for doubt, text in texts.items() if series["doubts"] & doubt]
