"""A count and a sum by the minute, of JSON events for 10,000 names that are keyed by id.

python -m benchmarks.rollups speed 3    # laps, by turns with Kafka Streams and Quix Streams
python -m benchmarks.rollups latency    # from the end of a bucket's grace to a subscriber
python -m benchmarks.rollups closing    # what one leaseholder can close and publish
python -m benchmarks.rollups replay     # the memory for a few days of history, and for a month
"""

import json
import sys
import threading
import time
from collections import defaultdict
from contextlib import ExitStack

import numpy as np

from benchmarks.rig import PARTITIONS, Backlog, cpu_seconds, peer_python, report, rig, work_off
from tests.services.kafka import VERSION
from tests.services.maven import jars
from vetowatch_cli.following import follow
from vetowatch_store.sql import outbox, rollups
from vetowatch_worker.rollups.closer import Closer
from vetowatch_worker.service.health import Health
from vetowatch_worker.service.publisher import routes
from vetowatch_worker.service.relay import Relay

NAMES = 10_000
VALUES = {"requests": "count()", "spent": "sum(duration_ms)"}
RATE = "events a CPU-second"
_START = 1_760_000_040


def events(rng, stamps, names=NAMES):
    services, durations = rng.integers(names, size=len(stamps)), rng.lognormal(3, 1, len(stamps))
    form = b'{"id":"%016x","ts":%d,"service":"service-%d","route":"/api/cart","status":200,"duration_ms":%.3f}'
    for row in zip(
        *(own.tolist() for own in (rng.integers(2**62, size=len(stamps)), 1000 * stamps, services, durations)),
        strict=True,
    ):
        yield b"%016x" % row[0], form % row


class EventLoad:
    """A round is `seconds` of event time, with an event for each name on average."""

    seconds = 1

    def __init__(self, deployment, *_, **__):
        self._deployment = deployment

    def send(self, rounds, _):
        producer, rng = (
            self._deployment.cluster.producer(compression_type="none", linger_ms=20),
            np.random.default_rng(0),
        )
        stamps = _START + self.seconds * np.arange(rounds * NAMES) / NAMES
        self._deployment.send(events(rng, stamps), producer=producer)
        return len(stamps)


class SparseLoad(EventLoad):
    seconds = 15


def rolling_up(services, source, **options):
    rollup = {"topic": source.topic, "series": "{service}", "values": VALUES} | options
    return services.deployment(rollups=[rollup])


def ours(services, backlog, rounds):
    """Until the last bucket that the events close has been published and monitored."""
    with rolling_up(services, backlog.source) as deployment:
        deployment.ends, until = backlog.source.ends, _START + (rounds - 31) // 60 * 60
        worker, observations = deployment.start_worker(), len(VALUES) * NAMES * (until - _START) // 60
        deployment.wait(lambda: "Took over" in worker.output)
        _, cost = work_off(services, deployment, worker, lambda: worker.metric("observations_total") >= observations)
        assert worker.metric("rollup_events_total") == backlog.observations
        worker.stop()
    return {
        RATE: backlog.observations / (cost.worker_cpu + cost.postgres_cpu),
        "Postgres' share of that CPU": cost.postgres_cpu / (cost.worker_cpu + cost.postgres_cpu),
        "peak memory, MB": cost.peak_memory / 1e6,
    }


def speed(services, laps=3, rounds=335):
    streams = jars(f"streams-{VERSION}", f"org.apache.kafka:kafka-streams:{VERSION}")
    java = ["java", "-Dorg.slf4j.simpleLogger.defaultLogLevel=error", "-cp", f"{streams}/*"]
    quix, results = [peer_python("quix", "quixstreams==3.28.*")], defaultdict(list)
    with ExitStack() as stack:
        long, short = (Backlog(services, stack, NAMES, own, load=EventLoad) for own in (rounds, 20))
        for _ in range(laps):
            peers = {"Kafka Streams": long.peer_rate(java, "StreamsWindows.java", long.observations)}
            figures = ours(services, long, rounds)
            peers["Quix Streams"] = short.peer_rate(quix, "quix_windows.py", short.observations)
            for title, rate in peers.items():
                figures |= {f"{title}: {RATE}": rate, f"vetowatch over {title}": figures[RATE] / rate}
            for name, value in figures.items():
                results[name].append(value)
    for name, values in results.items():
        report(name, np.median(values), f"({min(values):,.4g} to {max(values):,.4g})")


def latency(services, buckets=12, every=10, grace=2, rate=5_000):
    """One partition gets no records, which is the slower case."""
    with services.deployment() as source, rolling_up(services, source, every=every, grace=grace) as deployment:
        worker, rng, done = deployment.start_worker(), np.random.default_rng(0), threading.Event()
        deployment.wait(worker.is_ready)

        def produce():
            while not done.wait(0.05):
                source.producer.poll(0)
                for key, value in events(rng, np.full(rate // 20, time.time())):
                    source.producer.produce(source.topic, value, key, partition=key[-1] % (PARTITIONS - 1))

        threading.Thread(target=produce, daemon=True).start()
        waits = {}
        for value in filter(None, follow(deployment.cluster, deployment.settings.rollup_outputs[0], False, True)):
            start = json.loads(value)["seq"] / 1000
            if start not in waits and len(waits) > buckets:
                break
            waits[start] = time.time() - (start + every + grace)
        done.set()
    seconds = list(waits.values())[1:]
    report("from the end of grace to a bucket's last value: median", np.median(seconds), "s")
    print("  each, in order:", *(f"{own:.1f}" for own in seconds))


def closing(services, rounds=123):
    """A worker feeds the rollup while this process holds its lease. This process then closes and publishes it all."""
    with ExitStack() as stack:
        backlog = Backlog(services, stack, NAMES, rounds, load=SparseLoad)
        deployment = stack.enter_context(rolling_up(services, backlog.source))
        settings, database, [name] = deployment.settings, deployment.database, deployment.settings.named_rollups
        lease = outbox.Lease(database, f"rollup {rollups.register(database, name).id}", "benchmark", 3_600)
        lease.acquire()
        deployment.ends = backlog.source.ends
        work_off(services, deployment)[0].stop()
        lease.release()
        tools = (type(deployment.cluster)(settings.subscription), database, Health())
        relay = Relay(routes(settings.kafka, settings.rollup_outputs)[-1], *tools, "benchmark")
        closer, postgres = Closer(name, settings, tools, "benchmark", relay.nudge), services.postgres.child.process.pid
        before = time.process_time() + cpu_seconds(postgres)
        relay.start()
        while closer.run() or deployment.waiting():
            time.sleep(0.01)
        used = time.process_time() + cpu_seconds(postgres) - before
        relay.stop()
        report(
            "values closed and published a CPU-second, with Postgres", len(deployment.records(relay.route.topic)) / used
        )


def replay(services, names=10):
    """An event a second."""
    for days in (6, 30):
        with services.deployment() as source, rolling_up(services, source) as deployment:
            source.send(events(np.random.default_rng(0), _START + np.arange(days * 86_400), names))
            deployment.ends, worker = source.ends, deployment.start_worker()
            deployment.wait(lambda worker=worker: "Took over" in worker.output)
            values = len(VALUES) * names * (days * 1_440 - 2)
            _, cost = work_off(
                services, deployment, worker, lambda w=worker, n=values: w.metric("observations_total") > 0.99 * n
            )
            worker.stop()
        report(f"{days} days, in {cost.worker_cpu:.0f} CPU-seconds: peak memory", cost.peak_memory / 1e6, "MB")


if __name__ == "__main__":
    with rig() as services:
        {"speed": speed, "latency": latency, "closing": closing, "replay": replay}[sys.argv[1]](
            services, *map(int, sys.argv[2:])
        )
