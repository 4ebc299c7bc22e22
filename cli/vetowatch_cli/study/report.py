"""What an experiment is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vetowatch.runtime.arrays import Floats


@dataclass(frozen=True)
class Effort:
    series: int | None  # simulated for each cell; None for the experiment's own number
    seed: int
    expect: Callable[[int], None]  # told once how many series will be run
    advance: Callable[[int], None]


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


class Report(NamedTuple):
    tables: list[Table]
    notes: list[str]
    figure: dict[str, Any]


def median(delays: Floats) -> float:
    """Infinite if half or more were missed."""
    with np.errstate(invalid="ignore"):
        return float(np.median(delays)) if len(delays) else np.inf


def delay_text(delay: float) -> str:
    return f"{delay:g}" if np.isfinite(delay) else "missed"
