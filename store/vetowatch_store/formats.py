"""Packed records in the database's bytea columns. These bytes are stored: a change needs a migration."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from vetowatch.lifecycle.modes import Phase
from vetowatch.model.admission import BORROWED_TIME
from vetowatch.present.path import Path
from vetowatch.runtime.arrays import Bytes, Floats, Records, X
from vetowatch.runtime.jit import hot
from vetowatch.runtime.layout import BLANK_STEP

BUCKET = 256  # series that share a journal, by consecutive numbers
YOUNG_ROWS = 16  # that a series may have before it needs a monitor

# What the monitor made of an observation, kept for plots. Votes are in hundredths of their thresholds.
OUTPUT = np.dtype(
    [
        ("epoch", "<i4"),  # see `packed_epoch`
        ("not_k", "<i4"),  # negative; see `packed_k`. Format 1 had k here, and one history may hold both
        ("residual", "<f4"),
        ("cusum", "<f4"),
        ("boundary", "<f4"),
        ("departure", "<f4"),
        ("votes", "u1", (3, 2)),
        ("step", "u1"),
        ("stuck", "u1"),
    ]
)
VOTE_UNIT, NO_VOTE = 100, 255
_EPOCHS = 1 << 24
_LEFT_OUT_AT, _MARKS_AT = 24, 27  # bits of `not_k`, above those that k needs
_VOTES_1 = np.dtype({"names": ["votes"], "formats": [("<u2", (3, 2))], "offsets": [20]})  # in ten-thousandths

WARNED, BLIND = 1, 2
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
        ("warned", "u1"),  # 0, WARNED, or BLIND, which is warned too
    ]
)


@cache
def entry_type(width: int) -> np.dtype[np.void]:
    """A journal entry, for series with `width` regressors."""
    return np.dtype([("number", "<i8"), ("seq", "<i8"), ("input", "<f8", (X + width,)), ("output", OUTPUT)])


@cache
def deferred_type(width: int) -> np.dtype[np.void]:
    """An observation that has been accepted, and waits for its series' fit."""
    return np.dtype([("input", "<f8", (X + width,)), ("seq", "<i8"), ("offset", "<i8"), ("marks", "u1")])


@hot
def packed_k(k: int, left_out: int, marks: int) -> int:
    """Format 2 had k alone, and judged no row by its time. So no bits must mean a borrowed time."""
    return ~(k | left_out << _LEFT_OUT_AT | (marks ^ BORROWED_TIME) << _MARKS_AT)


@hot
def packed_epoch(epoch: int, drift: int) -> int:
    """The drift vote has the top byte. Earlier formats left that 0, which must mean no vote."""
    packed = epoch % _EPOCHS + ((drift + 1) % 256) * _EPOCHS
    return packed - 256 * _EPOCHS if packed >= 128 * _EPOCHS else packed


def marks_of(outputs: Records) -> Bytes:
    """Those that each row was given with, which a replay needs."""
    return np.array(np.maximum(~outputs["not_k"], 0) >> _MARKS_AT ^ BORROWED_TIME, np.uint8)


def with_regressors(rows: Floats, old: Sequence[str], new: Sequence[str]) -> Floats:
    """Rows with other regressors. Those that they never had are NaN.

    >>> with_regressors(np.array([[1.0, 2, 3, 4]]), ["a", "b"], ["b", "c"]).tolist()
    [[1.0, 2.0, 4.0, nan]]
    """
    columns = (rows[:, X + old.index(name)] if name in old else np.full(len(rows), np.nan) for name in new)
    return np.column_stack([rows[:, :X], *columns])


def state_codes(phases: Records, stale: Records) -> Records:
    """Indexes into STATES. A series with an ongoing alarm stays `alarmed` when it falls silent."""
    return np.where(stale & (phases != Phase.ALARMED), STATES.index("stale"), phases)


def unpack_path(stop: int, inputs: bytes | None, outputs: bytes | None, width: int) -> Path:
    """The stored observations that end before index `stop`."""
    rows, packed = np.frombuffer(inputs or b"", "<f8").reshape(-1, X + width), np.frombuffer(outputs or b"", OUTPUT)
    steps, old = BLANK_STEP.repeat(len(packed)), packed["not_k"] >= 0
    left_out, steps["k"] = np.divmod(np.where(old, packed["not_k"], ~packed["not_k"]), 1 << _LEFT_OUT_AT)
    steps["left_out"] = left_out % (1 << _MARKS_AT - _LEFT_OUT_AT)
    for name in ("residual", "cusum", "boundary"):
        steps[name] = packed[name]
    drift, steps["epoch"] = np.divmod(packed["epoch"].astype(np.uint32), _EPOCHS)
    steps["drift"] = np.where(drift, (drift - 1.0) / VOTE_UNIT, np.nan)
    steps["departure"][~old] = packed["departure"][~old]
    for name in ("votes", "step", "stuck"):
        steps[name] = np.where(packed[name] == NO_VOTE, np.nan, packed[name] / VOTE_UNIT)
    votes = packed.view(_VOTES_1)["votes"][old]
    steps["votes"][old] = np.where(votes == 65_535, np.nan, votes / 10_000)
    steps["departure"][old] = steps["step"][old] = steps["stuck"][old] = np.nan
    return Path(stop - len(rows), rows, steps)
