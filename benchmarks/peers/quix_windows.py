"""Quix Streams counting and summing each service's events by the minute, exactly once. Prints events per CPU-second."""

import sys
import tempfile
import time
from datetime import timedelta

from quixstreams import Application
from quixstreams.dataframe.windows import Count, Sum

bootstrap, topic, total = sys.argv[1], sys.argv[2], int(sys.argv[3])
seen, started = 0, 0.0


def stamp(event, *_):
    global started
    started = started or time.process_time()
    return event["ts"]


def note(_):
    global seen
    seen += 1
    if seen == total:
        print(total / (time.process_time() - started))
        app.stop()


with tempfile.TemporaryDirectory() as folder:
    app = Application(
        bootstrap,
        consumer_group=f"quix-{time.time_ns()}",
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=1.0,
        consumer_extra_config={"fetch.queue.backoff.ms": 10},
        state_dir=folder,
        loglevel="ERROR",
    )
    events = app.dataframe(app.topic(topic, timestamp_extractor=stamp))[["service", "duration_ms"]]
    windows = events.group_by("service").update(note).tumbling_window(timedelta(minutes=1), timedelta(hours=1))
    windows.agg(requests=Count(), spent=Sum("duration_ms")).final()
    app.run()
