"""The leaseholder's work on one rollup: merge what the partitions have added, and close what all have passed.

A partition's watermark is committed with its partials, and it adds nothing to a bucket that it has passed. So the
partials that are read after the watermarks hold all of those buckets. They give way to observations in the outbox in
one transaction, which the lease fences.

A partition that the leaseholder has not heard of yet must not add to those buckets either. Its owner claims it and then
reads `sealed`, while the leaseholder writes `sealed` and then looks for claims, so at least one sees the other.
"""

import math
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import accumulate, groupby
from operator import attrgetter

from vetowatch.present.clock import EARLIEST
from vetowatch.rollups import closing
from vetowatch.rollups.partial import Accumulator, Partial, bucket_of
from vetowatch_store import partials
from vetowatch_store.changes import Where
from vetowatch_store.diagnosis import Standing, held_back
from vetowatch_store.errors import FencedError, UnavailableError
from vetowatch_store.settings import Settings
from vetowatch_store.sql import outbox, rollups
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.rollups import Closed, Stored
from vetowatch_worker.kafka import Cluster, denied
from vetowatch_worker.service.health import Health
from vetowatch_worker.service.logs import log

POLL_SECONDS = 0.25  # for what other workers have committed
_LEASE_SECONDS = 10.0
_LEASE_STEPS = 3  # that a lease lasts at least, or a huge bucket would pass from one worker to the next for ever
_BEHIND_SECONDS = 30.0  # of closing without a break, after which it says so
_CHORE_SECONDS = 2.0  # between renewals of the lease, surveys of the topics, and reports
_CLAIMED_SECONDS = 30.0  # for which a claimed partition counts, though no survey has shown it
_MOST_BYTES = 8_000_000  # of partials in one step, unless two alone have more
_MOST_OBSERVATIONS = 100_000  # after which a step closes no further bucket
_CROWD = 24  # partials that begin in one open bucket, after which they are merged

_BEHIND = (
    "The rollup {} has buckets that wait to be closed. That ends by itself after a backlog. If it lasts, run "
    "`vetowatch check`, or split the names among several rollups."
)


class Closer:
    """`on_closed` is called when there is something new in the outbox."""

    def __init__(
        self,
        name: str,
        settings: Settings,
        services: tuple[Cluster, Database, Health],
        worker: str,
        on_closed: Callable[[], None],
    ) -> None:
        self.name, self._settings, self._own = name, settings, settings.named_rollups[name]
        (self._cluster, self._database, self._health), self._on_closed = services, on_closed
        self._holder, self._rollup = f"{worker}/{secrets.token_hex(3)}", self._own.rollup
        self._kind = outbox.bucket_kind(settings.output_of(self._own))
        self._lease: outbox.Lease | None = None  # while it is ours
        self._id, self._chores_at = 0, -math.inf
        self._inputs: set[Where] = set()
        self._step_seconds, self._rested_at = 0.0, time.monotonic()

    def run(self) -> bool:
        """Returns whether there may be more to do."""
        try:
            if time.monotonic() - self._chores_at > _CHORE_SECONDS:
                self._do_chores()
                self._chores_at = time.monotonic()
            return self._lease is not None and self._step(self._lease)
        except FencedError:
            self._lease = None
            return False
        except UnavailableError:  # another worker may reach what this one cannot
            with suppress(UnavailableError):
                self.release()
            raise

    def release(self) -> None:
        lease, self._lease, self._chores_at = self._lease, None, -math.inf
        self._health.note_rollup(self.name, None, {})
        if lease:
            lease.release()

    def _do_chores(self) -> None:
        self._id = rollups.register(self._database, self.name).id
        # Before the lease, which a worker that is cut off from Kafka must not take.
        topics, forbidden = self._cluster.survey(filter(self._is_input, self._cluster.inputs()))
        if forbidden:
            raise UnavailableError(denied("READ", forbidden[0]))
        self._inputs = {(name, number) for name, topic in topics.items() for number in range(topic.partitions)}
        seconds = math.ceil(max(_LEASE_SECONDS, _LEASE_STEPS * self._step_seconds))
        lease = outbox.Lease(self._database, f"rollup {self._id}", self._holder, seconds)
        self._lease = lease if lease.acquire() else None
        if not self._lease:
            self._rested_at = time.monotonic()
            self._health.note_rollup(self.name, None, {})
            return
        oldest = rollups.oldest_partials(self._database, self._id)[:1]
        due = (oldest[0].first + 1) * self._rollup.every if oldest else math.inf
        holders, problem = held_back(self.name, self._standings(), due, self._own.grace_seconds)
        if not problem and time.monotonic() - self._rested_at > _BEHIND_SECONDS:
            problem = _BEHIND.format(self.name)
        closed = rollups.report(self._database, self._id, problem)
        self._health.note_rollup(self.name, closed, {where: where in holders for where in self._inputs})

    def _step(self, lease: outbox.Lease) -> bool:
        before = self._first_open()
        stored = rollups.oldest_partials(self._database, self._id)
        if not (stored and stored[0].first < before):
            self._rested_at = time.monotonic()
            taken, before = _fitting(_crowded(stored)), bucket_of(EARLIEST, self._rollup.every)
        elif outbox.depths(self._database).get(self._kind, outbox.Depth()).is_full:
            return False
        else:
            rollups.seal(self._database, self._id, before * self._rollup.every)
            before = min(before, self._first_open())
            stored = rollups.oldest_partials(self._database, self._id)
            taken = _fitting([row for row in stored if row.first < before])
            before = min([before, *(row.first for row in stored[len(taken) :][:1])])
            if len(taken) == rollups.MOST_ROWS:  # those that were not listed may begin in the same bucket
                before = min(before, taken[-1].first)
        if taken:
            self._replace(lease, [row.id for row in taken], before)
        return bool(taken)

    def _replace(self, lease: outbox.Lease, ids: list[int], before: int) -> None:
        accumulator, started = Accumulator(self._rollup), time.monotonic()
        for data in rollups.read_partials(self._database, ids):
            accumulator.merge(partials.unpack(data, self._rollup))
        rest, closed = self._close(accumulator.partial(), before)
        packed = (int(rest.buckets[0]), partials.pack(rest.trimmed())) if len(rest.buckets) else None
        self._step_seconds = time.monotonic() - started
        rollups.replace_partials(self._database, lease, self._id, ids, packed, closed)
        if closed:
            self._on_closed()

    def _close(self, whole: Partial, before: int) -> tuple[Partial, Closed | None]:
        if not len(whole.buckets) or whole.buckets[0] >= before:
            return whole, None
        memory = partials.unpack_memory(rollups.read_memory(self._database, self._id))
        rest, letters, told = whole, list[tuple[bytes, bytes]](), closing.notes(memory)
        while len(rest.buckets) and rest.buckets[0] < before and len(letters) < _MOST_OBSERVATIONS:
            found, rest = closing.close(self._rollup, memory, rest, before)
            letters += (letter for observations in found for letter in partials.messages(observations))
        notes = closing.notes(memory)
        for kind in notes.keys() - told.keys():
            log.warning("Rollup %s: %s", self.name, notes[kind])
        until = float(whole.buckets[-len(rest.buckets) - 1] + 1) * self._rollup.every
        return rest, Closed(
            until, partials.pack_memory(memory), len(memory.spans), [*notes.values()], self._kind, letters
        )

    def _first_open(self) -> int:
        """The first bucket that some partition has not passed."""
        passed = [own.passed if own and own.passed is not None else EARLIEST for own in self._standings().values()]
        return bucket_of(min(passed, default=EARLIEST), self._rollup.every)

    def _standings(self) -> dict[Where, Standing | None]:
        """None for a partition that has never been claimed."""
        return dict.fromkeys(self._inputs) | {
            where: own
            for where, own in rollups.standings(self._database, self._id).items()
            if where in self._inputs or (own.owned_age < _CLAIMED_SECONDS and self._is_input(where[0]))
        }

    def _is_input(self, topic: str) -> bool:
        return self._settings.feeds(self._own, topic)


def _crowded(stored: list[Stored]) -> list[Stored]:
    """Merging these keeps a long bucket's size from growing with the number of checkpoints."""
    groups = (list(rows) for _, rows in groupby(stored, attrgetter("first")))
    return sorted(next((rows for rows in groups if len(rows) >= _CROWD), []), key=attrgetter("size"))


def _fitting(stored: list[Stored]) -> list[Stored]:
    """At least two if there are two, so that every step gets somewhere."""
    fitting = sum(total <= _MOST_BYTES for total in accumulate(row.size for row in stored))
    return stored[: max(fitting, 2)]
