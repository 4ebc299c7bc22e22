"""Quix Streams counting and summing each service's events by the minute, exactly once. Prints events per CPU-second."""

from datetime import timedelta

from quix_meter import TOPIC, Meter
from quixstreams.dataframe.windows import Count, Sum


def stamp(event, *_):
    meter.start()
    return event["ts"]


meter = Meter(processing_guarantee="exactly-once", commit_interval=1.0)
events = meter.app.dataframe(meter.app.topic(TOPIC, timestamp_extractor=stamp))[["service", "duration_ms"]]
windows = events.group_by("service").update(meter.count).tumbling_window(timedelta(minutes=1), timedelta(hours=1))
windows.agg(requests=Count(), spent=Sum("duration_ms")).final()
meter.run()
