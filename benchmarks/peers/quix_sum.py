"""Quix Streams keeping a running sum for each key. Prints messages per CPU-second."""

import sys
import tempfile
import time

from quixstreams import Application

bootstrap, topic, total = sys.argv[1], sys.argv[2], int(sys.argv[3])
seen, started = 0, 0.0


def add(value, state):
    global seen, started
    state.set("sum", state.get("sum", 0.0) + value["y"])
    seen += 1
    if seen == 1:
        started = time.process_time()
    elif seen == total:
        print(total / (time.process_time() - started))
        app.stop()


with tempfile.TemporaryDirectory() as folder:
    app = Application(
        bootstrap,
        consumer_group=f"quix-{time.time_ns()}",
        auto_offset_reset="earliest",
        consumer_extra_config={"fetch.queue.backoff.ms": 10},
        state_dir=folder,
        loglevel="ERROR",
    )
    app.dataframe(app.topic(topic)).update(add, stateful=True)
    app.run()
