"""The voter for a perfect fit. There is no noise to sum, so any residual beyond rounding is a change."""

from typing import TYPE_CHECKING

from vetowatch.model.noise import Kind
from vetowatch.runtime.arrays import Record, Records, finite
from vetowatch.runtime.jit import hot
from vetowatch.voters.interface import Change, Sighting

if TYPE_CHECKING:
    from vetowatch.runtime.series import Series


@hot
def vote(row: Record, series: Record, columns: Records, rule: Record, out: Record) -> bool:
    """It draws its path in place of the veto's."""
    if series.noise.kind != Kind.EXACT.value:
        return False
    out.cusum, out.boundary = row.residual, row.rounding * row.widening
    return bool(abs(out.cusum) > out.boundary)


def sighting(series: "Series", step: Record) -> Sighting:
    return Sighting("exact", finite(step["cusum"]), float(step["boundary"]), change=Change(1, float(step["residual"])))
