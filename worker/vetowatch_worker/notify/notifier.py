"""Bring one receiver up to date. A notice is recorded only once it has been taken, so a crash repeats it at worst."""

import math
import secrets
import time
from collections.abc import Callable

from vetowatch.present.clock import duration
from vetowatch_store.changes import Incident
from vetowatch_store.errors import UnavailableError
from vetowatch_store.search import matcher
from vetowatch_store.sql.attention import JudgedMember
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.notices import Case, Ledger
from vetowatch_store.sql.outbox import LEASE_SECONDS, Lease
from vetowatch_store.sql.silences import Silence, active_silences
from vetowatch_worker.notify import alertmanager, slack, webhook
from vetowatch_worker.notify.receiver import TIMEOUT, Receiver

KINDS = {"alertmanager": alertmanager, "slack": slack, "webhook": webhook}
_RETRY_SECONDS = 2.0
_HANDOVER_SECONDS = 30.0  # of failure, after which another worker may try
_NEW_SECONDS = 60.0  # by which a worker's first alarms may come before it has registered the receiver
_SILENCE_SECONDS = 5.0  # between looks at the silences


class Notifier:
    def __init__(
        self, receiver: Receiver, database: Database, worker: str, count: Callable[[Incident, str], None]
    ) -> None:
        self._count = count
        self.name, self._receiver, self._database = receiver.name, receiver, database
        holder = f"{worker}/{secrets.token_hex(3)}"
        self._lease = Lease(database, f"notify {receiver.id}", holder, LEASE_SECONDS + TIMEOUT)
        self._ledger, self._matches = Ledger(database, receiver.id), matcher(receiver.settings.match)
        self._kind = KINDS[receiver.settings.kind]
        self._silences: list[Silence] | None = None
        self._renewed_at = self._silences_at = -float("inf")
        self._worked_at = time.monotonic()
        self._failure: UnavailableError | None = None

    def run(self) -> bool:
        """Returns whether there may be more to do. Raises for as long as the last notice has failed."""
        if time.monotonic() - self._renewed_at > LEASE_SECONDS / 2:
            if not self._lease.acquire():
                self._silences, self._failure, self._worked_at = None, None, time.monotonic()
                return False
            self._renewed_at = time.monotonic()
        is_due = self._ledger.collect()
        if is_due or time.monotonic() - self._silences_at > _SILENCE_SECONDS:
            self._read_silences()
        cases = self._ledger.due(self._kind.AT_ONCE) if is_due else []
        if cases:
            self._deliver(cases)
        if not self._failure:
            self._worked_at = time.monotonic()
            return bool(cases)
        if time.monotonic() - self._worked_at > _HANDOVER_SECONDS:
            self.release()
        raise self._failure

    def release(self) -> None:
        self._renewed_at, self._worked_at = -float("inf"), time.monotonic()
        self._lease.release()

    def _read_silences(self) -> None:
        silences = active_silences(self._database)
        if silences != self._silences:
            self._ledger.reconsider()
        self._silences, self._silences_at = silences, time.monotonic()

    def _deliver(self, cases: list[Case]) -> None:
        now = self._ledger.now
        drafts = [self._kind.draft(self._receiver, case, self._news(case), now) for case in cases]
        results = [(case, draft.told, draft.again) for case, draft in zip(cases, drafts, strict=True)]
        if items := [item for draft in drafts for item in draft.items]:
            try:
                self._kind.send(self._receiver, items)
                self._failure = None
            except UnavailableError as error:  # to the back of the queue, in case it is this notice that is refused
                self._failure, results = error, [(case, case.told, _RETRY_SECONDS) for case in cases]
        elif self._failure and not self._ledger.has_waiting([case.episode.id for case in cases]):
            self._failure = None
        self._ledger.record(results)

    def _news(self, case: Case) -> list[JudgedMember]:
        """The members that the receiver should know of. If all are too old, that is reported."""
        wanted = [member for member in case.members if self._matches(member.series) and self._is_news(member)]
        fresh = [member for member in wanted if not self._too_old(member)]
        if wanted and not (fresh or case.told):
            reason = f"{self.name} was not told of episode {case.episode.id}, since {self._too_old(wanted[0])}"
            if self._ledger.withhold(case, reason):
                self._count(Incident.NOTICE_WITHHELD, reason)
        return fresh

    def _is_news(self, member: JudgedMember) -> bool:
        """One that came and went before it could be told still is, unless it did so before there was this receiver."""
        is_unseen = member.status in ("open", "closed") and member.raised >= self._ledger.since - _NEW_SECONDS
        return is_unseen or self._receiver.fires(member)

    def _too_old(self, member: JudgedMember) -> str | None:
        """Why, if it is."""
        max_age = self._receiver.settings.max_seconds
        if member.raised < self._ledger.since - max_age:
            return "it was raised more than max_age before that receiver was set up."
        if math.isinf(member.lateness):
            return "it was raised before there were notices."
        if member.lateness > max_age:
            return (
                f"its observations were {duration(member.lateness)} old when they arrived. "
                "If they were live, set their producer's clock, or raise max_age."
            )
        return None
