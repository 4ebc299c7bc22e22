"""The calibrated method against its targets, beside the paper's on the same series."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vetowatch import MonitorConfig
from vetowatch.batch.simulation import NOISES, Design, Result, simulate
from vetowatch.config import WATCHES
from vetowatch_cli.study.figures import bar_figure
from vetowatch_cli.study.paper import paper_design
from vetowatch_cli.study.report import Effort, Report, Table, delay_text, median


class Case(NamedTuple):
    name: str
    design: Design
    settings: dict[str, Any]
    low: float
    high: float | None  # None: measured for the record, with no target
    series: int = 20_000


_HONEST = (0.035, 0.055)
_NOISE_TARGETS = {"ar(.5)": 0.065} | dict.fromkeys(
    ("ar(.8)", "ar(.95)", "ma(-.5)", "t3", "lognormal", "poisson(.5)", "garch(.1,.85)"), 0.08
)

FALSE_ALARMS = [
    Case("gaussian", Design(), {}, *_HONEST),
    Case("gaussian, m = T = 50", Design(), {"train": 50}, *_HONEST),
    Case("gaussian, T = 20m", Design(), {"horizon": 10_000}, *_HONEST),
    Case("gaussian, a regressor, all three watches", Design(regressors=1), {"watch": WATCHES}, *_HONEST),
    Case("gaussian, α = 0.25", Design(), {"alpha": 0.25}, 0, None),
    Case("gaussian, α = 0.001", Design(), {"alpha": 0.001}, 0.0004, 0.0015, 200_000),
    *(
        Case(f"paper's {model} design, d = {d}", paper_design(model, d), {"lags": lags}, 0, 0.065, 10_000)
        for model, lags in (("static", []), ("dynamic", [1]))
        for d in (2, 4, 8)
    ),
    *(Case(name, Design(noise=name), {}, 0, _NOISE_TARGETS.get(name), 10_000) for name in list(NOISES)[1:]),
    Case("garch(.1,.85), variance watched", Design(noise="garch(.1,.85)"), {"watch": WATCHES}, 0, None, 10_000),
]

DELAYS = [
    Case("1σ shift after 0", Design(level=1), {}, 0, 15, 3_000),
    *(Case(f"1σ shift after {after}", Design(level=1, after=after), {}, 0, 22, 3_000) for after in (50, 250, 400)),
    Case("0.5σ shift after 250", Design(level=0.5, after=250), {}, 0, None, 3_000),
    Case("2σ shift after 250", Design(level=2, after=250), {}, 0, None, 3_000),
    Case("slope up by 1 after 250", Design(regressors=1, slope=1, after=250), {}, 0, 50, 3_000),
    Case("σ doubles after 250", Design(scale=2, after=250), {"watch": WATCHES}, 0, 45, 3_000),
]


def targets(effort: Effort) -> Report:
    effort.expect(2 * sum(effort.series or case.series for case in FALSE_ALARMS + DELAYS))
    rates, waits, bars = [], [], []
    for case in FALSE_ALARMS:
        ours, paper = run_case(case, effort)
        rates.append(
            [
                case.name,
                f"{ours.series:,}",
                f"{paper.rate:.4f}",
                f"{ours.rate:.4f}",
                *_verdict(case, ours.rate),
            ]
        )
        alpha = case.settings.get("alpha", 0.05)
        bars.append((case.name, paper.rate / alpha, ours.rate / alpha))
    for case in DELAYS:
        ours, paper = run_case(case, effort)
        theirs, delay = (median(result.delays(case.design.after)) for result in (paper, ours))
        caught = [alarm for alarm in ours.alarms if alarm.k > case.design.after]
        onset_error = median(np.array([abs(a.k - (a.index - a.onset_index) - case.design.after - 1) for a in caught]))
        truth = "level" if case.design.level else "slopes" if case.design.slope else "variance"
        named = sum(alarm.watch == truth for alarm in caught) / max(len(caught), 1)
        waits.append(
            [
                case.name,
                delay_text(theirs),
                delay_text(delay),
                *_verdict(case, delay),
                f"{onset_error:g}",
                f"{named:.0%}",
            ]
        )
    return Report(
        [
            Table("False alarms in an epoch", ["case", "series", "paper", "calibrated", "target", "met"], rates),
            Table(
                "Median delay",
                ["case", "paper", "calibrated", "target", "met", "onset error", "kind named"],
                waits,
            ),
        ],
        ["m = T = 500 and α = 0.05 unless stated."],
        bar_figure("False-alarm rate as a multiple of α", ["paper", "calibrated"], bars),
    )


def run_case(case: Case, effort: Effort) -> list[Result]:
    """The calibrated method's result, then the paper's."""
    ours = MonitorConfig(**{"alpha": 0.05, **case.settings})
    configs = [ours, replace(ours, method="paper", watch=["level"])]
    return simulate(configs, case.design, effort.series or case.series, effort.seed, effort.advance)


def _verdict(case: Case, value: float) -> list[str]:
    if case.high is None:
        return ["", ""]
    target = f"{case.low:g} to {case.high:g}" if case.low else f"≤ {case.high:g}"
    return [target, "yes" if case.low <= value <= case.high else "NO"]
