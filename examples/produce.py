"""Send a pump's readings. After 700 of them it starts to draw more power for the same load.

python examples/produce.py 127.0.0.1:9092 observations
"""

import json
import random
import sys
import time

from confluent_kafka import Producer

bootstrap, topic = sys.argv[1:]
failures = []
# A key must always go to the same partition, and murmur2 is what Java's producers use.
producer = Producer({"bootstrap.servers": bootstrap, "enable.idempotence": True, "partitioner": "murmur2_random"})

rng, start = random.Random(0), int(time.time()) - 800
for t in range(800):
    load = rng.uniform(0.4, 0.9)
    power = 20 + 15 * load + rng.gauss(0, 0.5) + (2 if t >= 700 else 0)
    observation = {"y": power, "x": {"load": load}, "ts": start + t}
    producer.produce(
        topic, json.dumps(observation), "plant-7/pump-2", on_delivery=lambda error, _: failures.append(error)
    )

if producer.flush(30) or any(failures):
    sys.exit(f"Not everything was delivered. Is there a topic {topic} at {bootstrap}?")
