"""How the worker is doing, for logs, Prometheus and probes."""

import threading
import time
from collections import Counter as Tally
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

from vetowatch import ConfigError
from vetowatch_store.changes import Checkpoint, Incident, Where
from vetowatch_store.formats import STATES
from vetowatch_store.limits import Reason
from vetowatch_worker.service.logs import Digest, log

_STUCK_SECONDS = 300  # as long as Kafka would allow a takeover


class Health:
    def __init__(self) -> None:
        self.problems: dict[str, str] = {}  # by source
        self.ready = False
        self.accepted = 0
        self._longest_pause = 0.0
        self._beat = self._committed_at = time.monotonic()
        self._digest = Digest()
        self._logged: dict[str, str] = {}  # by source: the problem, without its details
        self._rollup_inputs: dict[str, set[Where]] = {}
        self._lock = threading.Lock()

        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"vetowatch_{name}", text, labels, registry=registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"vetowatch_{name}", text, labels, registry=registry)

        self._observations = counter("observations", "Observations applied and committed")
        self._alarms = counter("alarms", "Alarms committed")
        self._rejects = counter("rejects", "Records rejected", "reason")
        self._skipped = counter("samples_skipped", "Samples of metric streams that were passed over", "reason")
        self._left_out = counter("rows_left_out", "Observations that kept their index and did not count", "reason")
        self._blind = gauge("blind_series", "Series that could not see a plain change")
        self._incidents = counter("incidents", "Lost records, recreated topics, retired series and so on", "kind")
        self._lag = gauge("lag_records", "Records not yet committed", "topic", "partition")
        self._series = gauge("series", "Series that this worker owns", "state")
        self._memory = gauge("series_memory_bytes", "What series take of the memory budget, and may take", "kind")
        self._events = counter("rollup_events", "Events added to rollups and committed")
        self._closed = gauge("rollup_closed_timestamp_seconds", "The end of the last bucket that closed", "rollup")
        self._held = gauge(
            "rollup_held_back", "1 while a partition keeps a bucket open", "rollup", "topic", "partition"
        )
        self._problem = gauge("problem", "1 while something holds the worker up", "source")
        self.outbox = gauge("outbox_rows", "Alarms and rejects that wait to be published, in the whole group")
        self._seconds = Histogram("vetowatch_checkpoint_seconds", "Time taken by a checkpoint", registry=registry)
        gauge("longest_pause_seconds", "The longest time between two polls").set_function(lambda: self._longest_pause)
        age = gauge(
            "checkpoint_age_seconds", "Time since the last checkpoint, not counting empty ones between failures"
        )
        age.set_function(lambda: time.monotonic() - self._committed_at)
        # Series that exist from the start, so that rate() and increase() see the first event.
        for metric, labels in ((self._rejects, Reason), (self._incidents, Incident), (self._series, STATES)):
            for label in labels:
                metric.labels(label)

    @property
    def alive(self) -> bool:
        """False only if the loop is stuck. Waiting for Kafka or Postgres is alive: a restart would not help."""
        return time.monotonic() - self._beat < _STUCK_SECONDS

    def beat(self) -> None:
        self._beat = time.monotonic()

    def paused(self, seconds: float) -> None:
        self._longest_pause = max(self._longest_pause, seconds)

    def report(self, source: str, problem: str | None, quietly: bool = False) -> None:
        """Log a problem when it begins and when it ends, not at each retry, nor for each source that meets it."""
        with self._lock:
            if problem and not quietly and source not in self._logged:
                if (gist := problem.partition(" (")[0]) not in self._logged.values():
                    self._logged[source] = gist
                    log.warning("%s Waiting.", problem)
            elif not problem and source in self._logged:
                del self._logged[source]
                log.info("Recovered (%s).", source)
            # Replaced, not changed, since other threads read it.
            others = {name: text for name, text in self.problems.items() if name != source}
            self.problems = others | {source: problem} if problem else others
            self._problem.labels(source).set(bool(problem))

    def working(self) -> None:
        """A checkpoint has shown that whatever held up the loop is over."""
        self.report("loop", None)
        self.ready, self._committed_at = True, time.monotonic()

    def committed(self, checkpoints: Sequence[Checkpoint], seconds: float) -> None:
        self._seconds.observe(seconds)
        for checkpoint in checkpoints:
            where = f"{checkpoint.claim.topic}[{checkpoint.claim.partition}]"
            self.accepted += checkpoint.accepted
            self._observations.inc(checkpoint.accepted)
            self._events.inc(checkpoint.rolled_up)
            self._alarms.inc(len(checkpoint.alarms))
            self._lag.labels(checkpoint.claim.topic, checkpoint.claim.partition).set(checkpoint.lag)
            for reason, count in checkpoint.left_out.items():
                self._left_out.labels(reason).inc(count)
            for why, count in checkpoint.skipped.items():
                self._skipped.labels(why).inc(count)
            latest = {reject.reason: reject for reject in checkpoint.rejects}
            for reason, count in Tally(reject.reason for reject in checkpoint.rejects).items():
                self._rejects.labels(reason).inc(count)
                example = f"{where} offset {latest[reason].offset}: {latest[reason].detail}"
                self._digest.warn(f"Rejected, {reason}", count, example)
            for kind, (count, detail) in checkpoint.incidents.items():
                self._incidents.labels(kind).inc(count)
                self._digest.warn(f"{kind} on {where}", count, detail)

    def incident(self, kind: Incident, detail: str) -> None:
        """One that no checkpoint carries."""
        self._incidents.labels(kind).inc()
        self._digest.warn(kind, 1, detail)

    def count_series(self, censuses: Iterable[dict[str, int]]) -> None:
        total = sum(map(Tally, censuses), Tally())
        for state in STATES:
            self._series.labels(state).set(total[state])
        self._blind.set(total["blind"])

    def note_memory(self, used: float, room: float) -> None:
        self._memory.labels("used").set(used)
        self._memory.labels("room").set(room)

    def note_rollup(self, name: str, closed: float | None, holds_back: Mapping[Where, bool]) -> None:
        """Only its leaseholder has these series."""
        if closed is None:
            self._closed.remove(name)
        else:
            self._closed.labels(name).set(closed)
        for where in self._rollup_inputs.get(name, set()) - holds_back.keys():
            self._held.remove(name, *where)
        for where, holds in holds_back.items():
            self._held.labels(name, *where).set(holds)
        self._rollup_inputs[name] = set(holds_back)

    def forget_lags(self) -> None:
        self._lag.clear()


def serve(health: Health, host: str, port: int) -> ThreadingHTTPServer:
    """Serve /metrics, /healthz and /readyz from a background thread."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def handle(self) -> None:
            with suppress(ConnectionError):  # a probe that gave up waiting
                super().handle()

        def do_GET(self) -> None:
            path, kind = self.path.partition("?")[0], "text/plain; charset=utf-8"
            if path == "/metrics":
                status, body, kind = 200, generate_latest(health.registry), CONTENT_TYPE_LATEST
            elif path == "/healthz":
                status, body = (200, b"alive\n") if health.alive else (503, b"the loop is stuck\n")
            elif path == "/readyz":
                reasons = "\n".join(health.problems.values()) or ("" if health.ready else "starting")
                status, body = (503 if reasons else 200), f"{reasons or 'ready'}\n".encode()
            else:
                status, body = 404, b"Try /metrics, /healthz or /readyz.\n"
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Probes come every few seconds, and are not worth a line each."""

    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except OSError as error:
        raise ConfigError(f"Cannot listen on {host}:{port} ({error.strerror}). Change worker.http_port.") from None
    threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 5}, daemon=True).start()
    log.info("Metrics at http://%s:%d/metrics", host, server.server_port)
    return server
