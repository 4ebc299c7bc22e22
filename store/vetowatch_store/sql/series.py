"""One series in full."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vetowatch.present.path import Path
from vetowatch_store.errors import NotFoundError
from vetowatch_store.formats import BUCKET, PULSE, STATES, state_codes, unpack_path
from vetowatch_store.sql.alarms import StoredAlarm, stored_alarms
from vetowatch_store.sql.attention import ONLY_ALARMS, Attention, JudgedMember, reading
from vetowatch_store.sql.database import Cursor, Database
from vetowatch_store.sql.history import read_path
from vetowatch_store.sql.members import Member
from vetowatch_store.sql.silences import Silence, in_force

Identity = tuple[int, int]  # of a series: its partition's id, and its number there

# A condition, for the parameters that `among` gives.
AMONG = "(partition_id, number) IN (SELECT * FROM unnest(%(partitions)s::int[], %(numbers)s::bigint[]))"

_SHOWN_ALARMS = 50  # and resets
_LEAD = 150  # rows before a member began that its episode shows


class SeriesKey(NamedTuple):
    """A name is enough unless it occurs on several topics or partitions."""

    name: str
    topic: str | None = None
    partition: int | None = None


class SeriesView(NamedTuple):
    key: SeriesKey
    state: str
    silent_seconds: float | None
    summary: dict[str, Any]  # the fields of a vetowatch.Summary
    warnings: list[str]
    trouble: str | None  # the one of them that says why its records keep being rejected
    plan: str  # JSON
    regressors: list[str]
    path: Path
    alarms: list[StoredAlarm]
    spell: JudgedMember | None  # of silence, if it is in one
    resets: list[Any]
    namesakes: list[SeriesKey]
    silences: list[Silence]


class AlarmView(NamedTuple):
    alarm: StoredAlarm
    plan: str
    path: Path


def among(identities: Sequence[Identity]) -> dict[str, Any]:
    return {"partitions": [partition for partition, _ in identities], "numbers": [number for _, number in identities]}


def find_series(cursor: Cursor, group: str, key: SeriesKey) -> list[Any]:
    """Every series of that name, of which at least one fits `key`."""
    rows = cursor.execute(
        """SELECT s.*, p.topic, p.partition, coalesce(extract(epoch FROM caught_up_at), 0)::float8 AS caught_up,
                  extract(epoch FROM now())::float8 AS now
           FROM series s JOIN partitions p ON p.id = s.partition_id
           WHERE group_name = %s AND name = %s ORDER BY p.id DESC""",
        (group, "" if "\0" in key.name else key.name),
    ).fetchall()
    if not any(fits(row, key) for row in rows):
        raise NotFoundError(f"There is no series {key.name!r}. `vetowatch status` lists those there are.")
    return rows


def fits(row: Any, key: SeriesKey) -> bool:
    return key.topic in (None, row.topic) and key.partition in (None, row.partition)


def read_series(database: Database, key: SeriesKey, rows: int) -> SeriesView:
    with database.snapshot() as cursor:
        found = find_series(cursor, database.group, key)
        series = next(row for row in found if fits(row, key))
        identity = (series.partition_id, series.number)
        path = read_path(cursor, *identity, len(json.loads(series.regressors)), rows)
        plan, pulses = cursor.execute(
            "SELECT spec, (SELECT data FROM pulses WHERE partition_id = %s AND bucket = %s) FROM plans WHERE digest "
            "= %s",
            (series.partition_id, series.number // BUCKET, series.plan),
        ).fetchall()[0]
        mine = "partition_id = %(partition)s AND number = %(number)s"
        attention = Attention(cursor, database.group, mine, partition=series.partition_id, number=series.number)
        alarms = stored_alarms(attention, f"WHERE {ONLY_ALARMS} ORDER BY serial + 0 DESC LIMIT {_SHOWN_ALARMS}")
        spells = attention.members("WHERE kind = 'silent' AND NOT is_over")
        resets = attention.query(
            f"""SELECT who, note, retires, at, applied_at FROM resets WHERE {mine} AND accepts IS NULL
                ORDER BY id DESC LIMIT {_SHOWN_ALARMS}"""
        )
        silences = [silence for silence in in_force(cursor, database.group) if silence.matches(series.name)]

    bucket = np.frombuffer(pulses or b"", PULSE)
    own = bucket[bucket["number"] == series.number]
    seen = next(iter(own["seen"].tolist()), None)
    stale = (series.caught_up - own["seen"] > own["stale_seconds"]).any()
    summary = json.loads(series.summary)
    return SeriesView(
        key=SeriesKey(series.name, series.topic, series.partition),
        state=STATES[state_codes(np.array(series.phase), np.array(stale))],
        silent_seconds=None if seen is None else max(series.now - seen, 0.0),
        summary=summary,
        warnings=[*filter(None, [series.trouble]), *summary["warnings"]],
        trouble=series.trouble,
        plan=plan,
        regressors=json.loads(series.regressors),
        path=path,
        alarms=alarms,
        spell=spells[0] if spells else None,
        resets=resets,
        namesakes=[SeriesKey(row.name, row.topic, row.partition) for row in found if row is not series],
        silences=silences,
    )


def read_alarm(database: Database, alarm_id: str) -> AlarmView:
    """An alarm and the path that led to it, even if its series has moved on or gone."""
    with reading(database, f"{ONLY_ALARMS} AND id = %(id)s", id=alarm_id.replace("\0", "")) as attention:
        found = stored_alarms(attention)
        rows = attention.query(
            """SELECT spec, inputs, outputs FROM alarms JOIN plans ON digest = plan
               WHERE group_name = %(group)s AND id = %(id)s"""
        )
    if not rows:
        raise NotFoundError(f"There is no alarm {alarm_id!r}. It may be older than worker.alarm_days.")
    alarm, row = found[0], rows[0]
    width = json.loads(row.spec)["width"]
    return AlarmView(alarm, row.spec, unpack_path(alarm.message.index + 1, row.inputs, row.outputs, width))


def read_paths(database: Database, members: Sequence[Member], rows: int) -> list[tuple[Member, str, Path]]:
    """Each with its plan, and its path from a little before it began: up to now, or if that is gone, to its alarm."""
    found = []
    with database.snapshot() as cursor:
        for member in members:
            identity, path = (member.partition_id, member.number), None
            for series in cursor.execute(
                """SELECT spec, regressors FROM series JOIN plans ON digest = plan
                   WHERE partition_id = %s AND number = %s""",
                identity,
            ).fetchall():
                plan, path = series.spec, read_path(cursor, *identity, len(json.loads(series.regressors)), rows)
            if member.kind == "change" and (path is None or path.first > max(member.index - _LEAD, 0)):
                for alarm in cursor.execute(
                    """SELECT spec, inputs, outputs FROM alarms JOIN plans ON digest = plan
                       WHERE group_name = %s AND id = %s""",
                    (database.group, member.id),
                ).fetchall():
                    plan, width = alarm.spec, json.loads(alarm.spec)["width"]
                    path = unpack_path(member.index + 1, alarm.inputs, alarm.outputs, width)
            if path is not None:
                is_cut = member.kind == "change" and member.settled_index is not None  # then it has a new baseline
                stop = (member.settled_index or 0) + 1 if is_cut else path.stop
                found.append((member, plan, path.between(member.index - _LEAD, stop)))
    return found
