"""The fast way to decode: many plain records at once, with no Python executed per record.

It takes only what `observations` would take, with the same result. On anything else it gives up, and
those records are decoded one by one.
"""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from functools import lru_cache
from itertools import chain
from operator import attrgetter, itemgetter
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np

from vetowatch.arrays import Floats, Ints
from vetowatch.engine.layout import LARGEST, STAMP, X, Y
from vetowatch.inputs import positional_names
from worker import clock
from worker.wire import limits
from worker.wire.limits import NO_SEQ

_Y, _X, _TS, _SEQ = (attrgetter(name) for name in ("y", "x", "ts", "seq"))


class Columns(NamedTuple):
    rows: Floats  # (stamp, y, *x); the stamps are NaN if the records have no ts
    seqs: Ints
    records: Ints  # which value each row came from


def decode_columns(values: Sequence[Any], regressors: tuple[str, ...]) -> Columns | None:
    try:
        return _decode(values, regressors)
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        return None


def _decode(values: Sequence[bytes], regressors: tuple[str, ...]) -> Columns | None:
    text = b"\n".join(values)
    if len(text) > limits.MAX_RECORD_BYTES and max(map(len, values)) > limits.MAX_RECORD_BYTES:
        return None
    if not text.isascii():
        text.decode()  # msgspec does not look inside the fields that it skips
    items = list(map(_decoder(regressors), values))
    records = np.arange(len(items))
    arrays = 0
    if b"[" in text and list in set(map(type, items)):
        arrays = sum(type(item) is list for item in items)
        lists = [item if type(item) is list else [item] for item in items]
        if not all(lists):
            return None
        records, items = np.repeat(records, list(map(len, lists))), list(chain.from_iterable(lists))
    unexplained = limits.brackets(text) - arrays - len(items) * (2 if regressors else 1)
    if unexplained > limits.MAX_DEPTH - 3 and any(map(limits.too_deep, values)):
        return None

    n = len(items)
    rows = np.empty((n, X + len(regressors)))
    rows[:, Y] = np.fromiter(map(_Y, items), float, n)
    xs = list(map(_X, items)) if regressors else []
    for j in range(len(regressors)):
        pick: Callable[[Any], float] = itemgetter(j) if type(xs[0]) is tuple else attrgetter(f"x{j}")
        rows[:, X + j] = np.fromiter(map(pick, xs), float, n)
    if not np.abs(rows[:, Y:]).max() <= LARGEST:
        return None
    rows[:, STAMP] = _stamps(list(map(_TS, items)))
    seqs = np.fromiter(map(_SEQ, items), np.int64, n)
    return Columns(rows, seqs, records)


def _stamps(times: list[Any]) -> Floats | float:
    if times[0] is None and times.count(None) == len(times):
        return np.nan
    if isinstance(times[0], datetime):
        aware = None not in set(map(attrgetter("tzinfo"), times))
        given: Iterable[float] = map(datetime.timestamp if aware else clock.to_seconds, times)
        stamps = np.fromiter(given, float, len(times))
    else:
        stamps = np.fromiter(times, float, len(times))
        stamps = np.where(np.abs(stamps) >= clock.MILLISECONDS_FROM, stamps / 1000, stamps)
    if not clock.EARLIEST <= stamps.min() <= stamps.max() <= clock.LATEST:
        raise ValueError("a time is missing or out of range")
    return stamps


@lru_cache(maxsize=1024)
def _decoder(regressors: tuple[str, ...]) -> Callable[[bytes], Any]:
    """A decoder typed for exactly these regressors, so that msgspec does the checking."""
    fields = positional_names(len(regressors))
    x: Any = msgspec.defstruct(
        "Regressors",
        [(name, float) for name in fields],
        rename=dict(zip(fields, regressors, strict=True)),
        forbid_unknown_fields=True,
        gc=False,
    )
    if regressors and regressors == fields:
        x = x | tuple[(float,) * len(fields)]  # type: ignore[misc]
    observation: Any = msgspec.defstruct(
        "Observation",
        [
            ("y", float),
            ("x", x) if regressors else ("x", x | None, None),
            ("ts", float | datetime | None, None),
            ("seq", Annotated[int, msgspec.Meta(gt=NO_SEQ)], NO_SEQ),
        ],
        gc=False,
    )
    return msgspec.json.Decoder(observation | list[observation]).decode
