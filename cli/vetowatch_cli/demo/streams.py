"""What the demo sends: real road casualties, and simulations of a fleet, a turbine, a shop and raw requests."""

import csv
from collections.abc import Iterator
from importlib.resources import files
from itertools import chain, islice, repeat
from typing import Any

import numpy as np

from vetowatch_cli.demo.turbines import ROW_SECONDS, turbine

Message = tuple[str, Any]  # a series, and the value to send

TICK_SECONDS = 0.5
_PER_TICK = 2  # observations of each simulated series
_PUMPS = 200
_TRAINING = 200
_BACKLOG = 330  # observations that each starts with, so that there are paths to look at
_BREAK_EVERY = 8  # ticks
_EVENT_EVERY, _EVENT_AT, _EVENT_LASTS = 600, 30, 50  # two plants lose power together, and one recovers
_PLANT = 25  # pumps
_SLOW_EVERY, _SLOW_AT, _SLOW_LASTS = 1_200, 290, 150  # minutes of requests
_PAST_MINUTES = 250
_TURBINE_PAST, _FOULING_AT, _FOULING_LASTS, _FOULING_EVERY = 3_000, 2_900, 2_000, 4_000  # rows
_WEEK = 336  # half hours

SETTINGS = f"""
[monitor]
train = {_TRAINING}
horizon = 600
alpha = 0.001
watch = ["level", "slopes", "variance"]

[[rollups]]
topic = "requests"
series = "simulated/api/{{service}}"
every = "1m"
values = {{ p95 = "p95(duration_ms)", requests = "count()" }}
x = {{ p95 = ["requests"] }}

[[series]]
match = "simulated/api/*"
watch = ["level"]

[[series]]
match = "simulated/shop/*"
train = 500
watch = ["level"]

[[series]]
match = "simulated/wind/*"
train = 500
watch = ["level"]

[[series]]
match = "seatbelts/*"
method = "paper"
transform = "log"
watch = ["level"]
train = 87
horizon = 23
lags = [1, 12]
alpha = 0.05
on_alarm = "hold"
stale_seconds = 1e9
"""


def seat_belts() -> Iterator[list[Message]]:
    """UK casualties by month (Harvey and Durbin 1986). Front belts became compulsory in 1983-02.

    The first tick has the months that train; each later one, a month.
    """
    rows = csv.DictReader((files("vetowatch_cli") / "samples" / "seatbelts.csv").read_text().splitlines())
    history = [row for row in rows if row["date"] >= "1974-11"]
    for months in (history[:99], *([row] for row in history[99:])):
        yield [
            (f"seatbelts/{name}", [{"y": float(row[name]), "ts": row["date"]} for row in months])
            for name in ("drivers", "front", "rear")
        ]


def simulated_fleet(start: float) -> Iterator[list[Message]]:
    """Pumps whose power follows load and temperature, until one breaks. The first tick has their past."""
    rng = np.random.default_rng(0)
    names = [f"simulated/plant-{1 + i // _PLANT}/pump-{1 + i % _PLANT:02}" for i in range(_PUMPS)]
    level, slope, noise = (
        rng.uniform(20, 60, _PUMPS),
        rng.uniform(15, 25, _PUMPS),
        rng.uniform(0.6, 1.2, _PUMPS),
    )
    drift, load, silent_until = np.zeros(_PUMPS), np.zeros(_PUMPS), np.zeros(_PUMPS)
    step, sent = TICK_SECONDS / _PER_TICK, 0
    for tick in range(2**62):
        batches: list[list[dict[str, Any]]] = [[] for _ in names]
        for _ in range(_PER_TICK if tick else _BACKLOG):
            load = 0.9 * load + rng.normal(0, 0.035, _PUMPS)
            temp = rng.normal(21, 1.5, _PUMPS)
            level += drift
            drift *= 0.99
            power = level + slope * load + 0.3 * (temp - 21) + noise * rng.standard_normal(_PUMPS)
            ts, sent = start + (sent + 1 - _BACKLOG) * step, sent + 1
            for batch, (y, *x) in zip(batches, np.c_[power, 0.6 + load, temp].round(3).tolist(), strict=True):
                batch.append({"y": y, "x": {"load": x[0], "temp": x[1]}, "ts": round(ts, 3), "seq": sent})
        messages: list[Message] = [(names[i], batches[i]) for i in np.flatnonzero(silent_until <= tick)]

        plants = 1 + np.arange(_PUMPS) // _PLANT
        if tick % _EVENT_EVERY == _EVENT_AT:
            lost = 0.2 * level
            level -= lost * np.isin(plants, (2, 4))
        if tick % _EVENT_EVERY == _EVENT_AT + _EVENT_LASTS:
            level += lost * (plants == 2)
        if tick % _BREAK_EVERY == _BREAK_EVERY // 2:
            pump, sign = rng.choice(np.flatnonzero(~np.isin(plants, (2, 4)))), rng.choice([-1, 1])
            match tick // _BREAK_EVERY % 6:
                case 0:
                    level[pump] += sign * 3 * noise[pump]
                case 1:
                    slope[pump] += sign * 20 * noise[pump]
                case 2:
                    noise[pump] *= 2.5
                case 3:
                    drift[pump] = sign * 0.04 * noise[pump]
                case 4:
                    silent_until[pump] = tick + 600
                case _:
                    messages.append((names[pump], {"y": "sensor offline"}))
        yield messages


def shop_traffic() -> Iterator[list[Message]]:
    """Half-hourly counts with daily and weekly seasons, played fast. The first tick has five weeks.

    Every four weeks, checkouts fail for a day and recover, and searches rise, rise again and fall back.
    """
    rng, monday, row = np.random.default_rng(0), 1_578_268_800, 0
    while True:
        t = np.arange(row, row := row + (_PER_TICK if row else 5 * _WEEK))
        usual = 400 * (1 - 0.7 * np.cos(2 * np.pi * t / 48)) * np.where(t % _WEEK >= 240, 0.6, 1)
        since = np.where(t < 5 * _WEEK, -1, (t - 5 * _WEEK) % (4 * _WEEK))
        factors = {
            "visits": 1.0,
            "checkouts": np.where((since >= 20) & (since < 68), 0.02, 0.2),
            "searches": 1 + 0.5 * ((since >= 30) & (since < 400)) + 1.5 * ((since >= 110) & (since < 400)),
        }
        stamps, counts = (monday + 1_800 * t).tolist(), {n: rng.poisson(usual * f).tolist() for n, f in factors.items()}
        yield [
            (f"simulated/shop/{name}", [{"y": y, "ts": ts} for y, ts in zip(own, stamps, strict=True)])
            for name, own in counts.items()
        ]


def wind_turbine() -> Iterator[list[Message]]:
    """Power against wind every ten minutes, played fast. The first tick has three weeks.

    Its blades foul slowly, until it gives a fifth less. They are then cleaned, and after a while it begins again.
    """
    start, rows = 1_578_268_800, enumerate(turbine(np.random.default_rng(0)))
    for count in chain([_TURBINE_PAST], repeat(_PER_TICK)):
        batch = []
        for t, (power, wind) in islice(rows, count):
            since = (t - _FOULING_AT) % _FOULING_EVERY if t >= _FOULING_AT else 0
            loss = 0.2 * since / _FOULING_LASTS if since < _FOULING_LASTS else 0.0
            batch.append({"y": round(power * (1 - loss), 1), "x": {"wind": wind}, "ts": start + ROW_SECONDS * t})
        yield [("simulated/wind/turbine", batch)]


def raw_requests() -> Iterator[list[Message]]:
    """Requests to two services, keyed by id and played fast. Both are slower when busy. The first tick has their past.

    Soon, checkout is slower by half for the same traffic.
    """
    rng, start, minute = np.random.default_rng(0), 1_578_268_800, 0
    while True:
        messages: list[Message] = []
        for now in range(minute, minute := minute + (_PER_TICK if minute else _PAST_MINUTES)):
            is_slow = 0 <= now % _SLOW_EVERY - _SLOW_AT < _SLOW_LASTS
            for service, factor in (("checkout", 1.5 if is_slow else 1.0), ("search", 1.0)):
                count = int(rng.integers(20, 60))
                durations = factor * (60 + 2 * count) * rng.lognormal(0, 0.2, count)
                for ts, duration in np.c_[start + 60 * (now + rng.random(count)), durations].round(3).tolist():
                    messages.append((rng.bytes(8).hex(), {"ts": ts, "service": service, "duration_ms": duration}))
        yield sorted(messages, key=lambda message: message[1]["ts"])
