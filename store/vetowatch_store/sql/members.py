"""Episodes' members: alarms, and spells of silence."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Literal

from msgspec import Struct
from msgspec.structs import astuple

from vetowatch.episodes.grouping import Episode
from vetowatch.episodes.outline import State
from vetowatch.present.clock import to_iso
from vetowatch.present.words import describe_change, describe_levels, percent
from vetowatch_store.events import Alarmed, Ended, FellSilent
from vetowatch_store.messages import UpdateMessage, message_id
from vetowatch_store.sql.database import Cursor

Kind = Literal["change", "silent"]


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
    end_index: int | None
    percent: float | None
    change: str
    silenced: bool
    lateness: float
    raised: float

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
        )


COLUMNS = ", ".join(Member.__struct_fields__)


def new_member(event: Alarmed | FellSilent, is_silenced: Callable[[str], bool]) -> tuple[Member, Episode]:
    """With the episode of one that it starts as. A row is not late for the time that it sums up, nor for one more."""
    if isinstance(event, FellSilent):
        facts = ("fell silent", is_silenced(event.series), event.seen - event.ts - 2 * event.spacing, event.raised_at)
        member = Member(
            event.id,
            0,
            "silent",
            event.partition_id,
            event.number,
            event.series,
            event.index,
            "ongoing",
            None,
            None,
            *facts,
        )
        # Its last rows arrived by the clock of the database, whatever times they bore.
        return member, Episode.alone(event.series, event.seen, min(event.spacing, event.raised_at - event.seen), 0)
    alarm, (ts, onset) = event.alarm, event.alarm.times
    delay = alarm.index - alarm.onset_index
    spacing = event.spacing or abs(ts - onset) / max(delay, 1)
    change = ": ".join(filter(None, (describe_change(alarm), describe_levels(alarm))))
    facts = (change, alarm.silenced, math.inf if event.is_past else event.raised_at - ts - 2 * spacing, event.raised_at)
    member = Member(
        alarm.id,
        0,
        "change",
        event.partition_id,
        event.number,
        alarm.series,
        alarm.index,
        event.state,
        None,
        percent(alarm),
        *facts,
    )
    return member, Episode.alone(alarm.series, onset, spacing, delay)


def insert(cursor: Cursor, group: str, members: Sequence[Member]) -> None:
    with cursor.copy(f"COPY members (group_name, {COLUMNS}) FROM STDIN") as copy:
        for member in members:
            copy.write_row((group, *astuple(member)))


def existing(cursor: Cursor, group: str, ids: list[str]) -> set[str]:
    cursor.execute("SELECT id FROM members WHERE group_name = %s AND id = ANY(%s)", (group, ids))
    return {row.id for row in cursor.fetchall()}


def end(cursor: Cursor, group: str, events: Sequence[Ended]) -> list[tuple[Member, float]]:
    """Returns the members that these events ended, each with the time."""
    cursor.execute(
        f"""SELECT {COLUMNS} FROM members WHERE state = 'ongoing'
            AND (partition_id, number) IN (SELECT * FROM unnest(%s::int[], %s::bigint[])) ORDER BY index""",
        ([event.partition_id for event in events], [event.number for event in events]),
    )
    ongoing, ended = defaultdict(list), []
    for row in cursor.fetchall():
        ongoing[row.partition_id, row.number, row.kind].append(Member(*row))
    for event in events:
        for member in ongoing[event.partition_id, event.number, event.kind]:
            is_meant = member.index <= event.index if event.alarm_index is None else member.index == event.alarm_index
            if is_meant and member.state == "ongoing":
                member.state, member.end_index = event.state, event.index
                ended.append((member, event.ts))
    cursor.execute(
        """UPDATE members m SET state = n.state, end_index = n.end_index
           FROM unnest(%s::text[], %s::text[], %s::bigint[]) AS n (id, state, end_index)
           WHERE m.group_name = %s AND m.id = n.id""",
        (*([getattr(member, name) for member, _ in ended] for name in ("id", "state", "end_index")), group),
    )
    return ended


def of_episodes(cursor: Cursor, episodes: Sequence[int]) -> dict[int, list[Member]]:
    cursor.execute(f"SELECT {COLUMNS} FROM members WHERE episode = ANY(%s::bigint[])", (list(episodes),))
    members = defaultdict(list)
    for row in cursor.fetchall():
        members[row.episode].append(Member(*row))
    return members
