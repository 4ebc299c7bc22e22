"""Compile and calibrate before joining the group, where the wait would look like a stall."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from vetowatch import scan
from vetowatch.limits.plan import plan_for
from vetowatch.rollups.peers import Members, compare
from vetowatch_store.changes import Claim
from vetowatch_store.settings import InputSettings, Settings
from vetowatch_worker.shard.intake import Intake
from vetowatch_worker.shard.shard import Shard
from vetowatch_worker.wire.observations import RecordDecoder, parse_json


@dataclass
class _Rehearsed:
    name: bytes

    def key(self) -> bytes:
        return self.name

    def value(self) -> bytes:
        return b'{"y": 0}'

    def headers(self) -> None:
        return None

    def offset(self) -> int:
        return 0

    def timestamp(self) -> tuple[int, int]:
        return 0, 0


def warm_up_or_exit(settings: Settings, stop: threading.Event) -> None:
    """For a process that holds nothing yet. The compiler cannot be interrupted, so `stop` ends the process."""
    with ThreadPoolExecutor(1) as pool:
        warming = pool.submit(warm_up, settings)
        while wait([warming], 0.05).not_done:
            if stop.is_set():
                os._exit(0)
    warming.result()


def warm_up(settings: Settings) -> None:
    """Rehearse on a shard that is then thrown away."""
    small = Settings(monitor={"train": 10, "method": "paper", "weights": [0.25]})
    shard, decoder = Shard(Claim(0, "", 0, 0, None, 0, 1, 0), small), RecordDecoder(InputSettings(""), parse_json)
    for count in (1, 25):  # Numba compiles anew for arrays of one element, which it finds contiguous
        Intake(shard, decoder, [_Rehearsed(b"%d" % count)] * count).run()
        shard.checkpoint()
    if any(source.format == "json" and not source.is_keyed for source in settings.inputs):
        Intake(shard, RecordDecoder(InputSettings("", series="{key}"), parse_json), [_Rehearsed(b"1")] * 2).run()
        shard.apply()
    shard.reset(1)
    step = np.random.default_rng(0).normal(size=150) + 50 * (np.arange(150) // 20 == 4)
    scan(step, train=60, weights=[0.25])  # with an alarm and its recovery
    scan(50 + step, train=60, weights=[0.25], transform="log")
    x = np.random.default_rng(0).uniform(-1, 1, 400).clip(0)
    scan(x**2 * (50 + step.repeat(3)[:400] / 9), x, train=150, weights=[0.25])  # a curve with idle rows
    if any(rollup.peers for rollup in settings.rollups):
        compare(Members(), ["a"], {}, np.zeros((1, 1, 1)))
    for pattern in settings.patterns:
        plan_for(pattern.monitor, 0)  # the costly part does not depend on the number of regressors
