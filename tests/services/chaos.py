"""Faults at random moments, while a workload keeps flowing."""

import random
import signal
import time

import psutil

from tests.services.saboteur import STEPS
from tests.services.workload import Workload


class Chaos:
    """`kafka` and `postgres` are servers that may be stopped, for the faults that do so."""

    def __init__(self, deployment, seed, kafka=None, postgres=None):
        self.deployment, self.workload, self.random = deployment, Workload(deployment, seed=seed), random.Random(seed)
        self._kafka, self._postgres, self.workers = kafka, postgres, []

    def __enter__(self):
        self.join()
        return self

    def __exit__(self, *error):
        if not any(error):
            assert all(worker.process.poll() is None for worker in self.workers), "a worker died by itself"

    def inflict(self, fault):
        self.load_for(self.random.uniform(0, 1))
        getattr(self, fault)()

    def load_for(self, seconds):
        deadline = time.monotonic() + seconds
        self.load_until(lambda: time.monotonic() > deadline)

    def load_until(self, condition):
        self.deployment.wait(lambda: self.workload.send(2) or condition())

    def join(self):
        self.workers.append(worker := self.deployment.start_worker())
        self.load_until(lambda: "Took over" in worker.output)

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

    def _victim(self):
        if len(self.workers) == 1:
            self.join()
        return self.workers.pop(self.random.randrange(len(self.workers)))

    def _strike(self, blow):
        """The others go first, so that this worker is the relay and reaches every step."""
        while self.workers:
            assert self.workers.pop().stop() == 0
        worker = self.deployment.start_worker(f"{blow}:{self.random.choice(list(STEPS))}:{self.random.randint(1, 3)}")
        process = psutil.Process(worker.process.pid)
        self.load_until(lambda: process.status() in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE))
        self.join()
        return worker

    def _thaw(self, worker, seconds, helped=False):
        self.load_for(seconds)
        if helped:
            self.deployment.drain()
        worker.process.send_signal(signal.SIGCONT)
        self.workers.append(worker)
