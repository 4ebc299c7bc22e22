"""Episodes' members: alarms, and spells of silence."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

from msgspec import Struct
from msgspec.structs import astuple

from vetowatch.episodes.grouping import Episode
from vetowatch.episodes.outline import State
from vetowatch.present.clock import to_iso
from vetowatch.present.words import describe_change, describe_levels, percent
from vetowatch_store.events import Alarmed, Cause, Ended, FellSilent, Kind, Totalled
from vetowatch_store.messages import UpdateMessage, message_id
from vetowatch_store.sql.database import Cursor

_WRONG_ZONE_SECONDS = 15 * 3_600  # no time zone is further from UTC
_SUMMED_ROWS = 2  # a row is not late for the time that it sums up, nor for one more


def state_word(kind: str, state: str) -> str:
    return {"ongoing": "silent", "recovered": "resumed", "settled": "retired"}[state] if kind == "silent" else state


class Member(Struct, gc=False):
    id: str
    episode: int
    kind: Kind
    partition_id: int
    number: int
    series: str
    index: int
    state: State
    end_index: int | None  # at which it took that state
    settled_index: int | None
    ending: Literal["recovered"] | Cause | None
    percent: float | None
    change: str
    silenced: bool  # when it ended
    lateness: float
    raised: float
    total: float | None

    def update(self, ts: float) -> UpdateMessage:
        """Of its present state."""
        is_alarm = self.kind == "change"
        return UpdateMessage(
            id=message_id(self.id, self.state),
            subject="alarm" if is_alarm else "series",
            kind=state_word(self.kind, self.state),  # type: ignore[arg-type]
            ts=to_iso(ts),
            episode=self.episode,
            series=self.series,
            index=self.index if self.end_index is None else self.end_index,
            alarm_id=self.id if is_alarm else None,
            alarm_index=self.index if is_alarm else None,
            total=self.total,
        )


COLUMNS = ", ".join(Member.__struct_fields__)


def new_member(event: Alarmed | FellSilent) -> tuple[Member, Episode]:
    """With the episode of one that it starts as."""
    own = partial(
        Member,
        episode=0,
        partition_id=event.partition_id,
        number=event.number,
        end_index=None,
        settled_index=None,
        raised=event.raised_at,
    )
    if isinstance(event, FellSilent):
        member = own(
            id=event.id,
            kind="silent",
            series=event.series,
            index=event.index,
            state="ongoing",
            ending=None,
            percent=None,
            change="fell silent",
            total=None,
            silenced=False,
            lateness=_lateness(event.ts, event.seen, event.seen, event.spacing),
        )
        # Its last rows arrived by the clock of the database, whatever times they bore.
        return member, Episode.alone(event.series, event.seen, min(event.spacing, event.raised_at - event.seen), 0)
    alarm, (ts, onset) = event.alarm, event.alarm.times
    delay = alarm.index - alarm.onset_index
    spacing = event.spacing or abs(ts - onset) / max(delay, 1)
    member = own(
        id=alarm.id,
        kind="change",
        series=alarm.series,
        index=alarm.index,
        state=event.state,
        ending=None if event.state == "ongoing" else event.state,
        percent=percent(alarm),
        total=alarm.total,
        change=": ".join(filter(None, (describe_change(alarm), describe_levels(alarm)))),
        silenced=alarm.silenced and event.state != "ongoing",
        lateness=math.inf if event.is_past else _lateness(ts, event.written or ts, event.raised_at, spacing),
    )
    return member, Episode.alone(alarm.series, onset, spacing, delay)


def _lateness(ts: float, written: float, arrived: float, spacing: float) -> float:
    """A row that was written to Kafka only hours after its own time is taken to come from a wrong clock.

    One that is older still is history, however lately it was sent.
    """
    made = written if ts < written <= ts + _WRONG_ZONE_SECONDS else ts
    return arrived - made - _SUMMED_ROWS * spacing


def insert(cursor: Cursor, group: str, members: Sequence[Member]) -> None:
    with cursor.copy(f"COPY members (group_name, {COLUMNS}) FROM STDIN") as copy:
        for member in members:
            copy.write_row((group, *astuple(member)))


def existing(cursor: Cursor, group: str, ids: list[str]) -> set[str]:
    cursor.execute("SELECT id FROM members WHERE group_name = %s AND id = ANY(%s)", (group, ids))
    return {row.id for row in cursor.fetchall()}


def add_up(cursor: Cursor, events: Sequence[Totalled]) -> None:
    if latest := {(event.partition_id, event.number, event.alarm_index): event.total for event in events}:
        cursor.execute(
            """UPDATE members m SET total = n.total
               FROM unnest(%s::int[], %s::bigint[], %s::bigint[], %s::float8[])
                   AS n (partition_id, number, index, total)
               WHERE (m.partition_id, m.number, m.index) = (n.partition_id, n.number, n.index)
               AND kind = 'change' AND state <> 'recovered' """,
            (*map(list, zip(*latest, strict=True)), list(latest.values())),
        )


def end(
    cursor: Cursor, group: str, events: Sequence[Ended], is_silenced: Callable[[str], bool]
) -> tuple[set[int], list[UpdateMessage]]:
    """Returns the episodes whose members these events changed, and an update for each change of state."""
    cursor.execute(
        f"""SELECT {COLUMNS} FROM members WHERE state <> 'recovered'
            AND (partition_id, number) IN (SELECT * FROM unnest(%s::int[], %s::bigint[])) ORDER BY index""",
        ([event.partition_id for event in events], [event.number for event in events]),
    )
    known, changed, updates = defaultdict(list), {}, []
    for row in cursor.fetchall():
        known[row.partition_id, row.number, row.kind].append(Member(*row))
    for event in events:
        ending = "recovered" if event.state == "recovered" else event.cause
        for member in known[event.partition_id, event.number, event.kind]:
            is_meant = member.index <= event.index if event.alarm_index is None else member.index == event.alarm_index
            if is_meant and member.state not in (event.state, "recovered"):
                member.state, member.end_index, changed[member.id] = event.state, event.index, member
                member.settled_index = event.index if event.state == "settled" else member.settled_index
                updates.append(member.update(event.ts))
            if is_meant and ending and not member.ending:
                member.ending, member.silenced, changed[member.id] = ending, is_silenced(member.series), member
    fields = ("id", "state", "end_index", "settled_index", "ending", "silenced")
    cursor.execute(
        f"""UPDATE members m SET {", ".join(f"{name} = n.{name}" for name in fields[1:])}
            FROM unnest(%s::text[], %s::text[], %s::bigint[], %s::bigint[], %s::text[], %s::bool[])
                AS n ({", ".join(fields)})
            WHERE m.group_name = %s AND m.id = n.id""",
        (*([getattr(member, name) for member in changed.values()] for name in fields), group),
    )
    return {member.episode for member in changed.values()}, updates


def of_episodes(cursor: Cursor, episodes: Sequence[int]) -> dict[int, list[Member]]:
    cursor.execute(f"SELECT {COLUMNS} FROM members WHERE episode = ANY(%s::bigint[])", (list(episodes),))
    members = defaultdict(list)
    for row in cursor.fetchall():
        members[row.episode].append(Member(*row))
    return members
