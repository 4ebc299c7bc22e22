"""Speed without services: scan, update, calibration, --help, and a backtest of ten million rows."""

import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.rig import PEERS, detectors_python, report
from vetowatch import Monitor, MonitorConfig, scan
from vetowatch.limits.plan import plan_for
from vetowatch_cli.files.options import ReadOptions
from vetowatch_cli.files.reader import read_table

COMMAND = Path(sys.executable).with_name("vetowatch")


def seconds(action, clock=time.perf_counter):
    started = clock()
    action()
    return clock() - started


def scanning(folder):
    y = np.random.default_rng(0).normal(size=2_000_000)
    np.save(folder / "y.npy", y)
    command = [detectors_python(), PEERS / "detectors.py", "speed", folder / "y.npy"]
    ts = 1.76e9 + 60 * np.arange(len(y))
    first, laps = list(zip(y[:300_000].tolist(), ts.tolist(), strict=False)), []

    def one_at_a_time():
        monitor = Monitor()
        for value, time_ in first:
            monitor.update(value, None, time_)

    for _ in range(7):  # by turns, since a shared machine's speed drifts
        scan(y)  # untimed, so that the next finds its memory at hand, as River's does
        whole, single = (seconds(run, time.process_time) for run in (lambda: scan(y, ts=ts), one_at_a_time))
        laps.append((len(y) / whole, len(first) / single, float(subprocess.check_output(command))))
    ours, updates, river = np.array(laps).T
    report("scan, observations per CPU-second", np.median(ours))
    report("River's PageHinkley", np.median(river))
    for name, ratios in (("scan", ours / river), ("Monitor.update", updates / river)):
        report(f"  {name} over that", np.median(ratios), f"({ratios.min():.2f} to {ratios.max():.2f})")


def calibrating():
    configs = [
        MonitorConfig(alpha=alpha, train=train, horizon=horizon, trim=trim)
        for alpha in (0.25, 0.003, 1e-6)
        for train, horizon, trim in ((50, 50, "loglog"), (500, 10**6, "loglog"), (10**5, 10**6, "auto"))
    ]
    report(
        "calibration, slowest of nine new configurations",
        max(seconds(lambda c=c: plan_for(c, 2)) for c in configs),
        "s",
    )


def write_history(path, rows):
    """A thousand series with ISO times, newest first, so that the reader has to turn the rows round."""
    rng, names = np.random.default_rng(0), pa.array([f"pump-{i}" for i in range(1_000)])
    table = {
        "ts": (1_760_000_000 - np.arange(rows) // 1_000).astype("M8[s]"),
        "series": names.take(np.arange(rows) % 1_000),
        "y": rng.normal(size=rows).round(4),
        "load": rng.normal(size=rows).round(4),
    }
    csv.write_csv(pa.table(table), path, csv.WriteOptions(quoting_style="none"))


def bare_parse(path):
    """CPU seconds, with threads or without, whichever is less."""
    ways = (csv.ReadOptions(use_threads=threads) for threads in (True, False))
    return min(seconds(lambda way=way: csv.read_csv(path, way), time.process_time) for way in ways)


def read_through(path):
    with read_table(path, ReadOptions(x=("load",))) as table:
        deque(table, maxlen=0)


def backtesting(folder, rows):
    path = folder / "long.csv"
    write_history(path, rows)
    # By a small parent of its own: a forked child would inherit this process's peak.
    probe = (
        "import os, sys; used = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0);"
        "print(used[2].ru_utime + used[2].ru_stime, used[2].ru_maxrss); sys.exit(used[1] > 0)"
    )
    command = [sys.executable, "-c", probe, COMMAND, "backtest", path, "--x", "load"]
    laps = []
    for _ in range(3):  # by turns, since a shared machine's speed drifts
        bare = bare_parse(path)
        reader = seconds(lambda: read_through(path), time.process_time)
        whole, peak = map(float, subprocess.check_output(command, stderr=subprocess.DEVNULL).split()[-2:])
        laps.append((bare, reader, whole, peak))
    bare, reader, whole, peak = np.array(laps).T
    report(f"backtest of {rows:,} rows", np.median(whole), "CPU s")
    report("  peak memory", peak.max() / 1e3, "MB")
    report("  Arrow's bare parse", np.median(bare), "CPU s")
    for name, ratios in (("backtest", whole / bare), ("the reader alone", reader / bare)):
        report(f"  {name} over that", np.median(ratios), f"({ratios.min():.2f} to {ratios.max():.2f})")


def main():
    helps = [seconds(lambda: subprocess.check_output([COMMAND, "--help"])) for _ in range(9)]
    report("vetowatch --help, median", np.median(helps), "s")
    calibrating()
    with tempfile.TemporaryDirectory() as folder:
        scanning(Path(folder))
        for rows in (1_000_000, 10_000_000):
            backtesting(Path(folder), rows)


if __name__ == "__main__":
    main()
