"""River's detectors on the trials that benchmarks.real has saved. An alarm in either direction is a catch."""

import copy
import math
import pickle
import statistics
import sys
from collections import defaultdict
from pathlib import Path

from river.drift import ADWIN, PageHinkley

# Each from one knob, of which more means fewer alarms, with the range to tune it in.
DETECTORS = {
    "PageHinkley": (lambda knob: PageHinkley(threshold=math.exp(knob)), 0, 12),
    "ADWIN": (lambda knob: ADWIN(delta=math.exp(-math.exp(knob))), -2, 6.5),
}


def fires(detector, value):
    detector.update(value)
    return detector.drift_detected


def run(make, cases, with_trials):
    """Neither estimates a scale, so each series is standardised by the rows before those that count."""
    alarms, caught = 0, defaultdict(list)
    for y, first, trials in cases:
        mean, sd, detector = statistics.fmean(y[:first]), statistics.pstdev(y[:first]) or 1.0, make()
        for t, value in enumerate(y):
            for name, changed in trials.get(t, {}).items() if with_trials else ():
                twin = copy.deepcopy(detector)
                caught[name].append(any(fires(twin, (own - mean) / sd) for own in changed))
            alarms += fires(detector, (value - mean) / sd) and t >= first
    return alarms, caught


cases, allowed = pickle.loads(Path(sys.argv[1]).read_bytes())
for name, (make, low, high) in DETECTORS.items():
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (middle, high) if run(lambda m=make, k=middle: m(k), cases, False)[0] > allowed else (low, middle)
    alarms, caught = run(lambda m=make, k=high: m(k), cases, True)
    shares = ", ".join(f"{change} {statistics.fmean(hits):.2f}" for change, hits in caught.items())
    print(f"  {name}, with {alarms} alarms to our {allowed}: {shares}", flush=True)
