"""Read the state that earlier releases stored, in formats 1 and 2.

All that they held has a place today, so an epoch goes on with its model and its sums. Format 1 kept nothing of a
series' past, which is learnt from its stored rows.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import msgpack

from vetowatch.errors import StateError
from vetowatch.lifecycle.following import Following
from vetowatch.lifecycle.modes import Mode, Refit
from vetowatch.lifecycle.renewal import learn_past
from vetowatch.limits import tuning
from vetowatch.model.admission import LeftOut
from vetowatch.model.noise import Kind, kept_by_filter
from vetowatch.runtime.arrays import Floats, Record, Records, X
from vetowatch.runtime.readings import as_kept
from vetowatch.runtime.series import Series
from vetowatch.runtime.state import SKIPS, to_bytes

# Each old record, as lines of: where a field goes today, or its name if it needs more than a copy; its type.
_SERIES_1 = """
    life.count i8; life.start i8; life.epoch i4; phase i1; noise.order i1; exact ?; parked ?
    noise.sigma f8; noise.scale f8; noise.clip f8; veto.sum f8; veto.constant f8; veto.allowance f8
    noise.previous f8; noise.volatility f8; noise.surge f8; page.size_mean f8; page.size_sd f8
    noise.ar 8f8; noise.excess 8f8; noise.sd f8
    diagnostics.flags i2; life.renewed i2; diagnostics.period i4; diagnostics.break_at i8
"""
_SERIES_2 = f"""{_SERIES_1}
    life.due i8; life.overdue i8; life.since i8; life.resume i8; transform.threshold f8
    expected.level f8; expected.latest 9f8; life.apart f8; life.returning i4; expected.outside i4
    expected.profile i1; expected.usual_profile i1; following ?; expected.provisional ?; flat ?; unused 3i1
"""
_COLUMN_1 = "centre f8; spread f8; page.sums (2,2)f8; page.cumulant (2,2)f8; page.limit 2f8; coefficient f8"
_COLUMN_2 = f"{_COLUMN_1}; low f8; high f8; anchor f8; slope f8"
_PAST_2 = """
    past.seen i8; windows.resolution f8; windows.levelled i8; stuck.run i8; past.weekly i8; past.inflation f8
    windows.reference f8; windows.statistic f8; windows.limit f8; past.sums 5f8; windows.range 5f8; windows.votes 3f8
    long_votes 2f8;
    windows.blocks (5,17)f8; peaks.windows (15,4)f8; peaks.sums (5,4)f8; peaks.stuck (1,4)f8
"""
_SEASON_2 = """
    season.taught i8; season.knot i8; season.gathered 4f8; season.last_knot i8; season.age i8; season.unit f8
    season.frozen i8; season.verdict i8; season.level 3f8; season.scale 3f8; season.drift 3f8; season.loss (3,3)f8
    season.table 384f4; season.visits 384i1; season.strikes 384i1
"""
_PEAK_2 = np.dtype([("highest", "<f8"), ("second", "<f8"), ("open", "<f8"), ("closes", "<i8")])
_VOTING_WINDOWS = [0, 1, 2, 5, 6, 7, 10, 11, 12]  # of format 2's peaks. Its two longest windows no longer vote


def _type(fields: str) -> np.dtype[np.void]:
    words = fields.replace(";", " ").split()
    return np.dtype(list(zip(words[::2], words[1::2], strict=True))).newbyteorder("<")


_SERIES, _COLUMN = {1: _type(_SERIES_1), 2: _type(_SERIES_2)}, {1: _type(_COLUMN_1), 2: _type(_COLUMN_2)}
_PAST, _SEASON = _type(_PAST_2), _type(_SEASON_2)


def upgrade(series: Series, data: bytes, recent: Floats, state_format: int) -> Following | None:
    """Fill a new series. Returns the change that it was following."""
    following = None
    if state_format == 1:
        _read(series, data, 1)
    elif rest := _read(series, data, 2, _PAST, _SEASON):
        following = msgpack.decode(rest, type=Following)
        following.latest = {kind: own._replace(onset=own.alarm.onset_index) for kind, own in following.latest.items()}
        _read(series, following.baseline.saved, 2, _PAST)
        following.baseline.saved = to_bytes(series.state.stored, [series.slot])[0]
        _read(series, data, 2, _PAST, _SEASON)
    series.life["index"] = series.count
    series.state.fill_ring(series.slot, as_kept(series.plan.rule, recent, series.alone))
    series.record["admission"]["irregular_until"] = series.count + series.plan.ring_rows * series.plan.rule["rate"][0]
    if state_format == 1:
        _complete_format_1(series, recent)
    return following


def count_skipped(series: Series, following: Following | None, saved: dict[str, Any], stamps: Floats) -> None:
    """A `Monitor` used to keep its skipped observations apart from its series. In format 1, stamps were positions."""
    places = series.state.places(series.slot, len(stamps))
    counts = np.arange(series.count - len(stamps), series.count)
    if "positions" in saved:
        own = saved["positions"]

        def skipped_before(count: Any) -> Any:
            return np.take(own["skips"], np.maximum(np.searchsorted(own["indexes"], count, "right") - 1, 0))

        given, skips = own["given"], skipped_before(counts)
        for told in following.told if following else ():
            told.index = dict(own["ongoing"]).get(told.index, told.index)
        latest = following.latest if following else {}
        for kind, crossing in latest.items():
            onset_index = crossing.onset + int(skipped_before(crossing.onset))
            latest[kind] = crossing._replace(alarm=replace(crossing.alarm, onset_index=onset_index))
    else:
        given, skips = saved["position"], stamps.astype(int) - counts
    series.life["index"] = given
    series.record["admission"]["left_out"][LeftOut.MISSING] = given - series.count
    series.state.skips[series.slot, places] = skips % SKIPS


def _read(series: Series, data: bytes, state_format: int, *more: np.dtype[np.void]) -> bytes:
    """Returns what is left over."""
    width, own = series.plan.columns, _SERIES[state_format]
    model = [("own", own), ("columns", _COLUMN[state_format], width), ("factor", "<f8", (width, width))]
    whole = np.dtype([*model, *((f"more{i}", part) for i, part in enumerate(more))])
    if len(data) == own.itemsize:  # it had never been fitted
        data = data.ljust(whole.itemsize, b"\0")
    if len(data) < whole.itemsize:
        raise StateError("A series' saved state has the wrong size. Restore it from a backup.")
    old = np.frombuffer(data, whole, 1)
    for name in ("own", *(f"more{i}" for i in range(len(more)))):
        _copy(old[name], series.alone)
    _copy(old["columns"][0], series.columns)
    series.factor[:] = old["factor"][0]
    columns = series.columns
    columns["plain"] = columns["drift"]["slope"] = columns["coefficient"]
    columns["plain"][-1] = columns["centre"][-1] + columns["coefficient"][0] / kept_by_filter(series.noise)
    columns["drift"]["centre"] = columns["drift"]["recent"] = columns["centre"]
    _set_mode_and_kind(series, dict(zip(own.names or (), old["own"][0].item(), strict=True)))
    return data[whole.itemsize :]


def _copy(old: Records, new: Records) -> None:
    for path in old.dtype.names or ():
        part, _, field = path.partition(".")
        if part == "peaks":
            peaks = np.ascontiguousarray(old[path]).view(_PEAK_2)[..., 0]
            new[part][field] = peaks[:, _VOTING_WINDOWS] if field == "windows" else peaks
        elif field:
            new[part][field] = old[path]
        elif part in (new.dtype.names or ()):
            new[part] = old[part]


def _set_mode_and_kind(series: Series, old: dict[str, Any]) -> None:
    life: Record = series.life
    life["mode"], life["refit"] = Mode.PARKED if old["parked"] else old["phase"], Refit.NONE
    if old.get("following"):
        life["mode"] = Mode.WAITING if life["count"] < life["resume"] else Mode.FOLLOWING
        life["refit"] = Refit.NONE if life["since"] else Refit.UNKNOWN_EFFECT
    fitted = Kind.NOISY if old["noise.sd"] else Kind.UNKNOWN
    series.noise["kind"] = Kind.FLAT if old.get("flat") else Kind.EXACT if old["exact"] else fitted


def _complete_format_1(series: Series, recent: Floats) -> None:
    life, columns, config = series.life, series.columns, series.config
    life["due"] = life["overdue"] = life["start"] + config.train + config.epoch_length
    series.expected["level"] = columns["centre"][-1]
    columns["anchor"], columns["slope"] = columns["centre"], columns["coefficient"]
    if series.plan.is_calibrated and life["mode"] == Mode.MONITORING:
        regressors = columns[1 : 1 + series.plan.width]
        regressors["low"], regressors["high"] = recent[:, X:].min(axis=0), recent[:, X:].max(axis=0)
        life["overdue"] += tuning.PATIENCE
        learn_past(series)
