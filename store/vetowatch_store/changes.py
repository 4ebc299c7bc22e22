"""What passes between a partition's owner and the store: a claim, saved state, and a checkpoint."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from msgspec import Struct

from vetowatch.runtime.arrays import Floats, Ints
from vetowatch.samples.histogram import Histogram
from vetowatch_store.events import Event
from vetowatch_store.limits import Skip
from vetowatch_store.messages import AlarmMessage, RejectMessage

Blobs = Sequence[bytes | memoryview]
Where = tuple[str, int]  # topic, partition


class PartitionState(StrEnum):
    """What a partition's owner is doing with it. The values are stored."""

    LOADING = "loading"  # its series, after claiming it
    READING = "reading"
    HELD_BACK = "held back"  # its next records lie behind a producer's open transaction
    BLOCKED = "blocked"  # by something that stops it alone, such as a missing right


class Incident(StrEnum):
    """Things that happen to real topics, which the worker survives and an operator should hear of."""

    RECORDS_LOST = "records_lost"
    TOPIC_RECREATED = "topic_recreated"
    LOG_TRUNCATED = "log_truncated"
    REJECTS_DROPPED = "rejects_dropped"
    SERIES_SPLIT = "series_split"
    SERIES_REFUSED = "series_refused"
    SERIES_RETIRED = "series_retired"
    SERIES_EXPIRED = "series_expired"
    SETTINGS_CHANGED = "settings_changed"
    SETTINGS_REFUSED = "settings_refused"
    NOTICE_WITHHELD = "notice_withheld"
    BACKFILLED = "backfilled"
    BACKFILL_UNUSED = "backfill_unused"


@dataclass
class Claim:
    """Ownership of a partition, and how far its owners have come."""

    id: int
    topic: str
    partition: int
    ownership: int
    topic_id: str | None
    next_offset: int | None
    next_number: int
    checkpoints: int
    backlog_end: int = 0  # records before this offset only train; their alarms are not raised


class SeriesRow(Struct):
    """Written when a series is created, fitted or in trouble."""

    number: int
    name: str
    regressors: str  # JSON
    plan: str  # digest
    phase: int
    summary: str  # JSON
    trouble: str | None
    stale_seconds: float


class Snapshots(NamedTuple):
    """Some series' state as their bucket is folded. Each field has a value for each series."""

    number: Ints
    observations: Ints
    ring_rows: Ints
    seq: Ints
    seen: Floats
    closeness: Floats
    state: Blobs


class Segments(NamedTuple):
    """For each of some series, observations for its history row that starts at index `first`."""

    number: Ints
    first: Ints
    stop: Ints
    seq: Ints
    seen: Floats
    inputs: Blobs
    outputs: Blobs


class Chunk(NamedTuple):
    """Journal entries of one bucket."""

    bucket: int
    width: int
    seen: float
    entries: bytes


class SavedSeries(NamedTuple):
    number: int
    name: str
    regressors: str
    plan: str
    trouble: str | None
    seq: int
    seen: float
    closeness: float
    state: bytes
    recent: bytes | None  # its inputs, from the start of the snapshot's ring to the last fold
    outputs: bytes | None  # of the latest of those: at least all that may have to be replayed
    unsaved: int  # how many rows came after the snapshot


class SavedBucket(NamedTuple):
    bucket: int
    plans: dict[str, str]  # by digest
    series: list[SavedSeries]
    journal: list[Chunk]
    histograms: dict[int, Histogram]
    deferred: dict[int, bytes]  # by number


class Backfill(NamedTuple):
    """Earlier rows for a series."""

    id: int
    partition_id: int
    number: int
    regressors: tuple[str, ...]  # of the history
    history: Floats
    own: Floats  # the rows that the series has had


class Raised(NamedTuple):
    number: int
    plan: str
    message: AlarmMessage


class Contribution(NamedTuple):
    """Of one partition to one rollup: its watermark, and what it has added."""

    rollup: int
    passed: float
    newest: float
    newest_at: float
    partial: tuple[int, bytes] | None  # its first bucket, and its data


class Reshaped(NamedTuple):
    """A series that has taken other regressors, so that its history must too."""

    number: int
    old: tuple[str, ...]
    new: tuple[str, ...]


@dataclass
class Checkpoint:
    """All that happened on one partition since its last checkpoint."""

    claim: Claim
    lag: int = 0
    state: PartitionState = PartitionState.READING
    cause: str | None = None  # of being blocked
    read_to: float = 0.0  # the time up to which the partition has been read; 0 if that is not known
    publishes_rejects: bool = True
    plans: dict[str, str] = field(default_factory=dict)  # by digest
    series: list[SeriesRow] = field(default_factory=list)
    retired: list[int] = field(default_factory=list)
    reshaped: list[Reshaped] = field(default_factory=list)
    journal: list[Chunk] = field(default_factory=list)
    folded: list[int] = field(default_factory=list)  # buckets whose journal has moved to the history
    snapshots: list[Snapshots] = field(default_factory=list)
    segments: list[Segments] = field(default_factory=list)
    extensions: list[Segments] = field(default_factory=list)  # of segments that are stored already
    pulses: list[tuple[int, bytes]] = field(default_factory=list)  # by bucket
    histograms: dict[int, Histogram] = field(default_factory=dict)  # by number: cumulative ones' latest samples
    released: list[int] = field(default_factory=list)  # buckets whose stored deferred rows go,
    deferred: dict[int, dict[int, bytes]] = field(default_factory=dict)  # and the rows to add, by bucket and number
    alarms: list[Raised] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    rejects: list[RejectMessage] = field(default_factory=list)
    incidents: dict[Incident, tuple[int, str]] = field(default_factory=dict)  # how many, and the last
    resets: list[int] = field(default_factory=list)  # ids of the actions applied
    backfills: list[int] = field(default_factory=list)  # likewise
    accepted: int = 0
    created: int = 0  # series
    new_numbers: range = range(0)  # that series have been given
    left_out: Counter[str] = field(default_factory=Counter)  # rows, by reason
    skipped: Counter[Skip] = field(default_factory=Counter)
    contributions: list[Contribution] = field(default_factory=list)
    rolled_up: int = 0  # events
    entries: int = 0  # that those made in the partials

    @property
    def size(self) -> int:
        """In rows that are held for it."""
        return self.accepted + self.entries

    def note(self, kind: Incident, detail: str, count: int = 1) -> None:
        self.incidents[kind] = (self.incidents.get(kind, (0, ""))[0] + count, detail)

    def drop_rejects(self) -> None:
        """Count them and keep a sample, but leave them out of the outbox."""
        self.publishes_rejects = False
        if rejects := self.rejects:
            detail = (
                f"The outbox is full of rejects that cannot be published, so those at offsets {rejects[0].offset:,} "
                f"to {rejects[-1].offset:,} were only counted. Run `vetowatch check`."
            )
            self.note(Incident.REJECTS_DROPPED, detail, len(rejects))
