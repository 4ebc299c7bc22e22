"""Packed records in the database's bytea columns. These bytes are stored: a change needs a migration."""

from functools import cache

import numpy as np

from vetowatch.arrays import Records
from vetowatch.engine.layout import STEP, Phase, X
from vetowatch.path import Path

BUCKET = 256  # series that share a journal, by consecutive numbers

# What the monitor made of an observation, kept for plots.
OUTPUT = np.dtype(
    [
        ("epoch", "<i4"),
        ("k", "<i4"),
        ("residual", "<f4"),
        ("cusum", "<f4"),
        ("boundary", "<f4"),
        ("votes", "<u2", (3, 2)),  # in ten-thousandths of the threshold
    ]
)
VOTE_UNIT, NO_VOTE = 10_000, 65_535

STATES = (*(phase.name.lower() for phase in Phase), "stale")

# A series as the fleet view sees it.
PULSE = np.dtype(
    [
        ("number", "<i8"),
        ("count", "<i8"),
        ("seen", "<f8"),  # when a worker last accepted an observation
        ("stale_seconds", "<f4"),
        ("closeness", "<f4"),  # the highest voter, as a fraction of its threshold
        ("phase", "u1"),
        ("warned", "?"),
    ]
)


@cache
def entry_type(width: int) -> np.dtype[np.void]:
    """A journal entry, for series with `width` regressors."""
    return np.dtype([("number", "<i8"), ("seq", "<i8"), ("input", "<f8", (X + width,)), ("output", OUTPUT)])


def state_codes(phases: Records, stale: Records) -> Records:
    """Indexes into STATES. A held alarm stays `alarmed` when its series falls silent."""
    return np.where(stale & (phases != Phase.ALARMED), STATES.index("stale"), phases)


def unpack_path(stop: int, inputs: bytes | None, outputs: bytes | None, width: int) -> Path:
    """The stored observations that end before index `stop`."""
    rows, packed = np.frombuffer(inputs or b"", "<f8").reshape(-1, X + width), np.frombuffer(outputs or b"", OUTPUT)
    steps = packed.astype(STEP)
    steps["votes"] = np.where(packed["votes"] == NO_VOTE, np.nan, packed["votes"] / VOTE_UNIT)
    return Path(stop - len(rows), rows, steps)
