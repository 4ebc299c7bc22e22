"""What a worker would make of a sample. Its own intake does the work, with no monitor behind it."""

import time
from collections import Counter, defaultdict

import numpy as np
from msgspec import Struct, field

from vetowatch.present.clock import to_iso
from vetowatch.rollups.history import Replay
from vetowatch.runtime.arrays import STAMP, X, Y
from vetowatch_cli.peek.sampling import Sample
from vetowatch_store.changes import Claim
from vetowatch_store.limits import shown
from vetowatch_store.settings import RollupSettings, Settings
from vetowatch_worker.rollups.sampled import reader_for
from vetowatch_worker.shard.cohort import Batch, Cohort
from vetowatch_worker.shard.intake import Intake
from vetowatch_worker.shard.shard import Shard
from vetowatch_worker.wire.decoders import Decoders
from vetowatch_worker.wire.observations import RecordDecoder

_CHEAP_MONITOR = {"train": 10, "method": "paper", "weights": [0.25]}  # it needs no calibration


class Series(Struct):
    """With its latest observation."""

    name: str
    partitions: list[int] = field(default_factory=list)
    observations: int = 0
    ts: str = ""
    y: float = 0.0
    x: dict[str, float] = field(default_factory=dict)
    spacing: float = 0.0  # the usual seconds between its times, if it has several
    is_crowded: bool = False  # with several observations at one time


class Rejects(Struct):
    """Those for one reason, with the first."""

    reason: str
    records: int
    partition: int
    offset: int
    detail: str
    value: str


class Bucket(Struct):
    series: str
    ts: str
    y: float
    x: dict[str, float]


class Trial(Struct):
    series: list[Series]
    rejects: list[Rejects]
    warnings: list[str]
    buckets: list[Bucket] = field(default_factory=list)  # of a rollup, oldest first

    @property
    def observations(self) -> int:
        return sum(series.observations for series in self.series)

    @property
    def rejected(self) -> int:
        return sum(rejects.records for rejects in self.rejects)


class _Onlooker(Shard):
    def __init__(self, claim: Claim, settings: Settings) -> None:
        super().__init__(claim, Settings(worker=settings.worker, monitor=_CHEAP_MONITOR))
        self.rows: list[tuple[str, tuple[str, ...], list[float]]] = []

    def accept(self, cohort: Cohort, batch: Batch) -> None:
        cohort.note_seqs(batch)
        for slot, row in zip(batch.slots.tolist(), batch.rows.tolist(), strict=True):
            self.rows.append((cohort.names[slot], cohort.regressors[slot], row))


def try_out(settings: Settings, decoder: RecordDecoder, sample: Sample) -> Trial:
    series: dict[str, Series] = {}
    rejects: dict[str, Rejects] = {}
    times, latest = defaultdict[str, list[float]](list), dict[str, tuple[list[float], tuple[str, ...]]]()
    for partition, records in sorted(sample.items()):
        shard = _Onlooker(Claim(0, "", partition, 0, None, 0, 1, 0), settings)
        Intake(shard, decoder, records).run()
        for name, regressors, row in shard.rows:
            own = series.setdefault(name, Series(name))
            own.observations += 1
            own.partitions += [partition] * (partition not in own.partitions)
            times[name].append(row[STAMP])
            if name not in latest or row[STAMP] >= latest[name][0][STAMP]:
                latest[name] = row, regressors
        for reject in shard.pending.rejects:
            first = (partition, reject.offset, reject.detail, _excerpt(reject.value))
            rejects.setdefault(reject.reason, Rejects(reject.reason, 0, *first)).records += 1
    for name, (row, regressors) in latest.items():
        own = series[name]
        own.ts, own.y, own.x = to_iso(row[STAMP]), row[Y], dict(zip(regressors, row[X:], strict=True))
        gaps = np.diff(np.unique(times[name]))
        own.spacing, own.is_crowded = float(np.median(gaps)) if len(gaps) else 0.0, len(gaps) + 1 < own.observations
    found = [series[name] for name in sorted(series)]
    return Trial(found, sorted(rejects.values(), key=lambda own: -own.records), _warnings(found))


def try_rollup(settings: RollupSettings, decoders: Decoders, sample: Sample) -> Trial:
    reader, replay, rejects = reader_for(settings, decoders), Replay(settings.rollup), dict[str, Rejects]()
    for partition, records in sorted(sample.items()):
        reading = reader.read(records, time.time())
        replay.accumulator.note_traffic(reading.stamps)
        reading.add_to(replay.accumulator, np.ones(len(reading.names), bool))
        for position, error in sorted(reading.faults.items()):
            first = (partition, records[position].offset(), error.detail, _excerpt(records[position].value()))
            rejects.setdefault(error.reason, Rejects(error.reason, 0, *first)).records += 1
    found = sorted(
        (stamp, names[at], y, dict(zip(regressors, x, strict=True)))
        for names, which, regressors, rows in replay.close()
        for at, (stamp, y, *x) in zip(which.tolist(), rows.tolist(), strict=True)
    )
    buckets = [Bucket(name, to_iso(stamp), y, x) for stamp, name, y, x in found]
    counts, latest = Counter(own.series for own in buckets), {own.series: own for own in buckets}
    series = [Series(name, [], counts[name], own.ts, own.y, own.x) for name, own in sorted(latest.items())]
    return Trial(series, sorted(rejects.values(), key=lambda own: -own.records), replay.notes, buckets)


def _excerpt(value: bytes | None) -> str:
    return (value or b"")[:200].decode(errors="replace")


def _warnings(series: list[Series]) -> list[str]:
    warnings = []
    if split := [own for own in series if len(own.partitions) > 1]:
        warnings.append(
            f"{len(split):,} of {len(series):,} series span partitions: {shown(split[0].name)} is on "
            f"{', '.join(map(str, split[0].partitions))}. Each partition would have its own monitor, which sees only "
            "part of the series. Send all of a series' records under one key (in Telegraf, set routing_tag), and "
            "give all producers one partitioner. Or join them with [[rollups]]."
        )
    if crowded := [own.name for own in series if own.is_crowded]:
        warnings.append(
            f"{len(crowded):,} of {len(series):,} series have several observations at one time, such as "
            f"{shown(crowded[0])}. If those are of different things, put what tells them apart into series."
        )
    return warnings
