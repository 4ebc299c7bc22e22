"""What the benchmarks share: services, load, meters and the peers' environments."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from tests.services.deployment import Deployment
from tests.services.kafka import VERSION, local_kafka
from tests.services.postgres import local_postgres, new_database
from vetowatch.present.clock import to_iso

POSTGRES = ("shared_buffers=1GB", "max_wal_size=8GB")  # otherwise its defaults: fsync is on
PARTITIONS = 4
ROUNDS = 1_100  # of the usual load: training, a whole horizon, a renewal, and on
_DAY = 96  # rows
RATE = "observations a CPU-second"
PEERS = Path(__file__).parent / "peers"


class Rig:
    def __init__(self, stack):
        self.kafka, self.postgres = stack.enter_context(local_kafka()), stack.enter_context(local_postgres(*POSTGRES))
        self._folder = stack.enter_context(tempfile.TemporaryDirectory())

    @contextmanager
    def deployment(self, **sections):
        """With the product's default settings, unless told otherwise."""
        options = {"partitions": PARTITIONS, "worker": {"checkpoint_seconds": 1.0}, "kafka": {"client": {}}} | sections
        with (
            new_database(self.postgres) as url,
            closing(Deployment(self._folder, self.kafka.bootstrap, url, **options)) as deployment,
        ):
            yield deployment
            if deployment.topic in deployment.settings.kafka.topics:
                deployment.admin.delete_topics([deployment.topic])[deployment.topic].result()

    @contextmanager
    def rereading(self, source, **sections):
        """A new group and database, for what was sent to another deployment."""
        with self.deployment(kafka={"client": {}, "topics": [source.topic]}, **sections) as deployment:
            deployment.ends = source.ends
            yield deployment


@contextmanager
def rig():
    cpu = next(
        (line.split(": ")[1] for line in Path("/proc/cpuinfo").read_text().split("\n") if "model name" in line), "?"
    )
    memory = psutil.virtual_memory().total / 2**30
    print(
        f"{os.cpu_count()} cores of {cpu}, {memory:.0f} GiB; Python {platform.python_version()}; Kafka {VERSION}",
        flush=True,
    )
    with ExitStack() as stack:
        yield Rig(stack)


def report(name, value, unit=""):
    print(f"{name:<62}{value:>14,.{0 if abs(value) >= 100 else 2}f} {unit}", flush=True)


def _heads(*columns):
    return [
        b'{"y":%.4f,"x":{"load":%.4f,"temp":%.4f}' % row for row in zip(*(c.tolist() for c in columns), strict=True)
    ]


class Load:
    """Series that never change: y on two regressors, with an ISO time and a seq, as in docs/messages.md.

    Rows are a quarter of an hour apart, and one series in five has a daily season.
    """

    def __init__(self, deployment, series, shuffled=False):
        self._deployment, self._rng, self.rounds = deployment, np.random.default_rng(0), 0
        self.keys = [b"plant-%d/pump-%d" % divmod(i, 100) for i in range(series)]
        self._shuffled = shuffled
        load, temp, noise = self._rng.normal(size=(3, 500_000))
        y = 12 + 2 * load + temp + noise
        self._heads = _heads(y, load, temp)
        self._by_time = [  # of day
            _heads(y[own] + 6 * np.sin(2 * np.pi * at / _DAY), load[own], temp[own])
            for at, own in enumerate(np.array_split(np.arange(len(y)), _DAY))
        ]
        self._seasonal = set(self.keys[4::5])
        self._producer = deployment.cluster.producer(compression_type="none", linger_ms=20)

    @staticmethod
    def time_of(turn):
        return to_iso(1_760_000_000 + 86_400 // _DAY * turn)

    def messages(self, rounds, per_message=1):
        for _ in range(rounds // per_message):
            numbers = range(self.rounds, self.rounds + per_message)
            tails = [b',"ts":"%s","seq":%d}' % (self.time_of(n).encode(), n) for n in numbers]
            seasons = [self._by_time[n % _DAY] for n in numbers]
            self.rounds += per_message
            if self._shuffled:
                self._rng.shuffle(self.keys)
            for start in range(0, len(self.keys), 1_000):
                keys = self.keys[start : start + 1_000]
                for key, picks in zip(
                    keys, self._rng.integers(len(self._heads), size=(len(keys), per_message)).tolist(), strict=True
                ):
                    pools = seasons if key in self._seasonal else [self._heads] * per_message
                    parts = zip(pools, picks, tails, strict=True)
                    body = b",".join([pool[pick % len(pool)] + tail for pool, pick, tail in parts])
                    yield key, body if per_message == 1 else b"[%s]" % body

    def send(self, rounds, per_message=1):
        """Returns the number of observations."""
        self._deployment.send(self.messages(rounds, per_message), producer=self._producer)
        return rounds * len(self.keys)


class Cost(NamedTuple):
    seconds: float
    worker_cpu: float
    postgres_cpu: float
    wal_bytes: int
    peak_memory: int
    longest_pause: float

    def figures(self, observations):
        return {
            RATE: observations / self.worker_cpu,
            "observations a second": observations / self.seconds,
            "Postgres CPU over the worker's": self.postgres_cpu / self.worker_cpu,
            "peak memory, MB": self.peak_memory / 1e6,
            "longest pause, s": self.longest_pause,
            "WAL bytes an observation": self.wal_bytes / observations,
        }


def database_bytes(deployment):
    return deployment.database.query("SELECT pg_database_size(current_database())")[0][0]


def resident(worker):
    return psutil.Process(worker.process.pid).memory_info().rss / 1e6


def cpu_seconds(pid):
    """Of a process and all its children, ended ones included."""
    process = psutil.Process(pid)
    total = sum(process.cpu_times()[:4])
    for child in process.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            total += sum(child.cpu_times()[:2])
    return total


def work_off(rig, deployment, worker=None, is_done=lambda: True):
    """Let a worker, by default a new one, work off the backlog. Its start-up is not counted."""
    if worker is None:
        worker = deployment.start_worker()
        deployment.wait(lambda: "Took over" in worker.output)
    pids = (worker.process.pid, rig.postgres.child.process.pid)

    def meters():
        [(wal,)] = deployment.database.query("SELECT (pg_current_wal_lsn() - '0/0')::bigint")
        return np.array([time.monotonic(), *map(cpu_seconds, pids), wal])

    before, memory, heard = meters(), 0, len(worker.output)  # it may have warned of the time without a worker
    while not (deployment.is_drained() and is_done()):
        worker.check()
        time.sleep(0.25)
        memory = max(memory, psutil.Process(pids[0]).memory_info().rss)
    assert "WARNING" not in worker.output[heard:], worker.output
    return worker, Cost(*(meters() - before), memory, worker.metric("longest_pause_seconds"))


class Backlog:
    """A topic that is filled once, and read in every lap."""

    def __init__(self, services, stack, series, rounds, per_message=1, shuffled=False, load=Load):
        self._services, self.source = services, stack.enter_context(services.deployment())
        self.topic = self.source.topic
        self.observations = load(self.source, series, shuffled=shuffled).send(rounds, per_message)

    def work_off(self, **sections):
        with self._services.rereading(self.source, **sections) as deployment:
            worker, cost = work_off(self._services, deployment)
            deployment.wait(lambda: worker.metric("observations_total") == self.observations, 10)
            worker.stop()
            stored = database_bytes(deployment) / self.observations
        return cost.figures(self.observations) | {"database bytes an observation": stored}

    def peer_rate(self, interpreter, script, messages):
        arguments = [self.source.settings.kafka.bootstrap, self.topic, str(messages)]
        return float(subprocess.check_output([*interpreter, PEERS / script, *arguments]))


def peer_python(name, *requirements):
    """An interpreter with a peer installed. Peers never share the product's environment."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "vetowatch" / f"peer-{name}"
    if not (home / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([home / "bin/python", "-m", "pip", "install", "--quiet", *requirements], check=True)
        (home / "ready").touch()
    return home / "bin/python"


def detectors_python():
    return peer_python("detectors", "river==0.26.*", "changepoint-online==1.2.*")
