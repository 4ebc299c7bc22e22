"""Every series of a group at a glance.

Closeness to the boundary changes with each observation, far too often for a row a series. So the fleet
is read from the buckets' pulses into arrays, and searched and sorted there; only a page's rows come from SQL.
"""

import glob
import json
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vetowatch.runtime.arrays import Ints, Records
from vetowatch_store.formats import BLIND, PULSE, STATES, state_codes
from vetowatch_store.search import Dialect, matcher
from vetowatch_store.sql.attention import Attention
from vetowatch_store.sql.database import Cursor, Database
from vetowatch_store.sql.history import FOLDED
from vetowatch_store.sql.name_cache import FleetNames, NameCache
from vetowatch_store.sql.series import Identity
from vetowatch_store.sql.silences import active_silences, any_of

FILTERS = ("all", "open", *STATES, "warned", "blind")
SORTS = ("urgency", "name", "state", "closeness", "observations", "seen")
_FRESH_SECONDS, _STALEST_SECONDS = 0.3, 5.0


class FleetRow(NamedTuple):
    name: str
    topic: str
    partition: int
    state: str
    open_alarms: int
    closeness: float
    observations: int
    silent_seconds: float
    epoch: int
    trained: float  # the share of the training sample collected
    warnings: list[str]
    latest_alarm: str | None  # the message of the newest open one
    ongoing: int  # alarms
    detectable: float | None
    season: str
    silenced: bool
    open: int  # members that need attention: its open alarms, and its spell of silence
    detectable_percent: float | None
    blind: bool
    left_out: dict[str, int]  # rows by reason, as of its latest renewal or warning

    def as_json(self) -> dict[str, Any]:
        fields = self._asdict() | {"latest_alarm": self.latest_alarm and json.loads(self.latest_alarm)}
        return {"series": fields.pop("name"), **fields}


class FleetPage(NamedTuple):
    rows: list[FleetRow]
    matching: int
    page: int
    counts: dict[str, int]  # of the series that the search finds, by filter
    fleet: int
    open_alarms: int  # of the series that the search finds, those that have been retired included
    open_spells: int  # likewise


class Selection(NamedTuple):
    """The series that an action is about."""

    text: str
    dialect: Dialect
    names: list[str]
    identities: list[Identity]

    def __str__(self) -> str:
        more = f" and {len(self.names) - 3:,} more" if len(self.names) > 3 else ""
        return f"{len(self.names):,} series" + f": {', '.join(self.names[:3])}{more}" * bool(self.names)


class _Open(NamedTuple):
    """What needs attention. Each array has a value for each series."""

    alarms: Ints
    spells: Ints
    newest_alarm: Ints  # the serial of the newest open one, or 0
    retired: list[tuple[str, str]]  # the series and kind of each open member whose series has been deleted


class _Table(NamedTuple):
    at: float
    pulses: Records
    series: FleetNames
    states: Records
    stale: Records
    open: _Open


class Fleet:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._names = NameCache()
        self._lock = threading.Lock()
        self._cached: tuple[float, _Table] | None = None  # and until when

    def page(
        self,
        search: str = "",
        show: str = "all",
        sort: str = "urgency",
        reverse: bool = False,
        page: int = 0,
        size: int = 50,
    ) -> FleetPage:
        table = self._table()
        found = table.series.found(search, "search")
        masks = {name: table.states == code for code, name in enumerate(STATES)}
        masks |= {"all": found, "open": table.open.alarms + table.open.spells > 0}
        masks |= {"warned": table.pulses["warned"] > 0, "blind": table.pulses["warned"] == BLIND}
        picked = np.flatnonzero(masks[show] & found)[:: -1 if reverse else 1]
        page = max(min(page, (len(picked) - 1) // size), 0)
        first = _lowest(_sort_key(table, sort)[picked] * (-1 if reverse else 1), (page + 1) * size)
        counts = {name: int(np.count_nonzero(mask & found)) for name, mask in masks.items()}
        matches = matcher(search)
        retired = Counter(kind for name, kind in table.open.retired if matches(name))
        return FleetPage(
            rows=self._rows(table, picked[first[page * size :]]),
            matching=len(picked),
            page=page,
            counts=counts,
            fleet=len(found),
            open_alarms=int(table.open.alarms[found].sum()) + retired["change"],
            open_spells=int(table.open.spells[found].sum()) + retired["silent"],
        )

    def stale(self) -> set[Identity]:
        """The series that send nothing, whether or not they have an ongoing alarm."""
        table = self._table()
        return set(
            zip(table.series.partitions[table.stale].tolist(), table.series.numbers[table.stale].tolist(), strict=True)
        )

    def names(self) -> list[str]:
        names: list[str] = self._table().series.names.tolist()
        return names

    def example(self) -> str:
        """A pattern that matches some of this fleet's series."""
        names = self._table().series.names
        name = str(names[len(names) // 2]) if len(names) else "plant-7/pump-2"
        return f"{glob.escape(name.rpartition('/')[0])}/*" if "/" in name else name

    def select(self, text: str, dialect: Dialect | None = None) -> Selection:
        """What a search finds, except that a series' whole name means that series alone."""
        series = self._table().series
        dialect = dialect or ("name" if (series.names == text).any() else "search")
        picked = np.flatnonzero(series.found(text, dialect) & bool(text))
        identities = zip(series.partitions[picked].tolist(), series.numbers[picked].tolist(), strict=True)
        return Selection(text, dialect, series.names[picked].tolist(), list(identities))

    def _table(self) -> _Table:
        if not self._lock.acquire(timeout=self._database.patience or -1):  # viewers share one read
            raise self._database.blocked("the fleet cannot be read")
        try:
            if self._cached is None or time.monotonic() > self._cached[0]:
                with self._database.snapshot() as cursor:
                    started, table = time.monotonic(), self._read(cursor)
                # A fleet that takes long to read is read less often, or one viewer would keep Postgres busy.
                lasts = min(max(_FRESH_SECONDS, 5 * (time.monotonic() - started)), _STALEST_SECONDS)
                self._cached = (started + lasts, table)
            return self._cached[1]
        finally:
            self._lock.release()

    def _read(self, cursor: Cursor) -> _Table:
        partitions = cursor.execute(
            """SELECT id, next_number, coalesce(extract(epoch FROM caught_up_at), 0)::float8 AS caught_up,
                      (SELECT string_agg(data, ''::bytea ORDER BY bucket) FROM pulses WHERE partition_id = id) AS pulses
               FROM partitions WHERE group_name = %s ORDER BY id""",
            (self._database.group,),
        ).fetchall()
        pulses = [np.frombuffer(p.pulses, PULSE) if p.pulses else _from_snapshots(cursor, p.id) for p in partitions]
        series = self._names.of(
            cursor, {(p.id, p.next_number): own["number"] for p, own in zip(partitions, pulses, strict=True)}
        )
        every = np.frombuffer(b"".join(own.view(np.uint8).data for own in pulses), PULSE)
        # Silence counts up to when the partition was last read to its end, so a backlog makes nothing stale.
        caught_up = np.repeat([p.caught_up for p in partitions], list(map(len, pulses)))
        stale = caught_up - every["seen"] > every["stale_seconds"]
        [(now,)] = cursor.execute("SELECT extract(epoch FROM now())::float8").fetchall()
        return _Table(
            now, every, series, state_codes(every["phase"], stale), stale, _open(cursor, self._database.group, series)
        )

    def _rows(self, table: _Table, picked: Ints) -> list[FleetRow]:
        details = self._database.query(
            """SELECT u.position, s.name, s.summary, s.trouble, p.topic, p.partition,
                      (SELECT (spec::json -> 'config' ->> 'train')::int FROM plans WHERE digest = s.plan) AS train,
                      (SELECT message FROM alarms WHERE group_name = %(group)s AND serial = u.serial) AS alarm
               FROM unnest(%(positions)s::bigint[], %(partitions)s::int[], %(numbers)s::bigint[], %(serials)s::bigint[])
                    WITH ORDINALITY AS u (position, partition_id, number, serial, rank)
               JOIN series s USING (partition_id, number) JOIN partitions p ON p.id = u.partition_id ORDER BY rank""",
            positions=picked.tolist(),
            partitions=table.series.partitions[picked].tolist(),
            numbers=table.series.numbers[picked].tolist(),
            serials=table.open.newest_alarm[picked].tolist(),
        )
        is_silenced = any_of(active_silences(self._database))
        return [_row(table, detail, is_silenced(detail.name)) for detail in details]


def _row(table: _Table, detail: Any, silenced: bool) -> FleetRow:
    pulse, summary = table.pulses[detail.position], json.loads(detail.summary)
    return FleetRow(
        name=detail.name,
        topic=detail.topic,
        partition=detail.partition,
        state=STATES[table.states[detail.position]],
        open_alarms=int(table.open.alarms[detail.position]),
        closeness=float(pulse["closeness"]),
        observations=int(pulse["count"]),
        silent_seconds=max(table.at - float(pulse["seen"]), 0.0),
        epoch=summary["epoch"],
        trained=min(max(int(pulse["count"]) - summary["start"], 0) / detail.train, 1.0),
        warnings=[*filter(None, [detail.trouble]), *summary["warnings"]],
        latest_alarm=detail.alarm,
        ongoing=summary.get("ongoing", 0),
        detectable=summary.get("detectable"),
        season=summary.get("season", "none"),
        silenced=silenced,
        open=int(table.open.alarms[detail.position] + table.open.spells[detail.position]),
        detectable_percent=summary.get("detectable_percent"),
        blind=summary.get("blind", False),
        left_out=summary.get("left_out", {}),
    )


def _open(cursor: Cursor, group: str, series: FleetNames) -> _Open:
    attention, size = Attention(cursor, group), len(series.names)
    [(packed,)] = attention.query(
        """SELECT string_agg(int8send(partition_id) || int8send(number) || int8send(coalesce(serial, 0)), ''::bytea)
           FROM attention WHERE is_open"""
    )
    partitions, numbers, serials = np.frombuffer(packed or b"", ">i8").astype(int).reshape(-1, 3).T
    at, newest, retired = series.positions(partitions, numbers), np.zeros(size, np.int64), []
    if (at < 0).any():
        retired = attention.query(
            """SELECT series, kind FROM attention WHERE is_open
               AND (partition_id, number) IN (SELECT * FROM unnest(%(partitions)s::int[], %(numbers)s::bigint[]))""",
            partitions=partitions[at < 0].tolist(),
            numbers=numbers[at < 0].tolist(),
        )
    at, serials = at[at >= 0], serials[at >= 0]
    np.maximum.at(newest, at, serials)
    alarms, spells = (np.bincount(at[own], minlength=size) for own in (serials > 0, serials == 0))
    return _Open(alarms, spells, newest, retired)


def _from_snapshots(cursor: Cursor, partition: int) -> Records:
    """A crash of Postgres empties the pulses. Until the owner writes them again, use the last folds."""
    cursor.execute(
        f"""SELECT number, stop, greatest(folded.seen, latest), stale_seconds, closeness, phase,
                  CASE WHEN summary::json ->> 'blind' = 'true' THEN {BLIND}
                       ELSE (trouble IS NOT NULL OR json_array_length(summary::json -> 'warnings') > 0)::int END
           FROM {FOLDED} JOIN series USING (partition_id, number),
                (SELECT max(seen) AS latest FROM journal WHERE partition_id = %(partition)s) unfolded
           WHERE partition_id = %(partition)s""",
        {"partition": partition},
    )
    return np.array(list(map(tuple, cursor.fetchall())), PULSE)


def _sort_key(table: _Table, sort: str) -> Records:
    """Lowest for the series most in need of attention."""
    pulses, states, newest = table.pulses, table.states, table.open.newest_alarm
    live, alarmed = states != STATES.index("stale"), states == STATES.index("alarmed")
    keys: dict[str, Callable[[], Records]] = {
        "urgency": lambda: np.where(
            newest + table.open.spells > 0, -2.0 - newest, -np.maximum(pulses["closeness"] * live, 1.5 * alarmed)
        ),
        "name": lambda: table.series.ranks,
        "state": lambda: -states.astype(int),
        "closeness": lambda: -pulses["closeness"],
        "observations": lambda: -pulses["count"],
        "seen": lambda: pulses["seen"],
    }
    return keys[sort]()


def _lowest(keys: Records, count: int) -> Ints:
    """The start of a stable sort.

    >>> _lowest(np.array([5, 1, 3, 1, 3, 0]), 4).tolist()
    [5, 1, 3, 2]
    """
    near = np.flatnonzero(keys <= np.partition(keys, count)[count]) if count < len(keys) else np.arange(len(keys))
    return near[keys[near].argsort(kind="stable")[:count]]
