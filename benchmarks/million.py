"""A million series on two workers, with the dashboard open and one worker killed.

It takes 20 minutes, 16 GB of memory and 50 GB of disk.
"""

import shutil
import tempfile
import threading
import time
from contextlib import contextmanager
from itertools import islice

import numpy as np
from playwright.sync_api import expect

from benchmarks.dashboard import view_times
from benchmarks.rig import Load, cpu_seconds, database_bytes, report, resident, rig
from benchmarks.scale import time_takeover
from tests.services.browser import chromium
from vetowatch_store.sql.episodes import list_episodes
from vetowatch_store.sql.fleet import Fleet

SERIES, PARTITIONS, TRAIN = 1_000_000, 16, 100
PACE = 10_000  # observations a second
SHIFTED = b"plant-7/"


def work(services, deployment, workers, title, send):
    assert shutil.disk_usage(tempfile.gettempdir()).free > 15e9, "The disk is nearly full."

    def meters():
        [(wal,)] = deployment.database.query("SELECT (pg_current_wal_lsn() - '0/0')::bigint")
        own = sum(cpu_seconds(worker.process.pid) for worker in workers)
        return np.array([time.monotonic(), own, cpu_seconds(services.postgres.child.process.pid), wal])

    before, observations = meters(), send()
    deployment.drain(1_800)
    seconds, own, postgres, wal = meters() - before
    report(title, seconds, "s")
    report("  observations a CPU-second", observations / own)
    report("  Postgres CPU over the workers'", postgres / own)
    report("  WAL bytes an observation", wal / observations)
    report("  the workers' memory", sum(map(resident, workers)), "MB")
    report("  their longest pause so far", max(worker.metric("longest_pause_seconds") for worker in workers), "s")
    report("  the database", database_bytes(deployment) / 1e9, "GB")


@contextmanager
def flowing(deployment, load):
    """At PACE, and in the end to the end of the round."""
    closing = threading.Event()

    def flow():
        while not closing.is_set():
            stream = load.messages(1)
            for _ in range(0, SERIES, PACE):
                due = time.monotonic() + 1
                deployment.send(islice(stream, PACE))
                closing.wait(due - time.monotonic())

    thread = threading.Thread(target=flow)
    thread.start()
    try:
        yield
    finally:
        closing.set()
        thread.join()


def shift(deployment, load, page):
    """Returns how many observations each series of one plant has had on top."""
    rows, started = [{"y": 100 + t % 3, "x": {"load": 0, "temp": 0}} for t in range(12)], time.monotonic()
    time_now = {"ts": load.time_of(load.rounds - 1)}
    deployment.send((key, [row | time_now for row in rows]) for key in load.keys if key.startswith(SHIFTED))
    expect(page.locator("#episode-rows")).to_contain_text(SHIFTED.decode(), timeout=300_000)
    report("100 series shift: until Chromium shows their episode", time.monotonic() - started, "s")
    return len(rows)


def verify(deployment, load, extra):
    table = Fleet(deployment.database)._table()
    shifted = np.array([name.startswith(SHIFTED.decode()) for name in table.series.names])
    assert len(shifted) == SERIES
    assert np.array_equal(table.pulses["count"], load.rounds + extra * shifted)
    ids = [alarm["id"] for alarm in deployment.alarms()]
    assert len(ids) == len(set(ids)) == deployment.database.query("SELECT count(*) FROM alarms")[0][0]
    print(f"Every series has each of its {load.rounds} observations once, and {len(ids):,} alarms came once each.")
    print([episode.sentence for episode in list_episodes(deployment.database)[0][:3]])


def main():
    with rig() as services, services.deployment(partitions=PARTITIONS, monitor={"train": TRAIN}) as deployment:
        load, workers = Load(deployment, SERIES), [deployment.start_worker() for _ in range(2)]
        deployment.wait(lambda: all("Took over" in worker.output for worker in workers))
        work(services, deployment, workers, "creating and training them", lambda: load.send(TRAIN, per_message=50))
        work(services, deployment, workers, "three rounds, one observation a message", lambda: load.send(3))
        with chromium() as browser, flowing(deployment, load):
            dashboard, page = deployment.start_dashboard(), browser.new_page()
            page.goto(dashboard.url)
            view_times(dashboard, load, 12)
            report("the dashboard's memory", resident(dashboard), "MB")
            print("one worker is killed")
            workers.pop().kill()
            time_takeover(deployment, workers[0])
            report("  the survivor's memory", resident(workers[0]), "MB")
            report("  its longest pause", workers[0].metric("longest_pause_seconds"), "s")
            extra = shift(deployment, load, page)
        deployment.drain(600)
        verify(deployment, load, extra)


if __name__ == "__main__":
    main()
