"""What a series' current epoch looks like, for people."""

import math
from dataclasses import dataclass

from vetowatch.lifecycle.modes import Mode
from vetowatch.limits import tuning
from vetowatch.limits.detectable import smallest_steps
from vetowatch.model.noise import Kind, kept_by_filter
from vetowatch.model.season_choice import mean_profile
from vetowatch.model.transform import all_from_logs, all_to_logs, stretch
from vetowatch.present.advice import advice
from vetowatch.runtime.arrays import LARGEST
from vetowatch.runtime.panel import Panel
from vetowatch.runtime.series import Series

_STATES = {Mode.TRAINING: "training", Mode.PARKED: "training", Mode.HELD: "alarmed"}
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
    series = Series(panel, slot)
    state = _STATES.get(series.life["mode"], "monitoring")
    epoch, start = int(series.life["epoch"]), int(series.life["start"])
    if series.noise["kind"] == Kind.UNKNOWN:
        return Summary(state, epoch, start, {}, None, [])

    profile = int(series.expected["profile"])
    middle = mean_profile(series.record["season"], profile) if profile else 0.0
    usual = float(all_from_logs(series.columns[-1]["centre"] + middle, series.log_threshold))
    coefficients, noise = _model(series, middle, usual)
    warnings = list(advice(series).values())
    detectable = _detectable(series, usual) if state == "monitoring" else None
    ongoing = len(panel.ongoing(slot))
    return Summary(state, epoch, start, coefficients, noise, warnings, detectable, _PROFILES[profile], ongoing)


def _model(series: Series, middle: float, usual: float) -> tuple[dict[str, float], float]:
    """The coefficients and the noise. Under a season that multiplies, they are the effects at the `usual` level."""
    centres, spreads, fitted = (series.columns[field].tolist() for field in ("centre", "spread", "coefficient"))
    threshold, factor, mean = series.log_threshold, 1.0, centres[-1] + middle
    if series.config.transform == "log":
        mean += math.log(threshold)
    elif threshold:
        mean, factor = usual, stretch(usual, threshold)
    for j in range(1, len(centres) - 1):
        if j <= series.plan.width:
            fitted[j] *= factor
        else:  # a lag of y
            centres[j] += mean - centres[-1]
    level = mean + factor * fitted[0] / kept_by_filter(series.noise)
    constant = level - sum(b * centre for b, centre in zip(fitted[1:-1], centres[1:-1], strict=True))
    slopes = {name: fitted[j] for j, name in enumerate(series.names, 1) if spreads[j] > 0}
    return {"(constant)": constant, **slopes}, float(series.noise["sd"]) * factor


def _detectable(series: Series, usual: float) -> float | None:
    config, threshold = series.config, series.log_threshold
    up, down = smallest_steps(series, surely=True)
    if threshold:
        level = all_to_logs(usual, threshold)
        up, down = (abs(float(all_from_logs(level + step, threshold)) - usual) for step in (up, -down))
    step = {"up": up, "down": down, "both": max(up, down)}[config.direction]
    if config.min_change:
        step = max(step, config.smallest_change(usual) + step / 2)
    return step if step < LARGEST and config.min_rows <= tuning.DETECTABLE_ROWS else None
