"""False alarms and delays beside other detectors, on the same series. About ten minutes."""

import json
import subprocess
import tempfile

import numpy as np

from benchmarks.rig import PEERS, detectors_python
from vetowatch import MonitorConfig
from vetowatch.batch.simulation import Design, draws, simulate
from vetowatch.runtime.arrays import Y

CONFIG = MonitorConfig(alpha=0.05)
CALM, BROKEN = 5_000, 500
CASES = {
    **{noise: (Design(noise=noise), CALM) for noise in ("gaussian", "ar(.5)", "t3")},
    **{f"1σ after {after}": (Design(level=1, after=after), BROKEN) for after in (0, 50, 250, 400)},
}


def series(design, count, seed=0):
    return np.concatenate([rows[:, :, Y] for rows in draws(CONFIG, design, count, seed)])


def cell(case, first_alarms):
    """A false-alarm rate, or a median delay."""
    design, k = CASES[case][0], np.array(first_alarms)
    if not design.level:
        return f"{(k > 0).mean():.3f}"
    return f"{np.median(np.where(k > 0, k - design.after, np.inf)[(k == 0) | (k > design.after)]):g}"


def main():
    ours = {}
    for case, (design, count) in CASES.items():
        [result] = simulate([CONFIG], design, count)
        ours[case] = [alarm.k for alarm in result.alarms] + [0] * (count - len(result.alarms))
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file.name, tuning=series(Design(), CALM, seed=1), **{case: series(*CASES[case]) for case in CASES})
        peers = json.loads(subprocess.check_output([detectors_python(), PEERS / "detectors.py", "compare", file.name]))
    print("| detector | knob |", " | ".join(CASES), "|")
    for name, found in {"vetowatch": {"knob": CONFIG.alpha, **ours}, **peers}.items():
        print(f"| {name} | {found['knob']:.3g} |", " | ".join(cell(case, found[case]) for case in CASES), "|")


if __name__ == "__main__":
    main()
