"""What a checkpoint or an operator's action tells the grouper, through the outbox.

They only append events, and one grouper at a time applies them, so no worker ever waits for another's rows.
These are stored as JSON: a change needs a migration.
"""

from typing import Literal

from msgspec import Struct, json

from vetowatch.alarm import Ending
from vetowatch.episodes.outline import State
from vetowatch_store.messages import AlarmMessage

Kind = Literal["change", "silent"]
# Why a member that did not recover has ended. "settled" is of those from before revision 0003, which ended so.
Cause = Literal["reset", "accepted", "retired", "gone", "moved", "settled"]
GONE_HOURS = 24.0  # of silence, by default, after which a series counts as gone


class _Event(Struct, tag=True):
    partition_id: int
    number: int


class Alarmed(_Event):
    alarm: AlarmMessage
    spacing: float  # seconds between the series' rows
    raised_at: float
    state: State = "ongoing"
    is_past: bool = False  # raised before there were episodes
    written: float | None = None  # its record's timestamp in Kafka


class FellSilent(_Event):
    id: str
    series: str
    index: int  # of its last observation
    ts: float  # likewise
    spacing: float
    seen: float
    raised_at: float
    patience: float = GONE_HOURS * 3_600  # seconds from `raised_at` until it has gone
    is_expected: bool = False  # its pattern has no silence alerts


class Ended(_Event):
    """The series' member at `alarm_index`; or without one, all its members of `kind` up to `index`.

    One that settles without a `cause` has not ended: the fault goes on, and may yet recover.
    """

    kind: Kind
    state: Ending
    index: int
    ts: float
    alarm_index: int | None = None
    cause: Cause | None = None


class Totalled(_Event):
    """What the series has gained or lost since the onset of its alarm at `alarm_index`."""

    alarm_index: int
    total: float


class Acknowledged(Struct, tag=True):
    """So that receivers hear of it."""

    episodes: list[int]


Event = Alarmed | FellSilent | Ended | Totalled | Acknowledged
decode_events = json.Decoder(list[Event]).decode
