"""What each mechanism of the monitor is worth: switch it off, and score real series, shapes and simulations again.

python -m benchmarks.ablation FOLDER [MECHANISM ...]

FOLDER has seasonal/ and metrics/, as for `benchmarks.real`, and relations/, as for `benchmarks.relations`. Each
mechanism runs in a process of its own, since most constants are compiled in. That takes about a minute.
"""

import math
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks import real, relations
from tests.vetowatch.test_shapes import SHAPES
from vetowatch import MonitorConfig, scan
from vetowatch.batch.simulation import Design, simulate
from vetowatch.limits import tuning

NEVER = 1e9
OFF = {  # the values in `tuning` that switch each off
    "nothing": {},
    "veto": {"VETO_SHARE": 1e-12},
    "Page": {"PAGE_LEVEL_SHARES": (1e-100, 1e-100), "PAGE_OTHER_SHARES": (1e-100, 1e-100)},
    "curves": {"RELATION_MOST_REGRESSORS": 0},
    "former baseline": {"FORMER_ROWS": -1},
    "rare faults": {"UNLIKE_PEAKS": math.inf, "FAR_EXCURSION": math.inf},
    "forgetting": {"WILD_RANGES": math.inf, "CALMED": math.inf, "SPOILT_SEASON": math.inf, "ABSURD": math.inf},
    "return to usual": {"RETURN_SHARE": math.inf},
    "drift": {"DRIFT_ERRORS": NEVER},
    "windows": {"STEP_MARGINS": (NEVER,) * 3, "JUMP_MARGIN": NEVER},
    "inflation": {"INFLATION_STEEPNESS": 0.0},
    "idle rows and stops": {"IDLE_SHARE": -1.0},
    "stuck": {"STUCK_MARGIN": NEVER},
    "seasons": {"SEASON_ADVANTAGE": 0.0},
    "extrapolation": {"BEND": 0.0, "CURVE_BEND": 0.0},
    "patience": {"PATIENCE": 0},
}
ZONES = {"victoria_electricity.csv": "Australia/Melbourne"}
SHAPE_RUNS = 8
BEFORE_RENEWAL = 985  # the row of a shift
ALARMS = "alarms in 1,000 rows"


def real_series(folder):
    for kind, caught in (("seasonal", ("+30%", "-30%")), ("metrics", ("+2 sd",))):
        outcomes = defaultdict(list)
        for path in sorted((folder / kind).glob("*.csv")):
            real.Trials(path, ZONES.get(path.name, "UTC")).run(outcomes)
        yield f"{kind} {np.mean([outcomes[name] for name in caught]):.2f} at {np.mean(outcomes[ALARMS]):.2f}"


def machines(folder):
    found = []
    for name in relations.SETS:
        fleet, losses = relations.machines_of(folder / "relations", name), ("-10%", "ramp -10%")
        figures = relations.shares(fleet, [relations.by_vetowatch(machine, losses) for machine in fleet])
        found.append([figures[what] for what in (*losses, f"other {ALARMS}")])
    yield "machines {:.2f}, slowly {:.2f}, at {:.2f}".format(*np.mean(found, axis=0))


def simulations():
    config, late = MonitorConfig(alpha=0.05), Design(level=1, after=250)
    [quiet], [shifted] = simulate([config], Design(), 2_000), simulate([config], late, 200)
    yield f"false alarms {quiet.rate:.3f}, delay {np.median(shifted.delays(late.after)):.0f}"
    y = np.random.default_rng(0).normal(size=(200, 1_300)) + (np.arange(1_300) >= BEFORE_RENEWAL)
    firsts = (next((a.index for a in scan(own).alarms if a.index >= BEFORE_RENEWAL), math.inf) for own in y)
    yield f"delay before a renewal {np.median([*firsts]) + 1 - BEFORE_RENEWAL:.0f}"


def shapes():
    """Those that fail in half their runs or more."""
    lost = []
    for name, shape in SHAPES.items():
        made = (shape.make(np.random.default_rng(seed)) for seed in range(SHAPE_RUNS))
        held = [shape.holds(scan(**(own if isinstance(own, dict) else {"y": own}), **shape.settings)) for own in made]
        lost += [name] * bool(np.mean([*map(bool, held)]) <= 0.5)
    yield f"shapes lost {len(lost)} of {len(SHAPES)}: {', '.join(map(repr, lost[:3]))}"


def without(mechanism, folder):
    vars(tuning).update(OFF[mechanism])
    return "; ".join([*real_series(folder), *machines(folder), *simulations(), *shapes()])


def main(folder, mechanisms):
    for mechanism in mechanisms or OFF:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            print(f"without {mechanism}: {process.submit(without, mechanism, folder).result()}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
