"""Decode a run of records into events, whose fields a rollup then reads a column at a time."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import compress, repeat
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from vetowatch.present import clock
from vetowatch.runtime.arrays import Floats, Ints
from vetowatch_store.errors import UnavailableError
from vetowatch_store.limits import Reason, RejectedError, Skip, checked_name, unforeseen
from vetowatch_worker.wire.names import Namer
from vetowatch_worker.wire.observations import RecordDecoder
from vetowatch_worker.wire.values import Item, Outer, as_time, days_to_seconds, find, time_unit

Faults = dict[int, RejectedError]  # by position

_OBJECT = msgspec.json.Decoder(dict).decode
_MOST_LABELS = 300_000  # that are remembered


class Events(dict[str, list[Any]]):
    """Columns by field, each made when it is first asked for.

    Attributes:
        positions: of the record that each event came in.
    """

    def __init__(self, objects: list[dict[str, Any]], outers: list[Outer | None], positions: Ints) -> None:
        self.objects, self._outers, self.positions = objects, outers, positions
        self.counts_days = False  # in their times
        self.skipped: Counter[Skip] = Counter()  # samples of a metric stream that are not among them

    def __missing__(self, path: str) -> list[Any]:
        column: list[Any] = list(map(dict.get, self.objects, repeat(path)))
        if "." in path and None in column:
            column = list(map(find, self.objects, repeat(path)))
        if self._outers and None in column:
            column = [self.item(row).read(path, _same) for row in range(len(column))]
        self[path] = column
        return column

    def item(self, row: int) -> Item:
        return Item(self.objects[row], self._outers[row] if self._outers else None)

    def where(self, is_kept: Any) -> "Events":
        if is_kept.all():
            return self
        kept = is_kept.tolist()
        return Events([*compress(self.objects, kept)], [*compress(self._outers, kept)], self.positions[is_kept])

    def stamps(self, path: str) -> tuple[Floats, Faults]:
        """NaN where there is none, or a fault. The faults are by row."""
        column = list(map(days_to_seconds, self[path])) if self.counts_days else self[path]
        with suppress(ValueError, OverflowError):
            if (stamps := _plain_stamps(column)) is not None:
                return stamps, {}
        stamps, faults = np.full(len(column), np.nan), {}
        for row, value in enumerate(column):
            try:
                stamps[row] = as_time(value)
            except RejectedError as error:
                faults[row] = error.with_traceback(None)
        return stamps, faults


def read_events(decoder: RecordDecoder, values: Sequence[bytes | None]) -> tuple[Events, Faults]:
    """Raises nothing but UnavailableError. A tombstone holds no event."""
    is_flat = decoder.source.format == "json" and not (decoder.source.records or decoder.may_count_days)
    if is_flat:
        with suppress(Exception):
            return Events(list(map(_OBJECT, values)), [], np.arange(len(values))), {}  # type: ignore[arg-type]
    items, positions, faults = list[Item](), list[int](), Faults()
    for position, value in enumerate(values):
        try:
            items += [] if value is None else _items(decoder, value, is_flat)
        except UnavailableError:
            raise
        except Exception as error:
            faults[position] = error.with_traceback(None) if isinstance(error, RejectedError) else unforeseen(error)
        positions += [position] * (len(items) - len(positions))
    outers = [item.outer for item in items] if decoder.source.records else []
    events = Events([item.own for item in items], outers, np.array(positions, np.int64))
    events.counts_days = any(item.counts_days for item in items)
    return events, faults


class Labeller:
    """Fills a template for each event, once for each distinct set of the fields that it reads."""

    def __init__(self, namer: Namer) -> None:
        self._namer, self._known = namer, dict[Any, str]()

    def labels(self, events: Events, keys: Sequence[bytes | None]) -> tuple[list[str], Faults]:
        """Empty where there is a fault. The faults are by row; `keys` are by record."""
        namer, faults = self._namer, Faults()
        parts: list[Any] = [_hashable(events[path]) for path in namer.paths]
        if namer.uses_key:
            parts.append(list(map(keys.__getitem__, events.positions.tolist())))
        cues = parts[0] if len(parts) == 1 else list(zip(*parts, strict=True)) or [()] * len(events.objects)
        with suppress(KeyError):
            return list(map(self._known.__getitem__, cues)), faults
        if len(self._known) > _MOST_LABELS:
            self._known.clear()
        for row, cue in enumerate(cues):
            if cue not in self._known:
                try:
                    stem = namer.stem(namer.read_key(keys[events.positions[row]]), events.item(row))
                    self._known[cue] = checked_name("".join(map(str, stem)))
                except RejectedError as error:
                    faults[row] = RejectedError(error.reason, error.detail.replace("[[inputs]]", "[[rollups]]"))
                except UnavailableError:
                    raise
                except Exception as error:
                    faults[row] = unforeseen(error)
        return list(map(self._known.get, cues, repeat(""))), faults


def _items(decoder: RecordDecoder, value: bytes, is_flat: bool) -> list[Item]:
    """A plain object is taken here on the same terms as in a run of them."""
    if is_flat:
        with suppress(Exception):
            return [Item(_OBJECT(value))]
    try:
        return decoder.items(value)
    except RejectedError as error:
        if decoder.is_rowless(value):
            return []
        if error.reason == Reason.BAD_SHAPE and not decoder.source.records:
            raise RejectedError(error.reason, "Send an object, or an array of them.") from None
        raise RejectedError(error.reason, error.detail.replace("[[inputs]]", "[[rollups]]")) from None


def _plain_stamps(column: list[Any]) -> Floats | None:
    """If all are numbers in one unit, or ISO 8601 with a zone."""
    kinds = set(map(type, column))
    if kinds <= {type(None)}:
        return np.full(len(column), np.nan)
    if kinds <= {int, float}:
        counts = np.array(column, np.float64)
        if not (counts.min() >= 0 and (unit := time_unit(counts.max())) == time_unit(counts.min())):
            return None
        stamps = counts / unit
    elif kinds == {str} and all(map(attrgetter("tzinfo"), times := list(map(datetime.fromisoformat, column)))):
        stamps = np.fromiter(map(datetime.timestamp, times), np.float64, len(times))
    else:
        return None
    return stamps if stamps.min() >= clock.EARLIEST and stamps.max() <= clock.LATEST else None


def _hashable(column: list[Any]) -> list[Any]:
    """Also tells 1 from 1.0 and from true, which are equal but are written differently."""
    if set(map(type, column)) <= {str, int}:
        return column
    return [value if type(value) in (str, int) else (repr(value),) for value in column]


def _same(value: Any) -> Any:
    return value
