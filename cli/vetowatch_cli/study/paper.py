"""Reproduce the tables of Ghezzi, Rossi and Trapani, *Fast Online Changepoint Detection*.

`data/` holds the figures that they report.
"""

import csv
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from importlib.resources import files

import numpy as np

from vetowatch import MonitorConfig
from vetowatch.batch.simulation import Design, Result, simulate
from vetowatch.voters.veto import named_trim
from vetowatch_cli.study.figures import agreement_figure
from vetowatch_cli.study.report import Effort, Report, Table, delay_text, median

Cell = dict[str, str]

_REPLICATIONS = 2_500  # the paper's
_VETOES = {"V2": (0.2, 0.85), "V3": (0.2, 0.3, 0.85), "V5": (0.2, 0.45, 0.65, 0.85, 0.9)}


def false_alarms(effort: Effort) -> Report:
    cells, rows, points, gaps = _published("paper-false-alarm-rates.csv"), [], [], []
    for cell, _, result in _run(cells, _null_design, effort, _REPLICATIONS):
        theirs, ours = float(cell["rate"]), result.rate
        error = math.sqrt(theirs * (1 - theirs) / _REPLICATIONS + ours * (1 - ours) / result.series)
        gaps.append((ours - theirs) / error if error else 0.0)
        setting = [cell[name] for name in ("model", "d", "weights", "trim", "m")]
        rows.append([*setting, f"{theirs:.3f}", f"{ours:.3f}", f"{gaps[-1]:+.1f}"])
        points.append((theirs, ours, cell["model"], " ".join(setting)))
    close = int((np.abs(gaps) <= 3).sum())
    header = ["model", "d", "weights", "trim", "m", "paper", "ours", "gap in s.e."]
    return Report(
        [Table("False-alarm rates at α = 0.05, T = m", header, rows)],
        [f"{close} of {len(gaps)} cells ({close / len(gaps):.1%}) are within three standard errors of the difference."],
        agreement_figure("False-alarm rate", points, logarithmic=False),
    )


def delays(effort: Effort) -> Report:
    cells, rows, points = _published("paper-median-delays.csv"), [], []
    for cell, design, result in _run(cells, _break_design, effort, 1_000):
        waits = result.delays(design.after)
        ours = median(waits[np.isfinite(waits)])
        setting = [cell[name] for name in ("break", "weights", "trim", "m")]
        rows.append([*setting, cell["median"] or "missed", delay_text(ours), f"{np.isfinite(waits).mean():.0%}"])
        if cell["median"] and math.isfinite(ours):
            points.append((float(cell["median"]), ours, cell["break"], " ".join(setting)))
    close = sum(abs(ours - theirs) <= max(2, 0.15 * theirs) for theirs, ours, _, _ in points)
    return Report(
        [
            Table(
                "Median delay of the breaks detected",
                ["break", "weights", "trim", "m", "paper", "ours", "detected"],
                rows,
            )
        ],
        [
            f"{close} of the {len(points)} medians that both have are within 15% or two observations of the paper's.",
            "The paper gives no break size, so this design is a reconstruction: early, both coefficients rise "
            "by √2 from k = a on; late, the intercept rises by √2 after k = 100 + a.",
        ],
        agreement_figure("Median delay", points, logarithmic=True),
    )


def paper_design(model: str, d: int, **change: float) -> Design:
    """`d` counts the constant. A dynamic model has feedback; a static one has autocorrelated noise."""
    noise, feedback = ("gaussian", 0.5) if model == "dynamic" else ("ar(.5)", 0.0)
    return Design(noise=noise, feedback=feedback, regressors=d - 1, regressor_noise="ar(.5)", **change)  # type: ignore[arg-type]


def _null_design(cell: Cell) -> Design:
    return paper_design(cell["model"], int(cell["d"]))


def _break_design(cell: Cell) -> Design:
    trim, size = named_trim(cell["trim"], int(cell["m"])), math.sqrt(2)
    if cell["break"] == "early":
        return paper_design("dynamic", 2, after=trim - 1, level=size, slope=size)
    return paper_design("dynamic", 2, after=100 + trim, level=size)


def _published(name: str) -> list[Cell]:
    return list(csv.DictReader((files("vetowatch_cli.study") / "data" / name).read_text().splitlines()))


def _run(
    cells: list[Cell], design_of: Callable[[Cell], Design], effort: Effort, usual: int
) -> Iterator[tuple[Cell, Design, Result]]:
    series = effort.series or usual
    effort.expect(len(cells) * series)
    groups = defaultdict(list)
    for cell in cells:
        groups[design_of(cell), cell["m"]].append(cell)
    for (design, m), group in groups.items():
        configs = [
            MonitorConfig(
                method="paper",
                alpha=0.05,
                train=int(m),
                lags=[1] if design.feedback else [],
                weights=_VETOES.get(cell["weights"]) or [float(cell["weights"])],
                trim=cell["trim"],
            )
            for cell in group
        ]
        for cell, result in zip(group, simulate(configs, design, series, effort.seed, effort.advance), strict=True):
            yield cell, design, result
