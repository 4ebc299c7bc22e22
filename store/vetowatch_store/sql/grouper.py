"""Apply checkpoints' events: group new members into episodes, end old ones, and queue the updates.

Each round is one transaction that takes its events out of the outbox, so a crash repeats nothing and loses nothing.
Any worker may run it, and a lock lets one do so at a time.
"""

import math
import time
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import msgspec
from msgspec.structs import asdict

from vetowatch.episodes.grouping import LOOK_BACK, WIDEST, Episode, regroup
from vetowatch.episodes.names import Census, explain
from vetowatch.episodes.outline import outline, size
from vetowatch.present.clock import to_iso
from vetowatch_store.events import Acknowledged, Alarmed, Ended, Event, FellSilent, Kind, Totalled, decode_events
from vetowatch_store.messages import EpisodeMessage, UpdateMessage, message_id
from vetowatch_store.sql import members, silent_series
from vetowatch_store.sql.database import Cursor, Database
from vetowatch_store.sql.episodes import Shape, decode_shape
from vetowatch_store.sql.members import Member
from vetowatch_store.sql.outbox import enqueue
from vetowatch_store.sql.silences import silencer

_BYTES = 8_000_000  # of events in a round
_MOST_NEIGHBOURS = 20_000
_CENSUS_SECONDS = 60.0
IDLE_SECONDS = 15.0  # between rounds when there are no events, since time alone makes a silent series gone
_FROZEN_SECONDS = 60  # a round may compute for long between two statements

_NEXT_ID = "nextval(pg_get_serial_sequence('episodes', 'id'))"


class Grouper:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = zlib.crc32(f"vetowatch episodes {database.schema} {database.group}".encode())
        self._census, self._counted_at, self._created = Census(()), -math.inf, 0
        self._swept_at = -math.inf

    def run(self) -> bool:
        """One round. Returns whether it did anything."""
        with self._database.transaction() as cursor:
            cursor.execute(f"SET LOCAL idle_in_transaction_session_timeout = '{_FROZEN_SECONDS}s'")
            if not cursor.execute("SELECT pg_try_advisory_xact_lock(%s::bigint)", (self._lock,)).fetchall()[0][0]:
                self._end_frozen_holder(cursor)
                return False
            cursor.execute(
                f"""DELETE FROM outbox WHERE id IN (SELECT id FROM (
                        SELECT id, sum(length(value)) OVER (ORDER BY id) - length(value) AS before
                        FROM outbox WHERE group_name = %s AND kind = 'event' ORDER BY id LIMIT 2000) oldest
                    WHERE before < {_BYTES}) RETURNING id, value""",
                (self._database.group,),
            )
            events = [event for row in sorted(cursor.fetchall()) for event in decode_events(row.value)]
            if events or time.monotonic() - self._swept_at > IDLE_SECONDS:
                self._swept_at = self._swept_at if events else time.monotonic()
                _Round(cursor, self._database, self._fresh_census(cursor)).apply(events)
            return bool(events)

    def _end_frozen_holder(self, cursor: Cursor) -> None:
        """Postgres' own timeout misses a client that froze in the middle of a COPY, or of a large result."""
        cursor.execute(
            f"""SELECT pg_terminate_backend(pid) FROM pg_locks l JOIN pg_stat_activity a USING (pid)
                WHERE (l.locktype, l.classid, l.objid::bigint, l.objsubid) = ('advisory', 0, %s, 1) AND l.granted
                AND a.datname = current_database() AND a.wait_event_type = 'Client'
                AND a.state_change < now() - interval '{_FROZEN_SECONDS} s'""",
            (self._lock,),
        )

    def _fresh_census(self, cursor: Cursor) -> Census:
        cursor.execute("SELECT sum(next_number) FROM partitions WHERE group_name = %s", (self._database.group,))
        created, age = int(cursor.fetchall()[0][0] or 0), time.monotonic() - self._counted_at
        lasts = _CENSUS_SECONDS * min(max(created / 20_000, 1), 60)  # counting a million takes seconds
        if age > lasts or abs(created - self._created) > (created // 1_000):
            self._census, self._counted_at, self._created = Census(_Names(self._database)), time.monotonic(), created
        return self._census


@dataclass
class _Names:
    database: Database

    def __iter__(self) -> Iterator[str]:
        rows = self.database.query(
            """SELECT (SELECT string_agg(convert_to(name, 'UTF8'), '\\x00'::bytea) FROM series WHERE partition_id = id)
               FROM partitions WHERE group_name = %(group)s"""
        )
        return iter({name for (names,) in rows if names for name in names.decode().split("\0")})


@dataclass
class _Round:
    cursor: Cursor
    database: Database
    census: Census
    grown: dict[int, Shape] = field(default_factory=dict)  # episodes that have new members
    updates: list[UpdateMessage] = field(default_factory=list)

    def apply(self, events: list[Event]) -> None:
        """Members begin before any ends, which is safe since an ending names no member after its own index."""
        group, is_silenced = self.database.group, silencer(self.cursor, self.database.group)
        [(self._now,)] = self.cursor.execute("SELECT extract(epoch FROM now())::float8")
        fallen, ended = [e for e in events if isinstance(e, FellSilent)], [e for e in events if isinstance(e, Ended)]
        touched = silent_series.note(self.cursor, fallen, ended)
        touched.update(number for event in events if isinstance(event, Acknowledged) for number in event.episodes)
        given_up = silent_series.give_up(self.cursor, group, self._now) if fallen or not events else []
        if not (events or given_up):
            return
        [(self._version,)] = self.cursor.execute(f"SELECT {_NEXT_ID}")
        moved = {(event.partition_id, event.number) for event in given_up if event.cause == "moved"}
        missed = [e for e in fallen if not (e.is_expected or (e.partition_id, e.number) in moved)]
        self._begin({e.alarm.id: e for e in events if isinstance(e, Alarmed)} | {e.id: e for e in missed})
        members.add_up(self.cursor, [event for event in events if isinstance(event, Totalled)])
        changed, updates = members.end(self.cursor, group, [*ended, *given_up], is_silenced)
        self.updates += updates
        is_past = bool(events) and all(isinstance(event, Alarmed) and event.is_past for event in events)
        self._describe({*self.grown, *touched, *changed}, quietly=is_past)
        if self.database.publishes_updates:
            letters = (((u.series or str(u.episode)).encode(), msgspec.json.encode(u)) for u in self.updates)
            enqueue(self.cursor, group, "update", letters)

    def _begin(self, begun: dict[str, Alarmed | FellSilent]) -> None:
        for repeated in members.existing(self.cursor, self.database.group, list(begun)):  # as from a recreated topic
            del begun[repeated]
        by_kind: dict[Kind, list[tuple[Member, Episode]]] = defaultdict(list)
        for member, episode in map(members.new_member, begun.values()):
            by_kind[member.kind].append((member, episode))
        for kind, new in by_kind.items():
            self._group(kind, new)
        self.updates += [member.update(episode.at) for member, episode in by_kind.get("silent", ())]

    def _group(self, kind: Kind, new: list[tuple[Member, Episode]]) -> None:
        lone = [episode for _, episode in new]
        known = self._neighbours(kind, lone)
        sizes = [episode.size for episode in known]
        regroup(known, lone, self.census)
        born = [episode for episode in lone if not episode.into]
        self.cursor.execute(f"SELECT {_NEXT_ID} FROM generate_series(1, %s::int)", (len(born),))
        for episode, (number,) in zip(born, self.cursor.fetchall(), strict=True):
            episode.id = number
        for episode in (*born, *(e for e, before in zip(known, sizes, strict=True) if e.size > before and not e.into)):
            self.grown[episode.id or 0] = Shape(*(getattr(episode, name) for name in Shape.__struct_fields__[:-1]))
        for member, episode in new:
            member.episode = episode.survivor.id or 0
        members.insert(self.cursor, self.database.group, [member for member, _ in new])
        self._merge([episode for episode in known if episode.into])

    def _neighbours(self, kind: Kind, new: list[Episode]) -> list[Episode]:
        first = min(e.at - LOOK_BACK * e.spacing - 4 * WIDEST * e.reach for e in new)
        self.cursor.execute(
            f"""SELECT id, shape FROM episodes WHERE group_name = %s AND kind = %s AND onset BETWEEN %s AND %s
                AND merged_into IS NULL ORDER BY onset DESC LIMIT {_MOST_NEIGHBOURS}""",
            (self.database.group, kind, first, max(e.at + 4 * WIDEST * e.reach for e in new)),
        )
        shapes = ((row.id, decode_shape(row.shape)) for row in self.cursor.fetchall())
        return [Episode(s.at, s.reach, s.spacing, s.name, s.size, s.scopes, number) for number, s in shapes]

    def _merge(self, absorbed: list[Episode]) -> None:
        """A merged episode keeps its row, so that links to it lead to the one that took it in."""
        if not absorbed:
            return
        moves = "unnest(%(old)s::bigint[], %(new)s::bigint[]) AS n (old, new)"
        ids = {"old": [e.id for e in absorbed], "new": [e.survivor.id for e in absorbed], "version": self._version}
        self.cursor.execute(f"UPDATE members SET episode = new FROM {moves} WHERE episode = old", ids)
        self.cursor.execute(f"UPDATE episodes SET merged_into = new FROM {moves} WHERE merged_into = old", ids)
        self.cursor.execute(
            f"""UPDATE episodes SET merged_into = new, state = 'merged', version = %(version)s, changed_at = now()
                FROM {moves} WHERE id = old""",
            ids,
        )
        for episode in absorbed:
            if episode.size > 1:
                self._tell(episode.id or 0, "merged", merged_into=episode.survivor.id)

    def _describe(self, numbers: set[int], quietly: bool) -> None:
        self.cursor.execute("SELECT id, shape, message FROM episodes WHERE id = ANY(%s::bigint[])", (list(numbers),))
        stored, rows = {row.id: row for row in self.cursor.fetchall()}, []
        for number, own in members.of_episodes(self.cursor, list(numbers & {*stored, *self.grown})).items():
            shape = self.grown.get(number) or decode_shape(stored[number].shape)
            if not shape.parts:
                shape.parts = [(part.pattern, part.of) for part in explain({m.series for m in own}, self.census)]
                shape.scopes = [pattern for pattern, _ in shape.parts if not pattern.whole] or shape.scopes
            raised, outlined = min(member.raised for member in own), outline(own, shape.parts)
            times = {"onset_ts": to_iso(shape.at), "raised_at": to_iso(raised), "changed_at": to_iso(self._now)}
            message = EpisodeMessage(**asdict(outlined), **times, id=number, kind=own[0].kind)  # type: ignore[arg-type]
            before = msgspec.json.decode(stored[number].message, type=EpisodeMessage) if number in stored else None
            if (
                message.series > 1
                and not quietly
                and not (before and before.series > 1 and before.state == message.state)
            ):
                self._tell(number, message.state, sentence=message.sentence)
            texts = (msgspec.json.encode(part).decode() for part in (shape, message))
            magnitude = size(outlined.percent) if outlined.percent is not None else max(size(m.percent) for m in own)
            rows.append((number, message.kind, message.state, shape.at, *texts, magnitude, raised))
        if not rows:
            return
        self.cursor.execute(
            """WITH n AS (SELECT * FROM unnest(%s::bigint[], %s::text[], %s::text[], %s::float8[], %s::text[],
                   %s::text[], %s::float8[], %s::float8[]) AS n (id, kind, state, onset, shape, message, size, raised))
               INSERT INTO episodes AS e (id, kind, state, onset, shape, message, size, raised_at, group_name, version)
               SELECT id, kind, state, onset, shape, message, size, to_timestamp(raised), %s, %s FROM n
               ON CONFLICT (id) DO UPDATE SET state = excluded.state, onset = excluded.onset, shape = excluded.shape,
                   message = excluded.message, size = excluded.size, raised_at = excluded.raised_at,
                   version = excluded.version, changed_at = now()""",
            (*map(list, zip(*rows, strict=True)), self.database.group, self._version),
        )

    def _tell(self, number: int, state: str, **more: object) -> None:
        own = {"id": message_id(self.database.group, number, self._version), "ts": to_iso(self._now), "episode": number}
        self.updates.append(msgspec.convert({"subject": "episode", "kind": state, **own, **more}, UpdateMessage))
