"""The worker's main loop."""

import gc
import math
import os
import secrets
import socket
import threading
import time
from collections.abc import Collection
from contextlib import closing, suppress
from functools import partial

from vetowatch_store import diagnosis
from vetowatch_store.changes import Incident
from vetowatch_store.errors import UnavailableError
from vetowatch_store.policy import Policy
from vetowatch_store.settings import Settings
from vetowatch_store.sql import upkeep
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.grouper import IDLE_SECONDS, Grouper
from vetowatch_store.sql.pipeline import read_partitions
from vetowatch_store.sql.rules import read_policy
from vetowatch_worker.kafka import TIMEOUT, Cluster
from vetowatch_worker.memory.budget import Budget
from vetowatch_worker.notify.receiver import receivers
from vetowatch_worker.rollups.closer import POLL_SECONDS, Closer
from vetowatch_worker.service.background import BackgroundTask
from vetowatch_worker.service.backlog import Backlog
from vetowatch_worker.service.health import Health, serve
from vetowatch_worker.service.logs import log
from vetowatch_worker.service.notifying import Notifying
from vetowatch_worker.service.publisher import Route, routes
from vetowatch_worker.service.relay import Relay
from vetowatch_worker.service.reloading import Reloading
from vetowatch_worker.service.session import Session
from vetowatch_worker.service.stalls import SOURCES, Stalls
from vetowatch_worker.shard.expiry import expire
from vetowatch_worker.shard.shard import Shard
from vetowatch_worker.shard.silence import note_silence
from vetowatch_worker.shard.warm import warm_up_or_exit
from vetowatch_worker.wire.decoders import Decoders

_FIRST_BACKOFF, _LONGEST_BACKOFF = 0.25, 5.0  # seconds between attempts, doubling
_DATABASE_PATIENCE = 30.0  # seconds, after which a query that has had no answer is cancelled
_CHORE_SECONDS = {"diagnosis": 1.0, "heartbeat": 1.0, "policy": 1.0, "backfill": 2.0, "survey": 5.0, "prune": 60.0}
_JOIN_SECONDS = 15.0  # by when a new member has its partitions, if it is to get any


class Worker:
    def __init__(self, settings: Settings, stop: threading.Event, reloading: Reloading | None = None) -> None:
        self._settings, self._stop = settings, stop
        self._reloading, self._policy = reloading, Policy(settings)
        self._id = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(3)}"
        self._cluster, self._database = Cluster(settings.subscription), Database(settings, _DATABASE_PATIENCE)
        self._health = Health()
        self._relays: list[Relay] = []
        self._backlog = Backlog(self._database, self._health, stop)
        self._decoders = Decoders(settings)
        self._budget = Budget()  # until the process has warmed up
        self._grouping = BackgroundTask("episodes", Grouper(self._database).run, IDLE_SECONDS, self._health)
        self._notifying = self._notifiers_for(settings)
        services = (self._cluster, self._database, self._health)
        self._closers = [
            Closer(name, settings, services, self._id, self._nudge_relays) for name in settings.named_rollups
        ]
        self._closing = [
            BackgroundTask(f"rollup {each.name}", each.run, POLL_SECONDS, self._health, rests=False)
            for each in self._closers
        ]
        self._tasks = [self._grouping, *self._closing]
        self._stalls = Stalls(settings.kafka)
        self._backoff = 0.0  # above 0 from a failure until work is seen to get done again
        self._reported = (time.monotonic(), 0)
        self._done_at: dict[str, float] = {}  # by chore

    def run(self) -> None:
        """Work until told to stop, waiting out whatever is unavailable."""
        self._start()
        while not self._stop.wait(self._backoff):
            try:
                self._prepare()
                with (
                    self._cluster.translated_errors(as_id=self._stalls.group_id),
                    closing(self._join()) as session,
                ):
                    self._work(session)
            except UnavailableError as error:
                self._hold(str(error))
        self._finish()

    def _work(self, session: Session) -> None:
        while not (self._stop.is_set() or self._must_rejoin(session)):
            session.consume()
            if session.checkpoint_must_end():
                self._end_checkpoint(session)
                self._look_after(session)
            if session.checkpoint_is_due():
                session.begin_checkpoint(self._backlog.drops_rejects)
        session.begin_checkpoint(self._backlog.drops_rejects)
        self._end_checkpoint(session)

    def _must_rejoin(self, session: Session) -> bool:
        # Its client may be stuck, and a worker that holds nothing loses nothing by joining anew.
        is_left_out = not session.partitions and session.age > diagnosis.UNASSIGNED_SECONDS
        return bool(is_left_out and self._stalls.diagnosis.unassigned) or session.group_id != self._stalls.group_id

    def _end_checkpoint(self, session: Session) -> None:
        has_queued = session.end_checkpoint()
        for task in self._closing:
            task.nudge()
        # While it recovers, at every checkpoint, so that it never looks well between one reason and the next.
        if self._is_time_for("diagnosis") or self._backoff:
            self._diagnose(session)
        if has_queued:
            self._backlog.wait_for_room()
        if not self._backoff or self._has_recovered(session):
            self._health.working()
            self._backoff = 0.0

    def _nudge(self) -> None:
        self._nudge_relays()
        self._grouping.nudge()

    def _nudge_relays(self) -> None:
        for relay in self._relays:
            relay.nudge()

    def _diagnose(self, session: Session) -> None:
        stored, health = read_partitions(self._database), self._health
        problems = self._stalls.look(stored, session.inputs, session.partitions, time.monotonic())
        is_joining = session.age < _JOIN_SECONDS
        health.report("input", problems["input"])
        health.report("standstill", problems["standstill"], quietly=is_joining or not health.ready)
        # The group is not to blame while this worker's own trouble keeps ending its sessions.
        health.report("group", None if self._backoff and is_joining else problems["group"], quietly=not health.ready)

    def _has_recovered(self, session: Session) -> bool:
        found = self._stalls.diagnosis
        if session.partitions:
            return session.is_proven(found.stalled.keys())
        # A spare worker has nothing to prove, once the others do the work or it has said that they do not.
        return session.age > _JOIN_SECONDS and bool(found.unassigned or not found.orphaned)

    def _start(self) -> None:
        worker = self._settings.worker
        if worker.http_port is not None:
            serve(self._health, worker.http_host, worker.http_port)
        with suppress(UnavailableError):  # a wrong schema is better heard now than after compiling
            self._database.require_schema()
        warm_up_or_exit(self._settings, self._stop)
        gc.freeze()  # what has been loaded is there to stay
        gc.enable()
        self._budget = Budget.of_process(self._settings.worker)
        topics = ", ".join(self._settings.subscription.topics)
        log.info("Worker %s of group %s reads %s.", self._id, self._database.group, topics)

    def _prepare(self) -> None:
        self._check_on_relays()
        self._database.require_schema()
        if not self._relays:
            with suppress(UnavailableError):  # so that it is subscribed to at once. Its relay tries again, and reports
                self._cluster.ensure(self._settings.rollup_outputs)
            self._relays = list(map(self._start_relay, routes(self._settings.kafka, self._settings.rollup_outputs)))
            for task in self._tasks:
                task.start()
            self._notifying.start()
        self._backlog.wait_for_room(("alarm",))
        self._heartbeat(partitions=0)  # which also finds the group that the others are in

    def _join(self) -> Session:
        services = (self._cluster, self._database, self._health)
        self._read_policy()
        return Session(self._policy, *services, self._decoders, self._budget, self._stalls.group_id, self._nudge)

    def _hold(self, problem: str) -> None:
        self._health.ready = False
        self._health.report("loop", problem)
        for source in SOURCES:
            self._health.report(source, None)
        self._stalls.note_outage(time.monotonic())
        self._backlog.start_over()
        self._health.forget_lags()
        self._health.count_series([])
        self._backoff = min(max(2 * self._backoff, _FIRST_BACKOFF), _LONGEST_BACKOFF)
        gc.collect()  # the old session's monitors must be gone before the next loads them again
        with suppress(UnavailableError):
            self._database.require_schema()
            self._heartbeat(partitions=0)

    def _finish(self) -> None:
        deadline = time.monotonic() + TIMEOUT
        for task in self._tasks:
            task.stop()
        self._notifying.stop()
        if self._relays:
            for task in self._tasks:  # their last messages are for the relays
                task.join(max(deadline - TIMEOUT / 2 - time.monotonic(), 0))
        for relay in self._relays:
            relay.stop()
        for relay in self._relays:
            relay.join(max(deadline - time.monotonic(), 0))
        if self._relays:
            with suppress(UnavailableError):
                upkeep.sign_off(self._database, self._id)
                for closer in self._closers:
                    closer.release()
                self._notifying.release()
        log.info("Stopped.")

    def _look_after(self, session: Session) -> None:
        """Chores, each at its own pace."""
        self._check_on_relays()
        if self._is_time_for("policy"):
            self._renew_policy(session)
        session.retune(self._policy, self._backlog.drops_rejects)
        if self._is_time_for("backfill") and session.backfill(self._backlog.drops_rejects):
            del self._done_at["backfill"]  # more may be waiting
        if self._is_time_for("heartbeat"):
            session.keep_within_budget()
            self._heartbeat(len(session.partitions))
            if self._backlog.look()["event"].rows:  # that another worker has left
                self._grouping.nudge()
        if self._is_time_for("survey"):
            self._database.require_schema()  # a newer release may have migrated it
            self._survey(session.shards.values())
        if self._is_time_for("prune"):
            upkeep.prune(self._database, self._settings.worker.alarm_days, list(self._settings.named_rollups))

    def _renew_policy(self, session: Session) -> None:
        complain, earlier = partial(session.note, Incident.SETTINGS_REFUSED), self._settings
        while self._policy.conflicts:
            complain(self._policy.conflicts.pop())
        if self._reloading:
            self._settings = self._reloading.latest(earlier, complain)
        if self._settings.notify != earlier.notify:
            old, self._notifying = self._notifying, self._notifiers_for(self._settings)
            old.give_way_to(self._notifying)
        self._read_policy()

    def _read_policy(self) -> None:
        policy = read_policy(self._database, self._settings)
        if policy.settings is not self._policy.settings or policy.rules != self._policy.rules:
            self._policy = policy

    def _notifiers_for(self, settings: Settings) -> Notifying:
        return Notifying(receivers(settings), self._database, self._health, self._id)

    def _is_time_for(self, chore: str) -> bool:
        if due := time.monotonic() - self._done_at.get(chore, -math.inf) >= _CHORE_SECONDS[chore]:
            self._done_at[chore] = time.monotonic()
        return due

    def _survey(self, shards: Collection[Shard]) -> None:
        pulses = upkeep.pulse_counts(self._database)
        self._health.count_series(shard.census() for shard in shards)
        for shard in shards:
            expire(shard)
            note_silence(shard)
            if pulses.get(shard.claim.id, 0) < len(shard.roster.blocks):  # a crash of Postgres empties them
                shard.journal.touch_all()

    def _check_on_relays(self) -> None:
        self._health.beat()
        for position, relay in enumerate(self._relays):
            if relay.crash:
                raise relay.crash
            if relay.abandon_if_stuck():
                self._relays[position] = self._start_relay(relay.route)

    def _start_relay(self, route: Route) -> Relay:
        relay = Relay(route, self._cluster, self._database, self._health, self._id)
        relay.start()
        return relay

    def _heartbeat(self, partitions: int) -> None:
        (before, accepted), now = self._reported, time.monotonic()
        self._reported = (now, self._health.accepted)
        rate = (self._health.accepted - accepted) / (now - before)
        # What stalls an input partition is stored with that partition.
        problems = [problem for source, problem in self._health.problems.items() if source != "input"]
        topics = self._cluster.known_inputs
        detour = upkeep.heartbeat(self._database, self._id, partitions, rate, problems, topics, self._stalls.detour)
        self._stalls.follow(detour)
