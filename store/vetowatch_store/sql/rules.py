"""Overrides and pauses, each stored with who made it, when and why."""

import json
from datetime import datetime
from typing import Any

from vetowatch import ConfigError
from vetowatch.config import check_zone
from vetowatch.model.pauses import parse_window
from vetowatch_store.errors import NotFoundError
from vetowatch_store.policy import Override, Pause, Policy, window_text
from vetowatch_store.settings import Settings
from vetowatch_store.sql.actions import storable
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.fleet import Selection

_LATE_DAYS = 7  # after a pause has ended, for which it still applies to rows from within it
_COMMON = "id, pattern, dialect, who, note, at"


def read_policy(database: Database, settings: Settings) -> Policy:
    return Policy(settings, [*list_overrides(database), *list_pauses(database)])


def list_overrides(database: Database) -> list[Override]:
    sql = f"SELECT {_COMMON}, settings FROM overrides WHERE group_name = %(group)s AND undone_at IS NULL ORDER BY id"
    return [Override(*row[:-1], json.loads(row.settings)) for row in database.query(sql)]  # type: ignore[call-arg]


def list_pauses(database: Database) -> list[Pause]:
    """Those that have lately ended are among them, unless they never began."""
    rows = database.query(
        f"""SELECT {_COMMON}, every, timezone, since, until, ended_by FROM pauses
            WHERE group_name = %(group)s AND (until IS NULL OR until > coalesce(since, '-infinity')
                AND greatest(until, at) > now() - interval '{_LATE_DAYS} days') ORDER BY id"""
    )
    return [Pause(*row) for row in rows]


def add_override(database: Database, series: Selection, settings: dict[str, Any], who: str, note: str) -> int:
    """`replays.apply` checks the settings first."""
    return _add(database, "overrides", series, who, note, settings=json.dumps(settings))


def undo_override(database: Database, number: int, who: str) -> None:
    if not database.query(
        """UPDATE overrides SET undone_at = now(), undone_by = %(who)s
           WHERE group_name = %(group)s AND id = %(id)s AND undone_at IS NULL RETURNING 1""",
        id=number,
        who=storable(who, "name"),
    ):
        raise NotFoundError(f"No override number {number} is in force. `vetowatch overrides` lists those that are.")


def add_pause(
    database: Database,
    series: Selection,
    every: str,
    zone: str,
    span: tuple[datetime | None, datetime | None],
    who: str,
    note: str,
) -> int:
    check_zone(zone)
    if not (every or span[1]):
        raise ConfigError(
            "A pause needs an end, such as 2h, or days and hours on which it recurs, as 'Tue 02:00-04:00'."
        )
    if {"from", "until", "in"} & {*every.split()}:
        raise ConfigError(f"{every!r} is more than days and hours. Give its times and its zone apart from it.")
    parse_window(window_text(every, zone, *span), zone)
    return _add(database, "pauses", series, who, note, every=every, timezone=zone, since=span[0], until=span[1])


def end_pause(database: Database, number: int, who: str) -> None:
    if not database.query(
        """UPDATE pauses SET until = now(), ended_by = %(who)s
           WHERE group_name = %(group)s AND id = %(id)s AND coalesce(until, 'infinity') > now() RETURNING 1""",
        id=number,
        who=storable(who, "name"),
    ):
        raise NotFoundError(f"No pause number {number} is in force. `vetowatch overrides` lists those that are.")


def _add(database: Database, table: str, series: Selection, who: str, note: str, **own: Any) -> int:
    values = {"pattern": storable(series.text, "pattern"), "dialect": series.dialect, **own}
    values |= {"who": storable(who, "name"), "note": storable(note, "note")}
    places = ", ".join(f"%({name})s" for name in values)
    sql = f"INSERT INTO {table} (group_name, {', '.join(values)}) VALUES (%(group)s, {places}) RETURNING id"
    return int(database.query(sql, **values)[0].id)
