"""What a checkpoint tells the grouper, through the outbox. These are stored as JSON: a change needs a migration.

Checkpoints only append events, and one grouper at a time applies them, so no worker ever waits for another's rows.
"""

from typing import Literal

from msgspec import Struct, json

from vetowatch.alarm import Ending
from vetowatch.episodes.outline import State
from vetowatch_store.messages import AlarmMessage


class _Event(Struct, tag=True):
    partition_id: int
    number: int


class Alarmed(_Event):
    alarm: AlarmMessage
    spacing: float  # seconds between the series' rows
    raised_at: float
    state: State = "ongoing"
    is_past: bool = False  # raised before there were episodes


class FellSilent(_Event):
    id: str
    series: str
    index: int  # of its last observation
    ts: float  # likewise
    spacing: float
    seen: float
    raised_at: float


class Ended(_Event):
    """The series' ongoing alarm at `alarm_index`; or without one, all its ongoing members of `kind` up to `index`."""

    kind: Literal["change", "silent"]
    state: Ending
    index: int
    ts: float
    alarm_index: int | None = None


Event = Alarmed | FellSilent | Ended
decode_events = json.Decoder(list[Event]).decode
