"""Quix Streams keeping a running sum for each key. Prints messages per CPU-second."""

from quix_meter import TOPIC, Meter


def add(value, state):
    meter.start()
    state.set("sum", state.get("sum", 0.0) + value["y"])
    meter.count()


meter = Meter()
meter.app.dataframe(meter.app.topic(TOPIC)).update(add, stateful=True)
meter.run()
