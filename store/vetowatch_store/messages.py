"""The messages that vetowatch publishes. Fields may be added; none is ever renamed or removed."""

import hashlib
from datetime import UTC, datetime, tzinfo
from typing import Any, Literal

import msgspec
from msgspec import Struct

from vetowatch.alarm import Alarm
from vetowatch.episodes.outline import Outline
from vetowatch.present.clock import moment, to_iso, to_seconds
from vetowatch.present.words import alarm_sentence, describe_levels

KEPT_BYTES = 700_000  # of a rejected value: in base64 this still fits Kafka's default limit of 1 MiB


class AlarmMessage(Struct, kw_only=True):
    """A relationship changed. Keyed by series."""

    schema: Literal[1]
    id: str
    series: str
    topic: str
    partition: int
    offset: int
    ts: str
    index: int
    epoch: int
    k: int
    watch: Literal["level", "slopes", "variance"]
    regressor: str | None
    voter: str
    direction: Literal["up", "down"]
    statistic: float
    boundary: float
    onset_index: int
    onset_ts: str
    shift: float
    slope_change: float | None
    alpha: float
    silenced: bool
    before: float | None = None  # alarms from state format 1 have none
    after: float | None = None
    slope_before: float | None = None
    total: float | None = None  # gained since the onset, or lost if negative. Earlier formats have none

    @property
    def times(self) -> tuple[float, float]:
        """`ts` and `onset_ts`, in seconds."""
        return to_seconds(datetime.fromisoformat(self.ts)), to_seconds(datetime.fromisoformat(self.onset_ts))

    def sentence(self, now: float | None = None, zone: tzinfo = UTC) -> str:
        return alarm_sentence(self, *self.times, now, zone)


class UpdateMessage(Struct, kw_only=True):
    """What became of an alarm, a silent series or an episode. Keyed by series, or by the episode's id."""

    schema: Literal[1] = 1
    id: str
    subject: Literal["alarm", "series", "episode"]
    kind: Literal["recovered", "settled", "silent", "resumed", "retired", "ongoing", "merged"]
    ts: str
    episode: int
    series: str | None = None
    index: int | None = None
    alarm_id: str | None = None
    alarm_index: int | None = None
    total: float | None = None
    sentence: str | None = None
    merged_into: int | None = None


class Action(Struct):
    """What someone did about an episode, and to how many of its members or series."""

    kind: Literal["acknowledged", "silenced", "reset", "retired"]
    who: str
    at: datetime
    note: str
    count: int
    until: datetime | None = None  # of a silence


class NearMark(Struct):
    """A mark that an episode began so many `seconds` after; or before, if they are negative."""

    id: int
    text: str
    url: str
    seconds: float
    sentence: str


class EpisodeMessage(Outline, kw_only=True):
    """Alarms, or silences of series, that began together. The API gives this, and webhooks are posted it."""

    id: int
    kind: Literal["change", "silent"]
    state: Literal["ongoing", "recovered", "settled", "merged"]  # type: ignore[assignment]
    onset_ts: str
    raised_at: str
    changed_at: str
    open: int = 0  # members that need attention
    firing: int = 0  # those of them that are not over
    acknowledged: int = 0
    silenced: int = 0
    mark: NearMark | None = None
    merged_into: int | None = None
    url: str = ""


class RejectMessage(Struct, kw_only=True):
    """A record was not applied. `key` and `value` are its bytes, in base64."""

    schema: Literal[1]
    id: str
    reason: str
    detail: str
    topic: str
    partition: int
    offset: int
    series: str | None
    key: bytes | None
    value: bytes | None
    truncated: bool


def alarm_message(alarm: Alarm, series: str, topic: str, partition: int, offset: int) -> AlarmMessage:
    times: dict[str, Any] = {name: to_iso(getattr(alarm, name)) for name in ("ts", "onset_ts")}
    return AlarmMessage(
        schema=1,
        id=message_id(topic, partition, offset, alarm.index, series),
        series=series,
        topic=topic,
        partition=partition,
        offset=offset,
        silenced=False,
        **vars(alarm) | times,
    )


def message_id(*origin: str | int) -> str:
    """Made only from where a message came from, so that a replay gives it the same id."""
    return hashlib.sha256("\0".join(map(str, origin)).encode()).hexdigest()[:32]


def alarm_line(value: bytes) -> str:
    """A record of the alarm topic, for a terminal."""
    try:
        alarm = msgspec.json.decode(value, type=AlarmMessage)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return f"Not an alarm: {value[:200]!r}"
    text = ": ".join(filter(None, (alarm.series, alarm.sentence(), describe_levels(alarm))))
    return f"{moment(alarm.times[0])}  {text}" + (" (silenced)" if alarm.silenced else "")
