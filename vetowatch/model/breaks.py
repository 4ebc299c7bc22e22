"""The one search for a break: try each row as the onset, and take the one with the most evidence from there on."""

import numpy as np

from vetowatch.runtime.arrays import Floats
from vetowatch.runtime.jit import compiled


@compiled
def from_each_on(terms: Floats) -> Floats:
    """For each row, the sum of the terms from it to the end."""
    sums, total = np.empty(len(terms)), 0.0
    for t in range(len(terms) - 1, -1, -1):
        total += terms[t]
        sums[t] = total
    return sums


@compiled
def likeliest_length(evidence: Floats) -> int:
    """Rows since the onset, given the evidence for each row being it. Of equals, the latest."""
    onset = len(evidence) - 1
    for t in range(len(evidence) - 2, -1, -1):
        if evidence[t] > evidence[onset]:
            onset = t
    return len(evidence) - onset


def stretch_above(scores: Floats, usual: float = 0.0) -> int:
    """The length of the latest stretch in which the scores are above `usual`, taken together.

    >>> stretch_above(np.array([0, 1, 0, 0, 1, 1, 0, 1]), 0.4)
    4
    """
    return likeliest_length(from_each_on(np.subtract(scores, usual, dtype=float)))
