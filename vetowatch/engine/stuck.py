"""The voter for a sensor that sticks: a run of equal values far longer than the series is used to."""

from vetowatch.arrays import Record, Records
from vetowatch.engine.jit import hot
from vetowatch.engine.layout import RUN
from vetowatch.engine.precedent import observe, routine

_MARGIN = 5.0
_SHORTEST = 6.0  # routine run, so that nothing under 30 rows is called stuck


@hot
def vote_stuck(repeated: bool, past: Record, tracks: Records, rule: Record) -> float:
    """The run, as a fraction of its limit."""
    past.run = past.run + 1 if repeated else 1
    limit = _MARGIN * max(routine(tracks[RUN], past.seen, 0), _SHORTEST) * rule.caution
    observe(tracks[RUN], past.run, past.seen, 0)
    return float(past.run / limit)
