"""Raw requests for a rollup, keyed by id, and the verdict on its buckets from a group-by in pandas."""

import base64
import json
import math
import time

import numpy as np
import pandas as pd

from vetowatch.present.clock import to_iso

EVERY, STEP = 60, 10  # seconds of event time, in a bucket and in one `send`
ROLLUP = {
    "series": "rolled/{service}",
    "every": "1m",
    "grace": "30s",
    "where": "route != '/health'",
    "values": {"requests": "count()", "spent": "sum(ms)", "p95": "p95(ms)", "errors": "share(status >= 500)"},
    "x": {"p95": ["requests"]},
}


class Requests:
    """Their times start a year ago, and are up to one step out of order."""

    def __init__(self, deployment, seed=0, partitions=3):
        self._deployment, self._rng, self.sent = deployment, np.random.default_rng(seed), []
        self.topic, self.time, self.late = f"{deployment.name}.requests", (time.time() // EVERY - 525_600) * EVERY, 0
        # Their series stay in training, so that the alarm topic holds only those of other workloads.
        deployment.configure(rollups=[{"topic": self.topic, **ROLLUP}], series=[{"match": "rolled/*", "train": 10**4}])
        deployment.cluster.ensure([self.topic], partitions)
        self.output = deployment.settings.rollup_outputs[0]

    def send(self, steps=1, services=("cart", "search", "pay"), **options):
        rng, first = self._rng, len(self.sent)
        for _ in range(steps):
            for service in [*services, *rng.choice(services, 20).tolist()]:
                event = {"id": len(self.sent), "ts": self.time + STEP * rng.random(), "service": service}
                event |= {
                    "route": "/health" if rng.random() < 0.1 else "/",
                    "status": 503 if rng.random() < 0.2 else 200,
                }
                self.sent.append(event | {"ms": rng.lognormal(3, 1)})
            self.time += STEP
        self._deployment.send(((str(event["id"]), event) for event in self.sent[first:]), self.topic, **options)

    def published(self):
        """(series, observation), in order."""
        return [(key.decode(), json.loads(value)) for key, value in self._deployment.records(self.output)]

    def finish(self):
        """A health check long after the last request closes every bucket. Waits until they are out."""
        end = math.ceil(self.time / EVERY) * EVERY
        self.time = end + 2 * EVERY
        self._deployment.send([(None, {"ts": self.time, "route": "/health"})], self.topic)
        self._deployment.wait(lambda: any((own.closed or 0) >= end for own in self._deployment.pipeline().rollups))
        self._deployment.drain()
        return end

    def verify(self):
        """Each bucket came once, in order, with every request that was not rejected as late. Returns how many."""
        end, published = self.finish(), self.published()
        rejects = [reject for reject in self._deployment.rejects() if reject["topic"] == self.topic]
        assert {reject["reason"] for reject in rejects} <= {"late"}
        late = [json.loads(base64.b64decode(reject["value"]))["id"] for reject in rejects]
        self.late = len(late)
        assert len(set(late)) == len(late) <= 0.02 * len(self.sent)
        table = pd.DataFrame(self.sent).drop(late).query("route != '/health'")
        expected = {}
        for (service, start), rows in table.groupby(["service", table.ts // EVERY * EVERY]):
            values = {"requests": len(rows), "spent": math.fsum(rows.ms), "errors": (rows.status >= 500).mean()}
            values["p95"] = rows.ms.quantile(0.95)
            expected |= {(f"rolled/{service}/{name}", to_iso(start)): y for name, y in values.items()}
        seen = {}
        for series, observation in published:
            assert observation["seq"] > seen.get(series, 0), f"{series} got {observation['ts']} twice, or out of order"
            seen[series] = observation["seq"]
            y = expected.pop((series, observation["ts"]), None)
            if y is None:
                assert (series.rpartition("/")[2], observation["y"]) == ("requests", 0), (series, observation)
            elif series.endswith("p95"):
                assert math.isclose(observation["y"], y, rel_tol=0.01), (series, observation, y)
            else:
                assert observation["y"] == y, (series, observation, y)
        assert not expected, f"{len(expected)} values up to {to_iso(end)} never came, such as {min(expected)}"
        return len(published)
