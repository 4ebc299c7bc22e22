"""What a series' current epoch looks like, for people."""

import math
from dataclasses import dataclass, field
from functools import partial

from vetowatch.config import MonitorConfig
from vetowatch.lifecycle.modes import Mode
from vetowatch.limits import tuning
from vetowatch.limits.detectable import in_own_units, usual_unit, usual_value
from vetowatch.model.admission import LeftOut
from vetowatch.model.noise import Kind
from vetowatch.model.transform import stretch
from vetowatch.present.advice import advice
from vetowatch.runtime.arrays import LARGEST, finite
from vetowatch.runtime.panel import Panel
from vetowatch.runtime.series import Series

_STATES: dict[int, str] = {Mode.TRAINING: "training", Mode.PARKED: "training", Mode.HELD: "alarmed"}
_PROFILES = ("none", "day", "week")


@dataclass(frozen=True)
class Summary:
    """
    Attributes:
        state: "training", "monitoring" or "alarmed".
        epoch: the number of trainings before this one.
        start: how many observations came before this epoch's training, or have been left out since.
        coefficients: by name, with the constant as "(constant)". Empty until the first training ends.
        noise: the standard deviation of the training residuals. None until then.
        warnings: what looks unfit in the training sample, each with its remedy.
        detectable: the smallest lasting step, in y's units, that would alarm within 100 observations. None while the
            series is not monitored, or if no step would.
        season: "none", "day" or "week": the profile in use.
        ongoing: how many of its alarms have neither recovered nor settled.
        detectable_percent: `detectable`, against the series' usual level.
        curved: whether it is judged against learnt curves and uneven noise. `coefficients` are then the best line.
        blind: whether it could not see a fall to zero, is far less sensitive than usual, or has long had no row that
            counts. A warning gives the cause.
        left_out: how many rows have not counted, by reason: "missing", "where", "repeat", "late", "idle", "stopped"
            or "paused", which holidays are too.
        total: what y has gained since the onset of the oldest ongoing alarm; negative for a loss. None without one.
        total_percent: that, against what was expected.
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
    detectable_percent: float | None = None
    curved: bool = False
    blind: bool = False
    left_out: dict[str, int] = field(default_factory=dict)
    total: float | None = None
    total_percent: float | None = None


def summarise(panel: Panel, slot: int) -> Summary:
    series = Series(panel, slot)
    life, counts = series.life, series.record["admission"]["left_out"].tolist()
    state = _STATES.get(series.mode, "monitoring")
    summary = partial(
        Summary,
        state=state,
        epoch=int(life["epoch"]),
        start=int(life["start"] + life["index"]) - series.count,
        warnings=list(advice(series).values()),
        left_out={LeftOut(reason).name.lower(): rows for reason, rows in enumerate(counts) if rows},
    )
    if series.noise_kind == Kind.UNKNOWN:
        return summary(coefficients={}, noise=None)

    usual, up, down = in_own_units(series)
    coefficients, noise = _model(series, usual)
    detectable = _detectable(series.config, usual, up, down) if state == "monitoring" else None
    totals = panel.totals(slot)
    oldest = totals[min(totals)] if totals else None
    return summary(
        coefficients=coefficients,
        noise=noise,
        detectable=detectable,
        detectable_percent=finite(100 * detectable / abs(usual)) if detectable is not None and usual else None,
        season=_PROFILES[int(series.expected["profile"])],
        ongoing=len(totals),
        curved=bool(series.relation["in_use"]),
        blind=bool(panel.are_blind(slot)),
        total=oldest.gained if oldest else None,
        total_percent=oldest.percent if oldest else None,
    )


def _model(series: Series, usual: float) -> tuple[dict[str, float], float]:
    """The coefficients and the noise. Under a season that multiplies, they are the effects at the `usual` level."""
    centres, spreads, fitted = (series.columns[name].tolist() for name in ("centre", "spread", "plain"))
    threshold, factor, level = series.log_threshold, 1.0, usual_value(series)
    offset = level - fitted[-1]  # from the values that were fitted to those that are reported
    if series.config.transform == "log":
        level, offset = level + math.log(threshold), offset + math.log(threshold)
    elif threshold:
        level, offset, factor = usual, usual - fitted[-1], stretch(usual, threshold)
    for j in range(1, len(centres) - 1):
        if j <= series.plan.width:
            fitted[j] *= factor
        else:  # a lag of y
            centres[j] += offset
    constant = level - sum(b * centre for b, centre in zip(fitted[1:-1], centres[1:-1], strict=True))
    slopes = {name: fitted[j] for j, name in enumerate(series.names, 1) if spreads[j] > 0}
    return {"(constant)": constant, **slopes}, float(series.noise["sd"]) * factor * usual_unit(series)


def _detectable(config: MonitorConfig, usual: float, up: float, down: float) -> float | None:
    step = {"up": up, "down": down, "both": max(up, down)}[config.direction]
    if config.min_change:
        step = max(step, config.smallest_change(usual) + step / 2)
    return step if step < LARGEST and config.min_rows <= tuning.DETECTABLE_ROWS else None
