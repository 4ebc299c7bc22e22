"""River's PageHinkley and ADWIN, and FOCuS, on arrays that benchmarks.detectors has saved.

detectors.py speed SERIES.npy    prints PageHinkley's observations per CPU-second
detectors.py compare CASES.npz   prints JSON: for each detector and case, every series' first alarm
"""

import json
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from changepoint_online import Focus, Gaussian
from river.drift import ADWIN, PageHinkley

TRAIN = 500
ALPHA = 0.05


def river_alarm(detector, y):
    """Both learn as they go, so they see the training rows too; alarms among those are not counted."""
    for t, value in enumerate(y):
        detector.update(value)
        if detector.drift_detected and t >= TRAIN:
            return t - TRAIN + 1
    return 0


def focus_statistics(y):
    detector = Focus(Gaussian())
    for t, value in enumerate(y):
        detector.update(value)
        if t >= TRAIN:
            yield detector.statistic()


def focus_alarm(threshold, y):
    return next((k for k, statistic in enumerate(focus_statistics(y), 1) if statistic >= threshold), 0)


# Each has one knob, here so that a higher setting means fewer alarms: its default, and a range to tune in.
DETECTORS = {
    "PageHinkley": (lambda knob, y: river_alarm(PageHinkley(threshold=knob), y), 50, (20, 200)),
    "ADWIN": (lambda knob, y: river_alarm(ADWIN(delta=np.exp(-knob)), y), -np.log(0.002), (0.001, 12)),
    "FOCuS": (focus_alarm, 13, None),  # it has no default; its README's first example uses 13
}


def standardised(series):
    """None of them estimates the scale, so give them what the training rows say."""
    training = series[:, :TRAIN]
    return ((series - training.mean(axis=1, keepdims=True)) / training.std(axis=1, keepdims=True)).tolist()


def tune(name, calm):
    run, _, bounds = DETECTORS[name]
    if bounds is None:
        return float(np.quantile([max(focus_statistics(y)) for y in calm], 1 - ALPHA))
    low, high = bounds
    for _ in range(8):
        middle = (low + high) / 2
        low, high = (middle, high) if np.mean([run(middle, y) > 0 for y in calm]) > ALPHA else (low, middle)
    return high


def evaluate(name, path):
    with np.load(path) as saved:
        cases = {case: standardised(saved[case]) for case in saved}
    run, default, _ = DETECTORS[name]
    knobs = {"default": default, "tuned": tune(name, cases.pop("tuning"))}
    return {
        f"{name}, {label}": {"knob": knob, **{case: [run(knob, y) for y in series] for case, series in cases.items()}}
        for label, knob in knobs.items()
    }


def speed(path):
    y, detector = np.load(path).tolist(), PageHinkley()
    started = time.process_time()
    for value in y:
        detector.update(value)
        _ = detector.drift_detected
    return len(y) / (time.process_time() - started)


if __name__ == "__main__":
    task, path = sys.argv[1:]
    if task == "speed":
        print(speed(path))
    else:
        with ProcessPoolExecutor() as pool:
            results = pool.map(evaluate, reversed(DETECTORS), [path] * len(DETECTORS))
            print(json.dumps({name: found for result in results for name, found in result.items()}))
