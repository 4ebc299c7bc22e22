"""The messages that vetowatch publishes. Fields may be added; none is ever renamed or removed."""

import hashlib
from datetime import datetime
from typing import Literal

import msgspec
from msgspec import Struct

from vetowatch.alarm import Alarm, alarm_sentence
from vetowatch.clock import moment, to_iso, to_seconds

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

    def sentence(self, now: float | None = None) -> str:
        ts, onset_ts = (to_seconds(datetime.fromisoformat(text)) for text in (self.ts, self.onset_ts))
        return alarm_sentence(self, ts, onset_ts, now)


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


def alarm_message(
    alarm: Alarm, series: str, topic: str, partition: int, offset: int, ts: float, onset_ts: float
) -> AlarmMessage:
    return AlarmMessage(
        schema=1,
        id=message_id(topic, partition, offset, alarm.index, series),
        series=series,
        topic=topic,
        partition=partition,
        offset=offset,
        ts=to_iso(ts),
        onset_ts=to_iso(onset_ts),
        silenced=False,
        **vars(alarm),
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
    when = moment(to_seconds(datetime.fromisoformat(alarm.ts)))
    return f"{when}  {alarm.series}: {alarm.sentence()}" + (" (silenced)" if alarm.silenced else "")
