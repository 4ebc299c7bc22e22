"""Every series of a group at a glance.

Closeness to the boundary changes with each observation, far too often for a row a series. So the fleet
is read from the buckets' pulses into arrays, and searched and sorted there; only a page's rows come from SQL.
"""

import json
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from vetowatch.arrays import Ints, Records
from vetowatch_store.formats import PULSE, STATES, state_codes
from vetowatch_store.search import Dialect, matcher
from vetowatch_store.sql.database import Cursor, Database
from vetowatch_store.sql.history import FOLDED
from vetowatch_store.sql.silences import active_silences, any_of

FILTERS = ("all", "open", *STATES, "warned")
SORTS = ("urgency", "name", "state", "closeness", "observations", "seen")
_FRESH_SECONDS = 0.3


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

    def as_json(self) -> dict[str, Any]:
        fields = self._asdict() | {"latest_alarm": self.latest_alarm and json.loads(self.latest_alarm)}
        return {"series": fields.pop("name"), **fields}


class FleetPage(NamedTuple):
    rows: list[FleetRow]
    matching: int
    page: int
    counts: dict[str, int]  # of the series that the search finds, by filter
    fleet: int


class Selection(NamedTuple):
    """The series that an action is about."""

    text: str
    dialect: Dialect
    names: list[str]
    identities: list[tuple[int, int]]  # partitions and numbers

    def __str__(self) -> str:
        more = f" and {len(self.names) - 3:,} more" if len(self.names) > 3 else ""
        return f"{len(self.names):,} series" + f": {', '.join(self.names[:3])}{more}" * bool(self.names)


@dataclass
class _Names:
    """A partition's names by number. They never change, so only new ones are fetched."""

    numbers: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    names: Records = field(default_factory=lambda: np.zeros(0, object))


class _Table(NamedTuple):
    at: float
    pulses: Records
    partitions: Ints
    names: Records
    states: Records
    open_alarms: Ints
    newest_alarm: Ints  # the serial of the newest open one, or 0


class Fleet:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._names: dict[int, _Names] = {}
        self._lock = threading.Lock()
        self._cached: tuple[float, _Table] | None = None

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
        found = _found(table, search, "search")
        masks = {name: table.states == code for code, name in enumerate(STATES)}
        masks |= {
            "all": np.ones(len(table.names), bool),
            "open": table.open_alarms > 0,
            "warned": table.pulses["warned"],
        }
        picked = np.flatnonzero(masks[show] & found)
        picked = picked[_order(table, picked, sort)][:: -1 if reverse else 1]
        page = max(min(page, (len(picked) - 1) // size), 0)
        counts = {name: int((mask & found).sum()) for name, mask in masks.items()}
        rows = self._rows(table, picked[page * size : (page + 1) * size])
        return FleetPage(rows, len(picked), page, counts, len(found))

    def select(self, text: str, dialect: Dialect | None = None) -> Selection:
        """What a search finds, except that a series' whole name means that series alone."""
        table = self._table()
        dialect = dialect or ("name" if (table.names == text).any() else "search")
        picked = np.flatnonzero(_found(table, text, dialect) & bool(text))
        identities = zip(table.partitions[picked].tolist(), table.pulses["number"][picked].tolist(), strict=True)
        return Selection(text, dialect, table.names[picked].tolist(), list(identities))

    def _table(self) -> _Table:
        if not self._lock.acquire(timeout=self._database.patience or -1):  # viewers share one read
            raise self._database.blocked("the fleet cannot be read")
        try:
            if self._cached is None or time.monotonic() - self._cached[0] > _FRESH_SECONDS:
                with self._database.snapshot() as cursor:
                    self._cached = (time.monotonic(), self._read(cursor))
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
        names = [self._names_of(cursor, p, own["number"]) for p, own in zip(partitions, pulses, strict=True)]
        sizes = list(map(len, pulses))
        every = np.frombuffer(b"".join(own.tobytes() for own in pulses), PULSE)
        ids = np.repeat([p.id for p in partitions], sizes).astype(np.int64)
        # Silence counts up to when the partition was last read to its end, so a backlog makes nothing stale.
        stale = np.repeat([p.caught_up for p in partitions], sizes) - every["seen"] > every["stale_seconds"]
        open_alarms, newest = _open_alarms(cursor, self._database.group, (ids << 40) + every["number"])
        all_names = np.concatenate([np.zeros(0, object), *names])
        [(now,)] = cursor.execute("SELECT extract(epoch FROM now())::float8").fetchall()
        return _Table(now, every, ids, all_names, state_codes(every["phase"], stale), open_alarms, newest)

    def _names_of(self, cursor: Cursor, partition: Any, numbers: Ints) -> Records:
        known = self._names.get(partition.id, _Names())
        highest = int(known.numbers[-1]) if len(known.numbers) else 0
        if highest >= partition.next_number or len(known.numbers) > 2 * len(numbers) + 1_000:
            known, highest = _Names(), 0  # the database was restored, or most of these series have gone
        if len(numbers) and numbers.max() > highest:
            cursor.execute(
                """SELECT json_agg(number ORDER BY number) AS numbers, json_agg(name ORDER BY number) AS names
                   FROM series WHERE partition_id = %s AND number > %s""",
                (partition.id, highest),
            )
            new_numbers, new_names = cursor.fetchall()[0]
            known = _Names(np.r_[known.numbers, new_numbers], np.r_[known.names, np.array(new_names, object)])
        self._names[partition.id] = known
        return known.names[np.searchsorted(known.numbers, numbers)]

    def _rows(self, table: _Table, picked: Ints) -> list[FleetRow]:
        details = self._database.query(
            """SELECT u.position, s.name, s.summary, s.trouble, p.topic, p.partition,
                      (SELECT (spec::json -> 'config' ->> 'train')::int FROM plans WHERE digest = s.plan) AS train,
                      (SELECT message FROM alarms a WHERE (a.partition_id, a.number) = (u.partition_id, u.number)
                       AND acknowledged_at IS NULL AND NOT silenced ORDER BY serial + 0 DESC LIMIT 1) AS alarm
               FROM unnest(%(positions)s::bigint[], %(partitions)s::int[], %(numbers)s::bigint[])
                    WITH ORDINALITY AS u (position, partition_id, number, rank)
               JOIN series s USING (partition_id, number) JOIN partitions p ON p.id = u.partition_id ORDER BY rank""",
            positions=picked.tolist(),
            partitions=table.partitions[picked].tolist(),
            numbers=table.pulses["number"][picked].tolist(),
        )
        is_silenced = any_of(active_silences(self._database))
        return [_row(table, detail, is_silenced(detail.name)) for detail in details]


def _found(table: _Table, text: str, dialect: Dialect) -> Records:
    if not text:
        return np.ones(len(table.names), bool)
    return np.fromiter(map(matcher(text, dialect), table.names.tolist()), bool, len(table.names))


def _row(table: _Table, detail: Any, silenced: bool) -> FleetRow:
    pulse, summary = table.pulses[detail.position], json.loads(detail.summary)
    return FleetRow(
        name=detail.name,
        topic=detail.topic,
        partition=detail.partition,
        state=STATES[table.states[detail.position]],
        open_alarms=int(table.open_alarms[detail.position]),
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
    )


def _open_alarms(cursor: Cursor, group: str, keys: Ints) -> tuple[Ints, Ints]:
    """For each series, how many, and the newest one's serial."""
    cursor.execute(
        """SELECT string_agg(int8send((partition_id::bigint << 40) + number) || int8send(serial), ''::bytea)
           FROM alarms WHERE group_name = %s AND acknowledged_at IS NULL AND NOT silenced""",
        (group,),
    )
    alarmed, serials = np.frombuffer(cursor.fetchall()[0][0] or b"", ">i8").astype(np.int64).reshape(-1, 2).T
    order = np.lexsort((serials, alarmed))
    first, stop = np.searchsorted(alarmed[order], keys), np.searchsorted(alarmed[order], keys, "right")
    return stop - first, np.where(stop > first, np.r_[0, serials[order]][stop], 0)


def _from_snapshots(cursor: Cursor, partition: int) -> Records:
    """A crash of Postgres empties the pulses. Until the owner writes them again, use the last folds."""
    cursor.execute(
        f"""SELECT number, stop, greatest(folded.seen, latest), stale_seconds, closeness, phase,
                  trouble IS NOT NULL OR json_array_length(summary::json -> 'warnings') > 0
           FROM {FOLDED} JOIN series USING (partition_id, number),
                (SELECT max(seen) AS latest FROM journal WHERE partition_id = %(partition)s) unfolded
           WHERE partition_id = %(partition)s""",
        {"partition": partition},
    )
    return np.array(list(map(tuple, cursor.fetchall())), PULSE)


def _order(table: _Table, picked: Ints, sort: str) -> Ints:
    """Most in need of attention first."""
    if sort == "name":
        names = table.names[picked].tolist()
        return np.array(sorted(range(len(names)), key=names.__getitem__), np.int64)
    pulses, states = table.pulses, table.states[picked]
    live, alarmed = states != STATES.index("stale"), states == STATES.index("alarmed")
    newest = table.newest_alarm[picked]
    keys: dict[str, Callable[[], Records]] = {
        "urgency": lambda: np.where(
            newest > 0, -2.0 - newest, -np.maximum(pulses["closeness"][picked] * live, 1.5 * alarmed)
        ),
        "state": lambda: -states.astype(int),
        "closeness": lambda: -pulses["closeness"][picked],
        "observations": lambda: -pulses["count"][picked],
        "seen": lambda: pulses["seen"][picked],
    }
    return np.argsort(keys[sort](), kind="stable")
