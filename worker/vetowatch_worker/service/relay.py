"""The relay: publishes one kind of message from the outbox to Kafka, exactly once.

A batch goes out in one Kafka transaction, which also commits the batch's number as a group offset: a
receipt. A relay that dies before marking the batch sent leaves that receipt, and its successor, having
fenced it with `init_transactions`, reads the receipt instead of sending the batch again.

A relay that fails gives up its lease and rests, since another worker may well reach what this one cannot.

A call into the Kafka client can hang past its timeout (librdkafka issues 5456 and 5511), and a thread cannot be
killed. So a relay that is stuck is abandoned, and is from then on fenced like the relay of a frozen worker.
"""

import secrets
import time
from contextlib import closing, suppress

from vetowatch_store.errors import FencedError, UnavailableError
from vetowatch_store.sql import outbox
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.outbox import Lease
from vetowatch_worker.kafka import TIMEOUT, Cluster
from vetowatch_worker.service.background import NudgedThread
from vetowatch_worker.service.health import Health
from vetowatch_worker.service.publisher import Fit, Publisher, RefusedError, Route

_RETRY_SECONDS = 0.5  # for the lease
_REST_SECONDS = 4 * _RETRY_SECONDS
_RENEW_SECONDS = outbox.LEASE_SECONDS / 4
_RELIEVED_SECONDS = 2.0 * outbox.LEASE_SECONDS  # for which another must keep the lease, to show that it does better
_STUCK_SECONDS = 6 * TIMEOUT  # longer than all the timeouts between two beats


class Relay(NudgedThread):
    """When it is stopped, it publishes what is left. The next relay sends what it does not."""

    def __init__(self, route: Route, cluster: Cluster, database: Database, health: Health, worker: str) -> None:
        super().__init__(route.identity)
        self.route, self._cluster, self._database, self._health = route, cluster, database, health
        self._lease = Lease(database, route.kind, f"{worker}/{secrets.token_hex(3)}")
        self._fit = Fit()
        self._beaten_at, self._failed_at, self._abandoned = time.monotonic(), -_RELIEVED_SECONDS, False
        self.crash: BaseException | None = None

    def abandon_if_stuck(self) -> bool:
        """Should its call ever return, it ends without another batch or word."""
        if self.is_alive() and time.monotonic() - self._beaten_at > _STUCK_SECONDS:
            self._report(f"The relay has not moved for {_STUCK_SECONDS:g} s, so a new one takes over.")
            self._abandoned = True
        return self._abandoned

    def run(self) -> None:
        try:
            while not self._abandoned:
                last_round = self._stopping.is_set()
                pause = self._attempt()
                if last_round and pause:
                    return
                self._stopping.wait(pause)
        except BaseException as error:  # the main loop raises it: a worker without a relay must not look well
            self.crash = error

    def _attempt(self) -> float:
        """Returns how long to wait before the next."""
        try:
            self._beat()
            if self._lease.acquire():
                self._serve()
            elif time.monotonic() - self._failed_at > _RELIEVED_SECONDS:
                self._report(None)
        except FencedError:
            pass
        except UnavailableError as error:
            if isinstance(error, RefusedError) and self._fit.tighten(error.code):
                return 0
            self._report(str(error))
            self._failed_at = time.monotonic()
            with suppress(UnavailableError):
                self._lease.release()
            return _REST_SECONDS
        return _RETRY_SECONDS

    def _serve(self) -> None:
        """Act as the group's relay until stopped."""
        self._cluster.ensure({self.route.topic, self.route.receipts})
        self._beat()
        with closing(Publisher(self._cluster, self.route, self._fit)) as publisher:
            self._lease.settle(publisher.take_over())
            renewed = 0.0
            while True:
                self._beat()
                self._wake.clear()
                stopping = self._stopping.is_set()
                if not outbox.is_empty(self._database, self.route.kind) and self._send_batch(publisher):
                    self._report(None)
                elif stopping:
                    self._lease.release()
                    return
                else:
                    if time.monotonic() - renewed > _RENEW_SECONDS:
                        self._lease.renew()
                        renewed = time.monotonic()
                    self._fit.relax()
                    self._report(None)
                    self._wake.wait(self.route.poll_seconds)

    def _send_batch(self, publisher: Publisher) -> bool:
        batch, letters = self._lease.open_batch()
        if letters:
            publisher.publish(batch, letters)
            self._lease.mark_sent(batch)
        return bool(letters)

    def _beat(self) -> None:
        if self._abandoned:
            raise FencedError("Another relay has taken over.")
        self._beaten_at = time.monotonic()

    def _report(self, problem: str | None) -> None:
        if not self._abandoned:
            # If the loop is held up too, it has already said why.
            self._health.report(self.route.source, problem, quietly=not self._health.ready)
