"""What a series' current epoch looks like, for people."""

import math
from dataclasses import dataclass

from vetowatch.advice import advice
from vetowatch.arrays import Record
from vetowatch.engine.layout import KNOTS, LARGEST, Phase
from vetowatch.engine.sight import ROWS
from vetowatch.levels import slope_of, unwarp, warp
from vetowatch.panel import Panel

_STATES = [phase.name.lower() for phase in Phase]
_PROFILES = ("none", "day", "week")


@dataclass(frozen=True)
class Summary:
    """
    Attributes:
        state: "training", "monitoring" or "alarmed".
        epoch: the number of trainings before this one.
        start: how many accepted observations precede this epoch's first training row.
        coefficients: by name, with the constant as "(constant)". Empty until the first training ends.
        noise: the standard deviation of the training residuals. None until then.
        warnings: what looks unfit in the training sample, each with its remedy.
        detectable: the smallest lasting step, in y's units, that would alarm within 100 observations. None while the
            series is not monitored, or if no step would.
        season: "none", "day" or "week": the profile in use.
        ongoing: how many of its alarms have neither recovered nor settled.
    """

    state: str
    epoch: int
    start: int
    coefficients: dict[str, float]
    noise: float | None
    warnings: list[str]
    detectable: float | None = None
    season: str = "none"
    ongoing: int = 0


def summarise(panel: Panel, slot: int) -> Summary:
    series = panel.series[slot]
    state, epoch, start = _STATES[series["phase"]], int(series["epoch"]), int(series["start"])
    if state == "training" and not (series["noise"] or series["exact"] or series["flat"]):
        return Summary(state, epoch, start, {}, None, [])

    profile = int(series["profile"])
    middle = _mean_profile(panel.seasons[slot], profile) if profile else 0.0
    usual = float(unwarp(panel.columns[slot, -1]["centre"] + middle, series["knee"]))
    coefficients, noise = _model(panel, slot, middle, usual)
    warnings = list(advice(panel, slot).values())
    detectable = _detectable(panel, slot, usual) if state == "monitoring" else None
    ongoing = len(panel.ongoing(slot))
    return Summary(state, epoch, start, coefficients, noise, warnings, detectable, _PROFILES[profile], ongoing)


def _mean_profile(season: Record, profile: int) -> float:
    own = slice(sum(KNOTS[:profile]), sum(KNOTS[: profile + 1]))
    return float(season["table"][own].mean(where=season["visits"][own] > 0, dtype=float) * season["unit"])


def _model(panel: Panel, slot: int, middle: float, usual: float) -> tuple[dict[str, float], float]:
    """The coefficients and the noise. Under a season that multiplies, they are the effects at the `usual` level."""
    series, columns, width = panel.series[slot], panel.columns[slot], panel.plan.width
    centres, spreads, fitted = (columns[field].tolist() for field in ("centre", "spread", "coefficient"))
    knee, stretch, mean = float(series["knee"]), 1.0, centres[-1] + middle
    if panel.plan.config.transform == "log":
        mean += math.log(knee)
    elif knee:
        mean, stretch = usual, slope_of(usual, knee)
    for j in range(1, len(centres) - 1):
        fitted[j], centres[j] = (
            (fitted[j] * stretch, centres[j]) if j <= width else (fitted[j], centres[j] + (mean - centres[-1]))
        )
    level = mean + stretch * fitted[0] / max(1 - sum(series["ar"][: series["order"]].tolist()), 1e-9)
    constant = level - sum(b * centre for b, centre in zip(fitted[1:-1], centres[1:-1], strict=True))
    slopes = {name: fitted[j] for j, name in enumerate(panel.names, 1) if spreads[j] > 0}
    return {"(constant)": constant, **slopes}, float(series["noise"]) * stretch


def _detectable(panel: Panel, slot: int, usual: float) -> float | None:
    config, knee = panel.plan.config, float(panel.series[slot]["knee"])
    up, down = _papers_step(panel, slot) if config.method == "paper" else panel.smallest_steps(slot, surely=True)
    if knee:
        up, down = (abs(float(unwarp(warp(usual, knee) + step, knee)) - usual) for step in (up, -down))
    step = {"up": up, "down": down, "both": max(up, down)}[config.direction]
    if config.min_change:
        step = max(step, config.smallest_change(usual) + step / 2)
    return step if step < LARGEST and config.min_rows <= ROWS else None


def _papers_step(panel: Panel, slot: int) -> tuple[float, float]:
    """Q(k) gains the step at each row, and must pass the boundary where that is widest, against its own wander."""
    plan, series, horizon = panel.plan, panel.series[slot], panel.plan.config.epoch_length
    wander = series["scale"] * math.sqrt(horizon * (1 + horizon / plan.config.train))
    kept = 1 - sum(panel.columns["coefficient"][slot, 1 + plan.width : -1].tolist())
    step = 0.0 if series["exact"] else float(plan.shape[-1] * series["veto"] + wander) / min(ROWS, horizon)
    return (step / kept, step / kept) if kept > 0 else (math.inf, math.inf)
