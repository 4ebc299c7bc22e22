"""What a session's partitions add to their rollups. It is committed with their offsets, so it counts exactly once."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from itertools import compress

import numpy as np

from vetowatch.present.clock import duration, to_iso
from vetowatch.rollups.partial import Accumulator, bucket_of
from vetowatch.rollups.watermark import Front, Watermark
from vetowatch_store.changes import Contribution, Where
from vetowatch_store.errors import UnavailableError
from vetowatch_store.limits import Reason, RejectedError
from vetowatch_store.partials import pack
from vetowatch_store.settings import RollupSettings, Settings
from vetowatch_store.sql import rollups
from vetowatch_store.sql.database import Database
from vetowatch_worker.memory.budget import Budget
from vetowatch_worker.rollups.names import KnownNames
from vetowatch_worker.rollups.reading import Reader, Reading
from vetowatch_worker.rollups.sampled import SampledReader, reader_for
from vetowatch_worker.shard.intake import Intake, Record
from vetowatch_worker.shard.shard import Shard
from vetowatch_worker.wire.decoders import Decoders

_TRANSIT_SECONDS = 0.3  # from an event to its worker, as a rule
_WORTH_A_CHECKPOINT = 2.0  # seconds, of a bucket


class Feeds:
    """Sends each run of records to its partition's monitors, its rollups, or both."""

    def __init__(
        self, settings: Settings, database: Database, decoders: Decoders, budget: Budget, clock: Callable[[], float]
    ) -> None:
        self._settings, self._database, self._decoders, self._clock = settings, database, decoders, clock
        self._budget, most = budget, settings.worker.max_series_per_partition
        self._rollups = [
            _Rollup(name, own, rollups.register(database, name), reader_for(own, decoders), budget, most)
            for name, own in settings.named_rollups.items()
        ]
        self._feeds: dict[Where, list[_Feed]] = {}
        self._due_at = math.inf
        self._monitored: dict[str, bool] = {}  # by topic

    @property
    def has_rollups(self) -> bool:
        return any(self._feeds.values())

    def is_due(self) -> bool:
        """Whether a live stream has passed a bucket since the last checkpoint, so that one now lets it close."""
        return self._clock() >= self._due_at

    def attach(self, shard: Shard) -> None:
        settings, topic = self._settings, shard.claim.topic
        own = [rollup for rollup in self._rollups if settings.feeds(rollup.settings, topic)]
        self._feeds[shard.where] = [_Feed(rollup, shard, self._database) for rollup in own]
        self._monitored[topic] = not own or settings.monitors(topic)
        if settings.kafka.backlog == "train":  # a backlog of events reaches the output as new records
            began = (rollup.began for rollup in self._rollups if settings.output_of(rollup.settings) == topic)
            shard.trains_until = min(began, default=shard.trains_until)

    def take(self, shard: Shard, run: Sequence[Record]) -> None:
        """Raises UnavailableError if a schema cannot be had. Monitors and rollups have then taken the same records."""
        feeds, now = self._feeds[shard.where], self._clock()
        readings = [feed.rollup.reader.read(run, now) for feed in feeds]
        try:
            if self._monitored[shard.claim.topic]:
                Intake(shard, self._decoders[shard.claim.topic], run).run()
        except UnavailableError:
            if taken := run[: bisect_left(run, shard.claim.next_offset or 0, key=type(run[0]).offset)]:
                for feed in feeds:
                    feed.add(feed.rollup.reader.read(taken, now), taken, now)
            raise
        for feed, reading in zip(feeds, readings, strict=True):
            feed.add(reading, run, now)
        shard.claim.next_offset = run[-1].offset() + 1

    def contribute(self, shards: Mapping[Where, Shard]) -> None:
        """To each shard's next checkpoint."""
        self._feeds = {where: self._feeds[where] for where in shards}
        if feeds := [feed for own in self._feeds.values() for feed in own]:
            fronts = rollups.fronts(self._database, [rollup.id for rollup in self._rollups])
            for feed in feeds:
                feed.contribute(Front(*fronts.get(feed.rollup.id, ())), self._clock())
                feed.rollup.names.refresh(self._database, feed.rollup.id)
        self._due_at = min((feed.rollup.next_passing(self._clock()) for feed in feeds), default=math.inf)
        self._budget.reserved = sum(rollup.names.bytes for rollup in self._rollups)


class _Rollup:
    """What the partitions of one rollup share."""

    def __init__(
        self,
        name: str,
        settings: RollupSettings,
        registration: rollups.Registration,
        reader: Reader | SampledReader,
        budget: Budget,
        most_names: int,
    ) -> None:
        self.name, self.settings, self.reader, (self.id, self.began) = name, settings, reader, registration
        self.names = KnownNames(settings.rollup, budget, most_names)

    def next_passing(self, now: float) -> float:
        """When a live stream will next have passed a bucket. Very short ones go with the usual checkpoints."""
        every, delay = self.settings.rollup.every, self.settings.grace_seconds + _TRANSIT_SECONDS
        return (bucket_of(now - delay, every) + 1) * every + delay if every >= _WORTH_A_CHECKPOINT else math.inf


class _Feed:
    """One partition's part in one rollup."""

    def __init__(self, rollup: _Rollup, shard: Shard, database: Database) -> None:
        self.rollup, self._shard, self._definition = rollup, shard, rollup.settings.rollup
        passed, *front = rollups.resume(database, rollup.id, shard.claim.id)
        self._watermark = Watermark(self._definition.every, rollup.settings.grace_seconds, passed, Front(*front))
        self._accumulator = Accumulator(self._definition)
        rollup.names.refresh(database, rollup.id)

    def add(self, reading: Reading, records: Sequence[Record], now: float) -> None:
        stamps, arrivals, is_wanted, events, names, *_, faults = reading
        accumulator, pending, named = self._accumulator, self._shard.pending, dict[int, str]()
        is_late, lateness = self._watermark.advance(stamps, arrivals, now)
        accumulator.note_traffic(stamps[~is_late])
        stamps, lateness, is_kept = stamps[is_wanted], lateness[is_wanted], ~is_late[is_wanted]

        def drop(row: int, error: RejectedError) -> None:
            position = int(events.positions[row])
            is_kept[row], faults[position], named[position] = False, error, names[row]

        for row in np.flatnonzero(~is_kept).tolist():
            drop(row, self._late(stamps[row], lateness[row]))
        if refused := self.rollup.names.refuse(names if is_kept.all() else list(compress(names, is_kept))):
            for row in [row for row, name in enumerate(names) if name in refused]:
                drop(row, refused[names[row]])
        before = accumulator.size
        pending.rolled_up += reading.add_to(accumulator, is_kept)
        pending.skipped += events.skipped
        pending.entries += accumulator.size - before
        for position, error in sorted(faults.items()):
            record = records[position]
            what = (record.key(), record.value(), record.offset(), named.get(position) or None)
            self._shard.reject(*what, error.reason, error.detail, self.rollup.name)

    def contribute(self, overall: Front, now: float) -> None:
        watermark, partial = self._watermark, self._accumulator.partial()
        watermark.follow(overall, self._shard.read_to, now)
        packed = (int(partial.buckets[0]), pack(partial)) if len(partial.buckets) else None
        self._shard.pending.contributions.append(
            Contribution(self.rollup.id, watermark.passed, *watermark.front, packed)
        )
        self._accumulator = Accumulator(self._definition)

    def _late(self, stamp: float, lateness: float) -> RejectedError:
        return RejectedError(
            Reason.LATE,
            f"Its time, {to_iso(stamp)}, is {duration(lateness)} behind its partition's, and its bucket has closed. "
            f"Raise grace in [[rollups]] from {self.rollup.settings.grace_seconds:g} s to more than that, or send "
            "records in the order of their times.",
        )
