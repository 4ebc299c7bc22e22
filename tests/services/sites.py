"""A fleet of five sites, whose series step when told to."""

import time

import numpy as np

SITES, PUMPS = 5, 60
MONITOR = {"train": 100, "horizon": 2_000, "alpha": 1e-6}


class Sites:
    """Its rows are a second apart, and begin a quarter of an hour ago."""

    def __init__(self, age=900.0, pumps=PUMPS):
        self.names = [f"site-{site}/pump-{pump}" for site in range(SITES) for pump in range(pumps)]
        self._rng, self._ts = np.random.default_rng(0), time.time() - age

    def records(self, rows, shifted=(), without=()):
        """Series whose names start with one of `shifted` are 30% up."""
        for _ in range(rows):
            self._ts += 1
            for name, noise in zip(self.names, self._rng.normal(size=len(self.names)).tolist(), strict=True):
                if not name.startswith(without):
                    yield name, {"y": 20 + noise + 6 * name.startswith(shifted), "ts": self._ts}
