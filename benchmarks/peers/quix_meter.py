"""What the Quix Streams peers share: the application, and the count of messages per CPU-second."""

import sys
import tempfile
import time

from quixstreams import Application

BOOTSTRAP, TOPIC, TOTAL = sys.argv[1], sys.argv[2], int(sys.argv[3])


class Meter:
    def __init__(self, **options):
        self._folder, self._seen, self._started = tempfile.TemporaryDirectory(), 0, 0.0
        self.app = Application(
            BOOTSTRAP,
            consumer_group=f"quix-{time.time_ns()}",
            auto_offset_reset="earliest",
            consumer_extra_config={"fetch.queue.backoff.ms": 10},
            state_dir=self._folder.name,
            loglevel="ERROR",
            **options,
        )

    def start(self):
        self._started = self._started or time.process_time()

    def count(self, _=None):
        self._seen += 1
        if self._seen == TOTAL:
            print(TOTAL / (time.process_time() - self._started))
            self.app.stop()

    def run(self):
        with self._folder:
            self.app.run()
