"""The chance that a Wiener process, looked at on a grid of times, leaves a symmetric boundary.

The density of the paths that have stayed inside is carried forward on Gauss-Legendre nodes, and what
leaves at each step is added up, so that tiny probabilities keep their precision. Runs of closely spaced
times are taken in one stride, as continuous monitoring of a boundary moved out by the correction of
Broadie, Glasserman and Kou (1997). The cost therefore grows with the logarithm of the grid's length.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from vetowatch.runtime.arrays import Floats

OVERSHOOT = 0.5826  # −ζ(½)/√(2π): how far past a boundary a Gaussian walk lands, in steps
_SINGLE = 1.02  # times at least this far apart, as a ratio, are stepped one at a time
_STRIDE = 1.1
_UNREACHABLE = 10.0  # in standard deviations; 1.5e-23 of the mass lies beyond

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2  # on (0, 1): the density is even


class Crossing:
    """P(|W(t)| ≥ c·boundary(t) at some t of `times`), as a function of c.

    `boundary` may be infinite at first and may drop once, at index `drop`.

    >>> times = np.arange(1, 1_000_001) / 1_000_000
    >>> round(Crossing(times, np.ones_like(times)).solve(0.05), 3)  # 2.2414 in continuous time
    2.241
    """

    def __init__(self, times: Floats, boundary: Floats, drop: int = 0) -> None:
        first = int(np.argmax(np.isfinite(boundary)))
        stops = _stops(times, first, drop)
        self._times = times[stops]
        self._boundary = boundary[stops]
        self._watched_between = (np.diff(stops, prepend=first) > 1) & (np.array(stops) != drop)
        self._spacing = np.diff(times, prepend=0.0)[stops]
        self.narrowest = float(np.min(self._boundary / np.sqrt(self._times)))

    def probability(self, c: float) -> float:
        bounds = np.minimum(c * self._boundary, _UNREACHABLE * np.sqrt(self._times))
        margins = OVERSHOOT * np.sqrt(self._spacing)
        x, mass = np.zeros(1), np.ones(1)
        crossed = before = 0.0
        for i, time in enumerate(self._times):
            step = np.sqrt(time - before)
            continuous = self._watched_between[i]
            bound = bounds[i] + margins[i] if continuous else bounds[i]
            y = bound * _NODES
            near = np.exp(-0.5 * ((y - x[:, None]) / step) ** 2)
            far = np.exp(-0.5 * ((y + x[:, None]) / step) ** 2)
            leaves = ndtr((x - bound) / step) + ndtr((-x - bound) / step)
            if continuous:  # a Brownian bridge may also touch the boundary and come back
                start = bounds[i - 1] + margins[i - 1]
                gap, rise = np.maximum(start - x, 0), bound - start
                leaves += np.exp(-2 * gap * rise / step**2 + log_ndtr((rise - gap) / step))
                near *= -np.expm1(-2 * gap[:, None] * (bound - y) / step**2)
            crossed += float(mass @ leaves)
            mass = mass @ (near + far) * (bound * _WEIGHTS / (step * np.sqrt(2 * np.pi)))
            x, before = y, time
        return min(crossed, 1.0)

    def solve(self, alpha: float) -> float:
        """The c at which the probability is `alpha`."""
        one_look = float(-ndtri(alpha / 2))

        def excess(z: float) -> float:  # nearly straight on this scale, so a few evaluations do
            return float(-ndtri(self.probability(z / self.narrowest) / 2)) - one_look

        z, previous, missed_by = one_look + 0.5, one_look, excess(one_look)
        while abs(z - previous) > 1e-6 and (now := excess(z)) != missed_by:  # the secant method
            z, previous, missed_by = z - now * (z - previous) / (now - missed_by), z, now
        return z / self.narrowest


def _stops(times: Floats, first: int, drop: int) -> list[int]:
    """Indexes of the times at which the density is computed."""
    last = len(times) - 1
    stops = [first]
    if drop > first:
        just_before = int(np.searchsorted(times, times[drop] / _SINGLE, side="right")) - 1
        _extend(stops, times, just_before)
        stops.append(drop)
    _extend(stops, times, last)
    return stops


def _extend(stops: list[int], times: Floats, last: int) -> None:
    while (here := stops[-1]) < last:
        if times[here + 1] >= times[here] * _SINGLE:
            stops.append(here + 1)
        elif times[last] < times[here] * _STRIDE**1.5:  # a sliver of a step would fall between the nodes
            stops.append(last)
        else:
            stops.append(int(np.searchsorted(times, times[here] * _STRIDE)))
