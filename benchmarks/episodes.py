"""How often grouping makes its two mistakes, on fleets that the real monitor watches. About two minutes.

Each fleet has sites of 50 series, sampled at different seconds of each minute. Lone series step at random, at the
rate of real metrics' alarms or at ten times that. Events shift part or all of one or two sites at one moment.
"""

from collections import Counter

import numpy as np

from vetowatch import MonitorConfig
from vetowatch.batch.backtest import Backtest

SITE, TRAIN, ROWS, EVENTS = 50, 200, 1_100, 6


class Simulated:
    has_times = True

    def regressors_of(self, series):
        return ()

    def __init__(self, seed, series, lone_rate, size, share):
        rng = np.random.default_rng(seed)
        self.names = [f"site-{i // SITE}/pump-{i % SITE}" for i in range(series)]
        self.y, self.phases = rng.normal(size=(ROWS, series)), rng.uniform(0, 60, series)
        self.events = []  # each a row, and the series that change at it
        sites = rng.permutation(series // SITE)
        for event, own in enumerate(np.array_split(sites[: 3 * EVENTS // 2], EVENTS)):
            members = np.flatnonzero(np.isin(np.arange(series) // SITE, own) & (rng.random(series) < share))
            self.events.append((row := 2 * TRAIN + 110 * event, {self.names[i] for i in members}))
            self.y[row:, members] += size
        for row, lone in np.argwhere(rng.random((ROWS - TRAIN, series)) < lone_rate):
            self.y[TRAIN + row :, lone] += rng.choice([-1, 1]) * rng.uniform(1.5, 6)

    def __iter__(self):
        numbers = np.arange(len(self.names))
        for rows in np.array_split(np.arange(ROWS), 11):
            stamps = 60.0 * rows[:, None] + self.phases
            yield np.tile(numbers, len(rows)), np.c_[stamps.ravel(), self.y[rows].ravel()]


def mistakes(seeds, **fleet):
    """The share of events' alarms that are outside their event's episode, and of other alarms that are not alone."""
    counts = Counter()
    for seed in seeds:
        history = Simulated(seed, **fleet)
        run = Backtest(history, lambda _: MonitorConfig(train=TRAIN, season="none"))
        unrelated = {id(finding): finding for finding in run.findings}
        for row, names in history.events:
            own = {f.series: f for f in run.findings[::-1] if f.series in names and row <= f.alarm.index < row + 100}
            counts["members"] += len(own)
            counts["split"] += len(own) - max(Counter(f.episode for f in own.values()).values(), default=0)
            for finding in own.values():
                del unrelated[id(finding)]
        counts["unrelated"] += len(unrelated)
        counts["merged"] += sum(run.episodes[f.episode - 1][0].series > 1 for f in unrelated.values())
    return counts["split"] / counts["members"], counts["merged"] / counts["unrelated"]


def main():
    print("series | lone alarms in 1,000 rows | step, in sd | of each site | left out | wrongly grouped")
    for series, lone_rate, size, share in (
        (300, 0.00025, 4, 1),
        (300, 0.00025, 1.5, 1),
        (5_000, 0.00025, 4, 1),
        (5_000, 0.00025, 1.5, 1),
        (5_000, 0.00025, 4, 0.2),
        (5_000, 0.0025, 4, 1),
    ):
        split, merged = mistakes(range(6_000 // series), series=series, lone_rate=lone_rate, size=size, share=share)
        print(f"{series:,} | {1_000 * lone_rate:g} | {size} | {share:.0%} | {split:.1%} | {merged:.1%}", flush=True)


if __name__ == "__main__":
    main()
