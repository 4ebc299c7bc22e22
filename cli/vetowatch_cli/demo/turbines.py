"""Simulated wind turbines, for the demo and for the sample that `init` writes."""

import time
from collections.abc import Iterator
from itertools import islice

import numpy as np

from vetowatch.present.clock import to_iso

ROW_SECONDS = 600
_ROWS = 6 * 7 * 144
_FOULING_ROWS, _FOULING_LOSS = 720, 0.12  # at the sample's end
_STOPPED_ROWS = 12


def turbine(rng: np.random.Generator) -> Iterator[tuple[float, float]]:
    """A sound one's power in kW, and the wind in m/s."""
    gust = 0.0
    while True:
        gust = 0.97 * gust + 0.25 * rng.standard_normal()
        wind = max(8 + 3.5 * gust, 0.0)
        ideal = 2_000 * float(np.clip((wind + 0.25 * rng.standard_normal() - 3) / 9, 0, 1)) ** 2
        yield ideal * (1 + 0.03 * rng.standard_normal()), round(wind, 2)


def turbines_csv() -> bytes:
    """The first is sound, the second's blades are fouling, and the third has just stopped."""
    left = np.arange(_ROWS)[::-1]  # rows until the end
    shares = (1.0, 1 - _FOULING_LOSS * np.maximum(1 - left / _FOULING_ROWS, 0), left >= _STOPPED_ROWS)
    times = [to_iso(stamp) for stamp in ((time.time() // ROW_SECONDS - left) * ROW_SECONDS).tolist()]
    lines = ["time,turbine,power,wind\n"]
    for number, share in enumerate(shares, 1):
        power, wind = np.transpose(list(islice(turbine(np.random.default_rng(number)), _ROWS)))
        rows = zip(times, (power * share).tolist(), wind.tolist(), strict=True)
        lines += [f"{at},turbine-{number},{kilowatts:.1f},{speed}\n" for at, kilowatts, speed in rows]
    return "".join(lines).encode()
