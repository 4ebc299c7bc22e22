"""What a monitor reports."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Alarm:
    """A change, as it looked at the observation that gave it away.

    Attributes:
        index: that observation's position, from 0.
        epoch: the number of trainings before this epoch's, from 0.
        k: observations monitored in this epoch, from 1.
        watch: what changed: "level", "slopes" or "variance".
        regressor: whose slope changed, else None.
        voter: which voter fired: a weight, as in "eta=0.45"; a Page voter and what it follows, as in
            "recent:level" or "sustained:slope:load"; or "exact" after a perfect fit.
        direction: "up" or "down".
        statistic: the voter's value. A weight's is Q(k), signed and in y's units.
        boundary: the threshold that its absolute value reached.
        onset_index: the estimated position of the first changed observation.
        shift: the estimated change in y's units: of the level, of the noise's standard deviation, or
            of y where the regressor is one standard deviation above its mean.
        slope_change: the estimated change in the coefficient of `regressor`, else None.
        alpha: the chance of a false alarm that this epoch was given.
    """

    index: int
    epoch: int
    k: int
    watch: str
    regressor: str | None
    voter: str
    direction: str
    statistic: float
    boundary: float
    onset_index: int
    shift: float
    slope_change: float | None
    alpha: float


def describe_change(watch: str, regressor: str | None, shift: float, slope_change: float | None) -> str:
    """An alarm in plain words.

    >>> describe_change("level", None, -0.1812, None)
    'level fell by 0.181'
    """
    subject = {"level": "level", "slopes": f"slope on {regressor}", "variance": "noise (sd)"}
    size = shift if slope_change is None else slope_change
    amount = f"{abs(size):,.0f}" if 1000 <= abs(size) < 1e12 else f"{abs(size):.3g}"
    return f"{subject[watch]} {'rose' if size > 0 else 'fell'} by {amount}"
