"""The ceiling: consume and do nothing. Prints messages per CPU-second."""

import sys
import time

from confluent_kafka import Consumer

bootstrap, topic, total = sys.argv[1], sys.argv[2], int(sys.argv[3])
options = {"auto.offset.reset": "earliest", "enable.auto.commit": False, "fetch.queue.backoff.ms": 10}
consumer = Consumer({"bootstrap.servers": bootstrap, "group.id": f"bare-{time.time_ns()}", **options})
consumer.subscribe([topic])
first = 0
while not first:
    first = len(consumer.consume(10_000, 0.05))
started, seen = time.process_time(), first
while seen < total:
    seen += len(consumer.consume(10_000, 0.05))
print((seen - first) / (time.process_time() - started))
consumer.close()
