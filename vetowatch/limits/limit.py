"""A voter's limit, from α and the series' past.

    limit = the larger of   what α allows under the noise model
                            margin × what is usual for this series × caution × (1 + 1 / experience)

A CUSUM has only the first, which `inflation` raises if the series' past refutes the model. The windows, the stuck and
outage voters have no noise model, and only a floor in its place. The drift voter has both.
"""

from vetowatch.runtime.arrays import Record
from vetowatch.runtime.jit import hot


@hot
def limit(least: float, usual: float, margin: float, experience: float, rule: Record) -> float:
    """`experience` is how many times over the series has had the rows that it takes to know what is usual."""
    return float(max(least, usual * (margin * rule.caution) * (1 + 1 / experience)))
