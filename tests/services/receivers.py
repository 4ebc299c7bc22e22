"""A webhook that keeps what it is posted, and Prometheus' real Alertmanager in front of another."""

import json
import shutil
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.services.deployment import Process, fetch
from vetowatch_cli.demo.processes import free_port, is_listening


def tool(*names):
    return next(filter(None, map(shutil.which, names)), None) or pytest.skip(f"{names[0]} is not installed.")


class Hook:
    """Answers with `status`. While `hangs` is set it does not answer, nor keep anything.

    While `trickles` is set, its answer's headers never end. Its clock is `ahead` by so many seconds.
    """

    def __init__(self):
        self.posts, self.headers, self.status, self.hangs = [], [], 200, False
        self.trickles, self.ahead = False, 0
        self._closing, hook = threading.Event(), self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if hook.hangs:
                    hook._closing.wait(15)
                    return
                if hook.trickles:
                    with suppress(OSError):
                        self.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
                        while not hook._closing.wait(0.05):
                            self.wfile.write(b"x")
                    return
                if hook.status == 200:
                    hook.posts.append(body)
                    hook.headers.append(dict(self.headers))
                self.send_response(hook.status)
                self.send_header("Location", "/elsewhere")
                self.end_headers()
                self.wfile.write(b"ok")  # as Slack does

            def date_time_string(self, timestamp=None):
                return super().date_time_string(time.time() + hook.ahead)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def close(self):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()


class Alertmanager:
    """Notifies its hook of each alert by itself. It listens only once started."""

    def __init__(self, folder):
        self.hook, self._folder, self._port, self._process = Hook(), folder, free_port(), None
        self.url = f"http://127.0.0.1:{self._port}"

    def start(self, config=None):
        route = {"receiver": "hook", "group_by": ["..."], "group_wait": "1s", "group_interval": "1s"}
        usual = {"route": route, "receivers": [{"name": "hook", "webhook_configs": [{"url": self.hook.url}]}]}
        (self._folder / "alertmanager.yml").write_text(config or json.dumps(usual))
        command = [
            tool("prometheus-alertmanager", "alertmanager"),
            f"--config.file={self._folder / 'alertmanager.yml'}",
            f"--storage.path={self._folder / 'alertmanager'}",
            f"--web.listen-address=127.0.0.1:{self._port}",
            "--cluster.listen-address=",
        ]
        self._process = Process("Alertmanager", command, self._folder / "alertmanager.log")
        self._process.wait_until(lambda: is_listening(self._port) and fetch(f"{self.url}/-/ready")[0] == 200)

    def wait_for_posts(self, count):
        self._process.wait_until(lambda: len(self.hook.posts) >= count)
        return self.hook.posts

    def told(self, **labels):
        """What its receiver has heard of the alerts that have these labels."""
        alerts = (alert for post in self.hook.posts for alert in post["alerts"])
        return [alert for alert in alerts if labels.items() <= alert["labels"].items()]

    def close(self):
        if self._process:
            self._process.kill()
        self.hook.close()
