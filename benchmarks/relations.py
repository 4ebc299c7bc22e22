"""Default settings on real equipment whose y depends on x, beside the chart that an engineer would write.

python -m benchmarks.relations FOLDER

FOLDER has the four sets that docs/figures.md names, as CSV files with the columns time, series, y and the regressors.
A loss is put into one series at a time, at about 60 onsets. It is caught by a downward alarm within 500 rows of a step,
or by the end of a 2,000-row ramp. Windows in which the unchanged series has such an alarm count against that share.
"""

import copy
import sys
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from vetowatch import Monitor

LOSSES = {"-10%": (0.1, 1), "-20%": (0.2, 1), "-50%": (0.5, 1), "ramp -10%": (0.1, 2_000), "ramp -20%": (0.2, 2_000)}
ONSETS, STEP_ROWS = 60, 500
CHART_MEMORY, CHART_BINS = 0.02, 10


class Set(NamedTuple):
    warm: int  # rows that do not count
    working: float = np.inf  # above this value of the first regressor, no output is a stop


SETS = {"solar": Set(1_000, 0.1), "wind": Set(8_640, 5), "gas_turbine": Set(7_411), "servers": Set(2_016)}


class Machine:
    def __init__(self, rows, which, rng, onsets):
        self.y, self.x, self.warm = rows["y"].to_numpy(float), rows.iloc[:, 3:].to_numpy(float), which.warm
        self.ts = (pd.to_datetime(rows["time"], utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
        self.is_dead = (self.y <= 0) & (self.x[:, 0] > which.working)
        self.places = (np.arange(onsets) + rng.random(onsets)) / onsets
        self.in_a_stop = np.zeros(len(self.y), bool)
        for first, last in self.stops(1_800):
            self.in_a_stop[first : last + 9] = True

    def stops(self, seconds):
        edges = np.flatnonzero(np.diff(np.r_[0, self.is_dead, 0])).reshape(-1, 2)
        return [(a, b - 1) for a, b in edges if self.ts[b - 1] - self.ts[a] >= seconds]

    def trials(self, losses):
        """Each one's onset, its name, and the changed values."""
        for name in losses:
            share, ramp = LOSSES[name]
            rows = max(ramp, STEP_ROWS)
            for onset in (self.warm + 20 + self.places * max(len(self.y) - rows - self.warm - 20, 40)).astype(int):
                y = self.y[onset : onset + rows]
                yield onset, name, y * (1 - share * np.minimum(np.arange(1, len(y) + 1) / ramp, 1))

    def others(self, alarms):
        return sum(row >= self.warm and not self.in_a_stop[row] for row, _ in alarms)

    def tally(self, clean, changed, outcomes):
        """Alarms are rows and directions."""

        def falls(alarms, first, rows):
            return any(first <= row < first + rows and way == "down" and not self.in_a_stop[row] for row, way in alarms)

        for (onset, name, y), alarms in changed:
            outcomes[name].append(int(falls(alarms, onset, len(y))) - int(falls(clean, onset, len(y))))
        for first, last in self.stops(7_200):
            if first >= self.warm:
                outcomes["outages"].append(any(first <= row < last + 9 and way == "down" for row, way in clean))
        counted = len(self.y) - self.warm
        outcomes["other alarms in 1,000 rows"] += [1_000 * self.others(clean) / counted] * counted


def by_vetowatch(machine, losses):
    def feed(monitor, first, y):
        rows = slice(first, first + len(y))
        return [(alarm.index, alarm.direction) for alarm in monitor.extend(y, machine.x[rows], machine.ts[rows]).alarms]

    monitor, done, clean, changed = Monitor(), 0, [], []
    for trial in sorted(machine.trials(losses), key=lambda trial: trial[0]):
        clean, done = clean + feed(monitor, done, machine.y[done : trial[0]]), trial[0]
        changed.append((trial, feed(copy.copy(monitor), done, trial[2])))
    return clean + feed(monitor, done, machine.y[done:]), changed


class Chart:
    """A curve between quantiles and the noise by expected value, from the rows that do not count, and an EWMA."""

    def __init__(self, machine):
        self.machine, x, known = machine, machine.x, np.flatnonzero(~machine.is_dead[: machine.warm])
        knots = np.quantile(x[known], np.linspace(0, 1, CHART_BINS + 1), axis=0)
        pieces = [
            np.clip(x[:, j], low, high) for j in range(x.shape[1]) for low, high in np.c_[knots[:-1, j], knots[1:, j]]
        ]
        table = np.column_stack([np.ones(len(x)), *pieces])
        self.expected = table @ np.linalg.lstsq(table[known], machine.y[known])[0]
        self.counts = (self.expected > 0.05 * self.expected[known].max()) & ~machine.is_dead
        known = known[self.counts[known]]
        bins = np.array_split(known[self.expected[known].argsort()], CHART_BINS)
        sizes = [1.48 * np.median(np.abs(machine.y - self.expected)[own]) for own in bins]
        self.noise = np.interp(self.expected, [self.expected[own].mean() for own in bins], sizes)

    def path(self, y):
        scores = pd.Series(((y - self.expected[: len(y)]) / self.noise[: len(y)]).clip(-3, 3))
        return scores[self.counts[: len(y)]].ewm(alpha=CHART_MEMORY, adjust=False).mean()

    def alarms(self, path, limit):
        """It alarms again only after it has come back to half its limit."""
        sizes = path.abs()
        is_out = pd.Series(np.where(sizes > limit, 1.0, np.where(sizes < limit / 2, 0.0, np.nan))).ffill().fillna(0)
        rows = path.index[np.flatnonzero(is_out.diff() > 0)]
        return [(row, "down" if path[row] < 0 else "up") for row in rows]


def by_chart(machines, losses, most_alarms):
    """With the lowest limit that raises so few alarms, which only hindsight can know."""
    charts = [(chart, chart.path(chart.machine.y)) for chart in map(Chart, machines)]
    for limit in np.arange(0.2, 3.1, 0.05):
        if sum(chart.machine.others(chart.alarms(path, limit)) for chart, path in charts) <= most_alarms:
            break
    for chart, path in charts:
        machine = chart.machine
        paths = ((trial, chart.path(np.r_[machine.y[: trial[0]], trial[2]])) for trial in machine.trials(losses))
        yield chart.alarms(path, limit), [(trial, chart.alarms(own, limit)) for trial, own in paths]


def machines_of(folder, name):
    fleet, rng = pd.read_csv(next(folder.glob(f"{name}.csv*"))).groupby("series"), np.random.default_rng(0)
    return [Machine(rows, SETS[name], rng, -(-ONSETS // len(fleet))) for _, rows in fleet]


def shares(machines, results):
    outcomes = defaultdict(list)
    for machine, result in zip(machines, results, strict=True):
        machine.tally(*result, outcomes)
    return {name: float(np.mean(values)) for name, values in sorted(outcomes.items())}


def main(folder):
    for name in SETS:
        machines = machines_of(folder, name)
        ours = [by_vetowatch(machine, LOSSES) for machine in machines]
        raised = sum(machine.others(clean) for machine, (clean, _) in zip(machines, ours, strict=True))
        for who, results in (("vetowatch", ours), ("the chart", by_chart(machines, LOSSES, raised))):
            figures = "; ".join(f"{what} {share:.2f}" for what, share in shares(machines, results).items())
            print(f"{name}, {who}: {figures}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
