"""A real dashboard process on a real database, which a test fills through the worker's own shard and store."""

import threading
from contextlib import closing, suppress

import msgspec
import numpy as np
import pytest

from tests.services.deployment import Process, clean_environment
from tests.services.owner import Owner
from vetowatch_cli.demo.processes import free_port, is_listening
from vetowatch_store.errors import UnavailableError
from vetowatch_store.settings import Settings
from vetowatch_store.sql import upkeep
from vetowatch_store.sql.database import Database
from vetowatch_worker.shard.silence import note_silence


class Site:
    def __init__(self, url, folder):
        sections = {"database": {"url": url}, "monitor": {"train": 100, "alpha": 1e-4}, "worker": {"history_rows": 300}}
        self.settings, self._folder, self._servers = msgspec.convert(sections, Settings), folder, []
        self.database = Database(self.settings)
        self.owner, self._rng = Owner(self.settings, self.database), np.random.default_rng(0)
        self.worker_is_alive, self._lock, self._closing = True, threading.Lock(), threading.Event()
        self._beating = threading.Thread(target=self._beat)
        self._beating.start()

    def serve(self, *options, **environment):
        port = free_port()
        arguments, log = ["--port", str(port), *options], self._folder / f"{port}.log"
        environment = clean_environment(VETOWATCH_DATABASE__URL=self.settings.database.url, **environment)
        server = Process.of_module("The dashboard", "vetowatch_cli.dashboard", arguments, log, environment, forked=True)
        self._servers.append(server)
        server.wait_until(lambda: is_listening(port))
        self.server, self.url = server, f"http://127.0.0.1:{port}"

    def send(self, records):
        with self._lock:
            self.owner.feed(records).commit()

    def observe(self, name, count, level=0.0, slope=1.0, regressor="load"):
        pairs = self._rng.normal(size=(count, 2)).tolist()
        self.send([(name, {"y": level + slope * x + noise, "x": {regressor: x}}) for x, noise in pairs])

    def break_level(self, name):
        self.observe(name, 150)
        self.observe(name, 10, level=-6)

    def let_die(self, prefix):
        with self._lock:
            for cohort in self.owner.shard.roster.cohorts:
                cohort.ledger["seen"][[slot for slot, name in cohort.names.items() if name.startswith(prefix)]] -= 1_000
            self.owner.shard.journal.touch_all()
            note_silence(self.owner.shard)
            self.owner.commit()

    def close(self):
        self._closing.set()
        self._beating.join()
        for server in self._servers:
            server.kill()
        self.database.close()
        assert not any("Traceback" in server.output for server in self._servers), self.server.output

    def _beat(self):
        while not self._closing.wait(0.3):
            with self._lock, suppress(UnavailableError):
                if self.worker_is_alive:
                    upkeep.heartbeat(self.database, "worker", 1, 42.0, [])
                    self.owner.commit()


@pytest.fixture
def site(own_postgres, new_migrated_database, tmp_path):
    with new_migrated_database(own_postgres) as url, closing(Site(url, tmp_path)) as site:
        yield site
