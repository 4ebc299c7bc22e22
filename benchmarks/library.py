"""Speed without services: scan, calibration, --help, and a backtest of ten million rows. About three minutes."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.rig import PEERS, detectors_python, report
from vetowatch import MonitorConfig, scan
from vetowatch.plan import plan_for

COMMAND = Path(sys.executable).with_name("vetowatch")


def seconds(action, clock=time.perf_counter):
    started = clock()
    action()
    return clock() - started


def scanning(folder):
    y = np.random.default_rng(0).normal(size=2_000_000)
    np.save(folder / "y.npy", y)
    command = [detectors_python(), PEERS / "detectors.py", "speed", folder / "y.npy"]
    laps = []
    for _ in range(11):  # by turns, since a shared machine's speed drifts
        scan(y)  # untimed, so that the next finds its memory at hand, as River's does
        laps.append((len(y) / seconds(lambda: scan(y), time.process_time), float(subprocess.check_output(command))))
    ours, river = np.array(laps).T
    report("scan, observations per CPU-second", np.median(ours))
    report("River's PageHinkley", np.median(river))
    report("  scan over that", np.median(ours / river), f"({min(ours / river):.2f} to {max(ours / river):.2f})")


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


def backtesting(folder, rows):
    """Newest first, so that the reader has to turn the rows round."""
    rng = np.random.default_rng(0)
    with (folder / "long.csv").open("w") as file:
        file.write("ts,series,y,load\n")
        for t in reversed(range(rows // 1_000)):
            pairs = enumerate(rng.normal(size=(1_000, 2)).tolist())
            file.writelines(f"{1_760_000_000 + t},pump-{i},{y:.4f},{x:.4f}\n" for i, (y, x) in pairs)
    # By a small parent of its own: a forked child would inherit this process's peak.
    probe = "import os, sys; print(os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[2].ru_maxrss)"
    started = time.perf_counter()
    command = [sys.executable, "-c", probe, COMMAND, "backtest", folder / "long.csv", "--x", "load"]
    peak = int(subprocess.check_output(command, stderr=subprocess.DEVNULL).split()[-1])
    report(f"backtest of {rows:,} rows", time.perf_counter() - started, "s")
    report("  peak memory", peak / 1e3, "MB")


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
