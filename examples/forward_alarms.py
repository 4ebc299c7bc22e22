"""Forward each alarm that is not silenced to a webhook, once.

    python examples/forward_alarms.py 127.0.0.1:9092 alarms http://127.0.0.1:8000/hook forwarded.db

A crash between posting an alarm and noting its id posts it again, so the id also goes along as the
Idempotency-Key header.
"""

import json
import sqlite3
import sys
import time
import urllib.request
from contextlib import closing, suppress

from confluent_kafka import Consumer


def post(url, alarm):
    headers = {"Content-Type": "application/json", "Idempotency-Key": alarm["id"]}
    while True:
        try:
            return urllib.request.urlopen(
                urllib.request.Request(url, json.dumps(alarm).encode(), headers), timeout=10
            ).close()
        except OSError as error:
            print(f"The webhook failed ({error}). Trying again.", file=sys.stderr)
            time.sleep(2)


bootstrap, topic, url, database = sys.argv[1:]
consumer = Consumer(
    {
        "bootstrap.servers": bootstrap,
        "group.id": f"{topic}.webhook",
        "isolation.level": "read_committed",  # or alarms of aborted transactions would show, as repeats
        "auto.offset.reset": "earliest",
        "enable.auto.offset.store": False,
    }
)
consumer.subscribe([topic])
forwarded = sqlite3.connect(database, isolation_level=None)
forwarded.execute("CREATE TABLE IF NOT EXISTS alarms (id TEXT PRIMARY KEY)")

with closing(consumer), suppress(KeyboardInterrupt):
    while True:
        if (message := consumer.poll(1)) is None:
            continue
        if message.error():
            print(message.error().str(), file=sys.stderr)
            continue
        alarm = json.loads(message.value())
        repeated = forwarded.execute("SELECT 1 FROM alarms WHERE id = ?", [alarm["id"]]).fetchone()
        if not (repeated or alarm["silenced"]):
            post(url, alarm)
            forwarded.execute("INSERT INTO alarms VALUES (?)", [alarm["id"]])
        consumer.store_offsets(message)
