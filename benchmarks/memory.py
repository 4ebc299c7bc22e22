"""What a series costs in memory, and how odd names slow a shard. It needs no services, and takes a minute."""

import gc
import time
import tracemalloc
import uuid

import numpy as np

from benchmarks.rig import report
from tests.services.owner import Record
from vetowatch_store.changes import Claim
from vetowatch_store.settings import InputSettings, Settings
from vetowatch_worker.shard.intake import Intake
from vetowatch_worker.shard.shard import Shard
from vetowatch_worker.shard.warm import warm_up
from vetowatch_worker.wire.observations import RecordDecoder, parse_json

SERIES, RUN = 4_000, 2_000
DECODER = RecordDecoder(InputSettings(""), parse_json)


def new_shard():
    return Shard(Claim(0, "", 0, 0, None, 0, 1, 0), Settings())


def seconds_to_take(shard, records):
    """CPU time, up to the checkpoint that would be committed."""
    started = time.process_time()
    for first in range(0, len(records), RUN):
        Intake(shard, DECODER, records[first : first + RUN]).run()
        shard.apply()
    shard.checkpoint()
    return time.process_time() - started


def bytes_each(rows, width):
    value, shard = {"y": 1.5, "x": [2.5] * width}, new_shard()
    records = [Record(f"api/{uuid.uuid4()}/ms", value, offset) for offset in range(SERIES)]
    tracemalloc.start()
    for _ in range(rows):
        seconds_to_take(shard, records)
    gc.collect()
    taken = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return taken / SERIES


def rounds(regressor, count=10):
    values = np.random.default_rng(0).normal(size=(count * SERIES, 2)).round(4).tolist()
    return [
        Record(f"pump/{at % SERIES}", {"y": y, "x": {regressor.format(at % SERIES): x}}, at)
        for at, (y, x) in enumerate(values)
    ]


def main():
    warm_up(Settings())
    gc.freeze()
    gc.set_threshold(200_000)  # as in the worker
    for rows, width in ((1, 0), (8, 2), (16, 0), (40, 2)):
        report(f"a series with {rows} rows and {width} regressors", bytes_each(rows, width), "bytes")
    loads = [(new_shard(), rounds(regressor)) for regressor in ("load", "load-{}")]
    laps = np.array([[seconds_to_take(*load) for load in loads] for _ in range(8)])[2:]  # once all have monitors
    report("a row, with one name for all regressors", 1e6 * np.median(laps[:, 0]) / len(loads[0][1]), "µs")
    report("with a name for each series, over that", np.median(laps[:, 1] / laps[:, 0]))


if __name__ == "__main__":
    main()
