"""A deployment of its own for each test: topics, a database, a settings file, and real worker processes."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
import uuid
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import msgspec
import psutil
import sqlalchemy
from confluent_kafka.admin import AdminClient, NewTopic

from tests.services.forks import Fork
from tests.services.proxy import Proxy
from vetowatch_cli.checks import run_checks
from vetowatch_cli.demo.processes import Child, free_port, is_listening
from vetowatch_cli.following import follow, follow_records
from vetowatch_store.settings_file import load_settings
from vetowatch_store.sql import outbox
from vetowatch_store.sql.database import REVISION, Database
from vetowatch_store.sql.fleet import Fleet
from vetowatch_store.sql.migrate import migrate
from vetowatch_store.sql.pipeline import read_pipeline
from vetowatch_worker.kafka import Cluster

ROOT = Path(__file__).parents[2]


def clean_environment(**more):
    return {name: value for name, value in os.environ.items() if not name.startswith("VETOWATCH_")} | more


def vetowatch(*arguments, environment=None, **options):
    """Run the command as a user would."""
    command = [sys.executable, "-m", "vetowatch_cli", *map(str, arguments)]
    environment = clean_environment(**environment or {})
    return subprocess.run(command, capture_output=True, text=True, env=environment, timeout=200, **options)


def forked_vetowatch(*arguments, environment=None, cwd=ROOT):
    """Likewise, for a test of what the command does rather than of how it starts."""
    arguments, environment = list(map(str, arguments)), clean_environment(**environment or {})
    with tempfile.TemporaryDirectory() as folder:
        stdout, stderr = Path(folder, "stdout"), Path(folder, "stderr")
        fork = Fork("vetowatch_cli", arguments, environment, cwd, stdout, stderr)
        try:
            return subprocess.CompletedProcess(arguments, fork.wait(200), stdout.read_text(), stderr.read_text())
        finally:
            fork.kill()


def fetch(url, timeout=30, **options):
    try:
        with urllib.request.urlopen(urllib.request.Request(url, **options), timeout=timeout) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


class Process(Child):
    port = None

    @classmethod
    def of_module(cls, name, module, arguments, log, environment, forked):
        """`python -m module`, or a fork that does the same."""
        if not forked:
            return cls(name, [sys.executable, "-m", module, *arguments], log, environment, cwd=ROOT)
        self = cls.__new__(cls)
        self.name, self.log, self._stop_signal = name, log, signal.SIGTERM
        self.process = Fork(module, arguments, environment, ROOT, log, log)
        return self

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def metric(self, name):
        lines = fetch(f"http://127.0.0.1:{self.port}/metrics")[1].splitlines()
        return sum(float(line.rsplit(" ", 1)[1]) for line in lines if line.startswith(f"vetowatch_{name}"))

    def readiness(self):
        return fetch(f"http://127.0.0.1:{self.port}/readyz")[1] if is_listening(self.port) else ""

    def is_ready(self):
        return is_listening(self.port) and fetch(f"http://127.0.0.1:{self.port}/readyz")[0] == 200

    def is_frozen(self):
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(self.process.pid).status() == psutil.STATUS_STOPPED
        return False

    def kill(self):
        self.process.kill()
        self.process.wait()


class Deployment:
    """With `forked`, its workers, dashboards and commands start as forks (see forks.py)."""

    def __init__(self, folder, bootstrap, url, partitions=3, create=True, forked=False, **sections):
        self.folder, self.processes, self._forked = Path(folder), [], forked
        self.name = name = f"t{uuid.uuid4().hex[:10]}"
        self.topic, self.config = f"{name}.in", self.folder / f"{name}.toml"
        kafka = {"bootstrap": bootstrap, "topics": [self.topic], "group": name}
        kafka |= {"alarm_topic": f"{name}.alarms", "reject_topic": f"{name}.rejects"}
        self._sections = {
            "kafka": kafka | {"client": {"session.timeout.ms": 4000}},
            "database": {"url": url},
            "worker": {"checkpoint_seconds": 0.2},
        }
        self.configure(**sections)
        self.cluster, self.database = Cluster(self.settings.kafka), Database(self.settings)
        self.admin = AdminClient({"bootstrap.servers": bootstrap, "log_level": 0})
        self.producer = self.cluster.producer()
        self.ends = {}  # by topic and partition: the offset after the last record sent
        if create:
            if self.database.revision() != REVISION:
                migrate(self.database)
            self.cluster.ensure(self.settings.kafka.topics, partitions)

    def configure(self, **sections):
        """Change the settings file, for processes started from now on."""
        for name, value in sections.items():
            self._sections[name] = self._sections.get(name, {}) | value if isinstance(value, dict) else value
        self.config.write_text("\n".join(f"{name} = {_toml(value)}" for name, value in self._sections.items()))
        self.settings = load_settings(self.config, environment={})

    def close(self):
        for process in self.processes:
            process.kill()
        self.database.close()

    def start(self, name, command):
        """Any program."""
        self.processes.append(Process(name, command, self._next_log(), clean_environment(), cwd=ROOT))
        return self.processes[-1]

    def _start_module(self, name, module, arguments, port, environment):
        environment = clean_environment(VETOWATCH_CONFIG=str(self.config), **environment)
        process = Process.of_module(name, module, arguments, self._next_log(), environment, self._forked)
        process.port = port
        self.processes.append(process)
        return process

    def _next_log(self):
        return self.folder / f"{self.name}-{len(self.processes)}.log"

    def start_worker(self, *sabotage, **environment):
        """`sabotage` is passed to tests/services/saboteur.py."""
        module, arguments = ("tests.services.saboteur", sabotage) if sabotage else ("vetowatch_cli", ["worker"])
        port = free_port()
        environment["VETOWATCH_WORKER__HTTP_PORT"] = str(port)
        return self._start_module("The worker", module, arguments, port, environment)

    def start_dashboard(self, *options, **environment):
        port = free_port()
        arguments = ["--port", str(port), *options]
        dashboard = self._start_module("The dashboard", "vetowatch_cli.dashboard", arguments, port, environment)
        dashboard.url = f"http://127.0.0.1:{port}"
        dashboard.wait_until(lambda: is_listening(port))
        return dashboard

    def run(self, *arguments, **options):
        return (forked_vetowatch if self._forked else vetowatch)(*arguments, "--config", self.config, **options)

    def failures(self):
        """Those of `vetowatch check`."""
        return [result for result in run_checks(self.settings) if result.verdict == "FAIL"]

    def send(self, records, topic=None, producer=None, **options):
        """Pairs of key and value. What is not bytes or None is sent as JSON."""
        producer, failures = producer or self.producer, []

        def delivered(error, message):
            if error:
                failures.append(error)
            else:
                where = (message.topic(), message.partition())
                self.ends[where] = message.offset() + 1

        for key, value in records:
            value = value if isinstance(value, bytes | None) else msgspec.json.encode(value)
            while True:
                try:
                    producer.produce(topic or self.topic, value, key, on_delivery=delivered, **options)
                    break
                except BufferError:
                    producer.poll(0.05)
        assert producer.flush(120) == 0
        assert not failures

    @contextmanager
    def open_transaction(self):
        """Another producer's, with a record on each partition. It ends by being aborted."""
        producer = self.cluster.producer(transactional_id=f"upstream-{self.name}", transaction_timeout_ms=300_000)
        producer.init_transactions(60)
        producer.begin_transaction()
        for partition in range(self.cluster.describe([self.topic])[self.topic].partitions):
            producer.produce(self.topic, b"never committed", b"upstream", partition=partition)
        assert producer.flush(60) == 0
        try:
            yield
        finally:
            producer.abort_transaction(60)

    @contextmanager
    def postgres_proxy(self):
        """A proxy that can be cut, and the URL that leads through it."""
        url, port = sqlalchemy.make_url(self.settings.database.url), free_port()
        with closing(Proxy(port, (url.host, url.port))) as proxy:
            yield proxy, url.set(host="127.0.0.1", port=port).render_as_string(hide_password=False)

    def offsets(self):
        sql = "SELECT topic, partition, next_offset FROM partitions WHERE group_name = %(group)s"
        return {(topic, partition): offset or 0 for topic, partition, offset in self.database.query(sql)}

    def is_drained(self):
        """Whether all that `send` sent has been committed, and all that came of it published."""
        offsets = self.offsets()
        is_read = all(offsets.get(where, 0) >= end for where, end in self.ends.items())
        return is_read and not self.database.query("SELECT 1 FROM deferred LIMIT 1") and not self.waiting()

    def waiting(self):
        """How many messages of each kind the outbox holds."""
        return {kind: depth.rows for kind, depth in outbox.depths(self.database).items() if depth.rows}

    def drain(self, seconds=120):
        self.wait(self.is_drained, seconds)

    def wait(self, condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            logs = "\n".join(f"--- {p.name} ({p.process.poll()})\n{p.output[-3000:]}" for p in self.processes[-4:])
            assert "Traceback" not in logs, logs
            assert time.monotonic() < deadline, f"Gave up waiting.\n{logs}"
            time.sleep(0.1)
        return result

    def published(self, topic):
        """What a read_committed subscriber sees."""
        return [json.loads(value) for value in follow(self.cluster, topic, only_new=False, forever=False) if value]

    def records(self, topic):
        """Likewise, as keys and values."""
        found = follow_records(self.cluster, topic, only_new=False, forever=False)
        return [(record.key(), record.value()) for record in found if record is not None]

    def alarms(self):
        return self.published(self.settings.kafka.alarm_topic)

    def rejects(self):
        return self.published(self.settings.kafka.reject_topic)

    def series(self):
        return {row.name: row for row in Fleet(self.database).page(size=10**6).rows}

    def open_alarms(self):
        return Fleet(self.database).page().open_alarms

    def pipeline(self):
        return read_pipeline(self.database)

    def problems(self):
        return " ".join(self.pipeline().problems)

    def create_topic(self, name, partitions=1, **config):
        settings = {key.replace("_", "."): str(value) for key, value in config.items()}
        self.admin.create_topics([NewTopic(name, partitions, config=settings)])[name].result()

    def incidents(self):
        return {tally.kind: tally for tally in self.pipeline().incidents}


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    return "[" + ", ".join(map(_toml, value)) + "]" if isinstance(value, list | tuple) else json.dumps(value)
