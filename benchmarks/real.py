"""Default settings on real series: how often they alarm, and which lasting changes they would catch. Five minutes.

python -m benchmarks.real FOLDER [FILE=ZONE ...]

FOLDER has seasonal/ and metrics/, of CSV files with a time, y and any regressors. The series are not shipped;
docs/figures.md names them. Each is monitored from its start. At random rows the monitor is copied, and the copy is
given the next hundred with a change. River's detectors get the same trials, tuned to raise as many alarms as we do.
"""

import copy
import pickle
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.rig import PEERS, detectors_python
from vetowatch import Monitor

ROWS = 100
FACTORS = {"to zero": 0, "doubled": 2, "+30%": 1.3, "-30%": 0.7}
DEVIATIONS = {"+5 sd": 5, "+2 sd": 2}  # of the 500 rows before


class Trials:
    def __init__(self, path, zone):
        table, self.is_seasonal = pd.read_csv(path), path.parent.name == "seasonal"
        self.ts = (pd.to_datetime(table.iloc[:, 0], utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
        self.y, self.x, self.zone = table.iloc[:, 1].to_numpy(float), table.iloc[:, 2:].to_numpy(float), zone
        self.first = int(np.searchsorted(self.ts, self.ts[0] + 28 * 86_400)) if self.is_seasonal else 900  # that counts
        rows = np.arange(self.first, len(self.y) - ROWS)
        self.starts = sorted(
            np.random.default_rng(1).choice(rows, 60 if self.is_seasonal else 12, replace=False).tolist()
        )

    def changes(self, start):
        y = self.y[start : start + ROWS]
        if self.is_seasonal:
            return {name: y * factor for name, factor in FACTORS.items()}
        return {name: y + size * self.y[start - 500 : start].std() for name, size in DEVIATIONS.items()}

    def run(self, outcomes):
        monitor, done, alarms, watched = Monitor(timezone=self.zone), 0, [], []
        for turn, start in enumerate([*self.starts, len(self.y)]):
            result = self._feed(monitor, done, self.y[done:start])
            alarms, watched, done = alarms + result.alarms, [*watched, *(result.k > 0)], start
            if start == len(self.y):
                break
            y, step = self.y[start : start + ROWS], (result.summary.detectable or 0) * (-1) ** turn
            reported = {"the reported step": y + step, "a third of it": y + step / 3} if step else {}
            for name, changed in (self.changes(start) | reported).items():
                raised = self._feed(copy.copy(monitor), start, changed).alarms
                delays = [a.index + 1 - start for a in raised if (a.direction == "up") == (changed.sum() > y.sum())]
                outcomes[name].append(bool(delays))
                outcomes[f"{name}, median delay"] += delays[:1] * (name not in reported)
        outcomes["alarms in 1,000 rows"] += list(1_000 * np.isin(range(self.first, done), [a.index for a in alarms]))
        outcomes["not monitored"] += [not is_watched for is_watched in watched[self.first :]]

    def _feed(self, monitor, start, y):
        return monitor.extend(y, self.x[start : start + len(y)], self.ts[start : start + len(y)])


def main(folder, zones):
    for kind in ("seasonal", "metrics"):
        series = [Trials(path, zones.get(path.name, "UTC")) for path in sorted((folder / kind).glob("*.csv"))]
        if not series:
            continue
        outcomes = defaultdict(list)
        for trials in series:
            trials.run(outcomes)
        print(f"{kind}: {len(series)} series, {len(outcomes['not monitored']):,} rows that count")
        for name, values in outcomes.items():
            if values:
                print(f"  {name}: {(np.median if 'delay' in name else np.mean)(values):.3g}", flush=True)
        cases = [
            (t.y.tolist(), t.first, {at: {name: y.tolist() for name, y in t.changes(at).items()} for at in t.starts})
            for t in series
        ]
        with tempfile.NamedTemporaryFile() as file:
            Path(file.name).write_bytes(pickle.dumps((cases, int(sum(outcomes["alarms in 1,000 rows"]) // 1_000))))
            subprocess.run([detectors_python(), PEERS / "river_trials.py", file.name], check=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), dict(argument.split("=") for argument in sys.argv[2:]))
