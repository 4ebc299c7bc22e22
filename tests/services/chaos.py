"""Faults at random moments, while a workload keeps flowing."""

import random
import signal
import time
from contextlib import closing

from tests.services.postgres import full_disk, read_only
from tests.services.proxy import CUTS
from tests.services.requests import Requests
from tests.services.saboteur import ROLLUP_STEPS, STEPS
from tests.services.watchdog import Watchdog
from tests.services.workload import Workload


class Chaos:
    """`kafka` and `postgres` are servers that may be stopped, for the faults that do so.

    Work that stands still for `patience` seconds must be explained by some worker. `sabotage` goes to those that join.
    With `rollups`, raw requests flow too.
    """

    def __init__(self, deployment, seed, kafka=None, postgres=None, patience=60, sabotage=(), rollups=False):
        self.deployment, self.random = deployment, random.Random(seed)
        deployment.configure(kafka={"update_topic": f"{deployment.name}.updates"})
        self.workload = Workload(deployment, seed=seed).add_telegraf()
        self.requests = Requests(deployment, seed) if rollups else None
        self._steps = list(STEPS | ROLLUP_STEPS if rollups else STEPS)
        self._kafka, self._postgres, self.workers = kafka, postgres, []
        self.watchdog, self._patience, self._sabotage = Watchdog(deployment, patience), patience, sabotage

    def __enter__(self):
        self.join()
        self.watchdog.start()
        return self

    def __exit__(self, *error):
        if not any(error):
            assert all(worker.process.poll() is None for worker in self.workers), "a worker died by itself"
            self.deployment.drain()
            self.watchdog.verify()

    def inflict(self, fault, *arguments):
        self.load_for(self.random.uniform(0, 1))
        getattr(self, fault)(*arguments)

    def load_for(self, seconds):
        deadline = time.monotonic() + seconds
        self.load_until(lambda: time.monotonic() > deadline)

    def load_until(self, condition):
        self.deployment.wait(lambda: self.workload.send(2) or (self.requests and self.requests.send()) or condition())

    def join(self, **environment):
        self.workers.append(worker := self.deployment.start_worker(*self._sabotage, **environment))
        self.load_until(lambda: "Took over" in worker.output)
        return worker

    def leave(self):
        assert self._victim().stop() == 0

    def kill(self):
        self._victim().kill()

    def freeze(self):
        """Sometimes for a moment, and sometimes until its partitions and its lease have moved."""
        worker = self._victim()
        worker.process.send_signal(signal.SIGSTOP)
        self._thaw(worker, self.random.uniform(0.5, 9))

    def kill_at_step(self):
        self._strike("kill").process.wait()

    def freeze_at_step(self):
        self._thaw(self._strike("freeze"), 0, helped=True)

    def restart_postgres(self, seconds=1):
        # SIGQUIT is an immediate shutdown, after which Postgres recovers as from a crash.
        self._postgres.child.process.send_signal(self.random.choice([signal.SIGINT, signal.SIGQUIT]))
        self._postgres.child.process.wait()
        try:
            self.load_for(seconds)
        finally:
            self._postgres.start()
        self.deployment.database.close()

    def restart_kafka(self):
        self._kafka.close()
        self._kafka.start()

    def freeze_kafka(self):
        """For long enough that the broker is fenced, and for a moment leads nothing."""
        self._kafka.child.process.send_signal(signal.SIGSTOP)
        time.sleep(self.random.uniform(3, 6))
        self._kafka.child.process.send_signal(signal.SIGCONT)

    def cut_from_kafka(self, how=None):
        with closing(self._kafka.proxy()) as proxy:
            self._cut_off(proxy, how, "Kafka at", VETOWATCH_KAFKA__BOOTSTRAP=proxy.address)

    def cut_from_postgres(self, how=None):
        with self.deployment.postgres_proxy() as (proxy, through):
            self._cut_off(proxy, how, "Postgres at", VETOWATCH_DATABASE__URL=through)

    def fail_writes(self, table=None, seconds=None):
        """To one table, or to all."""
        url = self.deployment.settings.database.url
        table = table or self.random.choice(["journal", "snapshots", "outbox", "partitions", "all"])
        with read_only(url) if table == "all" else full_disk(url, table):
            self.load_for(seconds or self._a_while())
        self.deployment.database.close()

    def open_transaction(self, seconds=None):
        with self.deployment.open_transaction():
            self.load_for(seconds or self._a_while())

    def poison(self):
        self.workload.poison()

    def _a_while(self):
        """Often long enough that some worker must say why."""
        return self._patience + 5 if self.random.random() < 0.3 else self.random.uniform(1, 10)

    def _cut_off(self, proxy, how, complaint, **environment):
        """One worker, which is the relay, must say so and come back. Another must do all the work meanwhile."""
        self._stop_all()
        worker = self.join(**environment)
        self.join()
        with proxy.cut(how or self.random.choice(CUTS)):
            self.load_until(lambda: complaint in worker.readiness())
            self.workload.send(100)
            self.deployment.drain()
        self.load_until(worker.is_ready)
        self.workers.remove(worker)
        assert worker.stop(60) == 0

    def _stop_all(self):
        self.watchdog.note_blow()
        while self.workers:
            assert self.workers.pop().stop() == 0

    def _victim(self):
        if len(self.workers) == 1:
            self.join()
        self.watchdog.note_blow()
        return self.workers.pop(self.random.randrange(len(self.workers)))

    def _strike(self, blow):
        """The others go first, so that this worker is the relay and reaches every step."""
        self._stop_all()
        worker = self.deployment.start_worker(f"{blow}:{self.random.choice(self._steps)}:{self.random.randint(1, 3)}")
        self.load_until(lambda: worker.is_frozen() or worker.process.poll() is not None)
        self.join()
        return worker

    def _thaw(self, worker, seconds, helped=False):
        self.load_for(seconds)
        if helped:
            self.deployment.drain()
        worker.process.send_signal(signal.SIGCONT)
        self.workers.append(worker)
