"""Schema registries: Apicurio's, and a stand-in for the routes of Confluent's REST API that a test can make fail."""

import fcntl
import json
import os
import shutil
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO
from pathlib import Path
from urllib.parse import parse_qs, urlsplit
from uuid import UUID

import fastavro

from tests.services import NotAvailableError
from tests.services.deployment import fetch
from vetowatch_cli.demo.processes import Child, free_port, is_listening

APICURIO = "2.3.1.Final"


@contextmanager
def real_registry():
    """The URL of its Confluent-compatible API. It keeps its schemas in memory."""
    port, java = free_port(), ["java", "-Xmx400m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
    command = [*java, "-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}", "-jar", _apicurio()]
    url = f"http://127.0.0.1:{port}/apis/ccompat/v6"
    with tempfile.TemporaryDirectory() as folder:
        child = Child("The registry", command, Path(folder) / "log", cwd=folder)
        try:
            child.wait_until(lambda: is_listening(port) and fetch(f"{url}/subjects")[0] == 200)
            yield url
        finally:
            child.stop()


def _apicurio():
    """Fetched by Maven once, and kept in the user's cache."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "vetowatch" / f"apicurio-{APICURIO}"
    jar = cache / "app" / f"apicurio-registry-app-{APICURIO}-runner.jar"
    if missing := [tool for tool in ["java"] + ([] if jar.exists() else ["mvn", "tar"]) if not shutil.which(tool)]:
        raise NotAvailableError(f"Apicurio Registry cannot be started here without {' and '.join(missing)}.")
    (cache / "partial").mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not jar.exists():
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{APICURIO}:tar.gz:all"
            command = ["mvn", "-q", "-B", "dependency:copy", artifact, "-DoutputDirectory=."]
            if (done := subprocess.run(command, cwd=cache, capture_output=True, text=True)).returncode:
                raise NotAvailableError(f"Maven could not fetch Apicurio Registry:\n{done.stdout[-2000:]}")
            subprocess.run(["tar", "xzf", next(cache.glob("*.tar.gz"))], cwd=cache / "partial", check=True)
            (cache / "partial").rename(jar.parent)
    return jar


class Registry:
    def __init__(self):
        self.port, self.requests = free_port(), []
        self.url = f"http://127.0.0.1:{self.port}"
        self.status = None  # with which to fail every request
        self._schemas, self._subjects = {}, {}

    def register(self, schema, references=(), subject=None, deleted=False, is_proto=False):
        """Returns its id. A reference is a subject, named after its type."""
        number = len(self._schemas) + 1
        refers = [{"name": name, "subject": name, "version": 1} for name in references]
        own = {"schema": schema, "schemaType": "PROTOBUF"} if is_proto else {"schema": json.dumps(schema)}
        self._schemas[str(number)] = entry = own | {"references": refers}
        self._subjects[subject] = (entry | {"subject": subject, "version": 1, "id": number}, deleted)
        return number

    @contextmanager
    def running(self):
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                registry.requests.append(self.path)
                status, body = registry._answer(urlsplit(self.path))
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps(body).encode())

            def log_message(self, *_):
                pass

        with ThreadingHTTPServer(("127.0.0.1", self.port), Handler) as server:
            threading.Thread(target=server.serve_forever, args=[0.05]).start()
            try:
                yield self
            finally:
                server.shutdown()

    def _answer(self, url):
        match url.path.split("/")[1:]:
            case _ if self.status:
                return self.status, {"error_code": self.status, "message": "Failed"}
            case ["subjects"]:
                return 200, [name for name in self._subjects if name]
            case ["schemas", "ids", number] if int(number) < 2**31:
                found = self._schemas.get(number)
                return (200, found) if found else (404, {"error_code": 40403, "message": "Schema not found"})
            case ["schemas", "guids", guid]:  # a schema's GUID is its id, here
                found = self._schemas.get(str(UUID(guid).int))
                return (200, found) if found else (404, {"error_code": 40403, "message": "Schema not found"})
            case ["subjects", name, "versions", "1"]:
                found, deleted = self._subjects.get(name, (None, False))
                if found and (not deleted or parse_qs(url.query.lower()).get("deleted") == ["true"]):
                    return 200, found
                return 404, {"error_code": 40401, "message": "Subject not found"}
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}


def record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}


def framed(schema_id, schema, value):
    body = BytesIO()
    fastavro.schemaless_writer(body, schema, value)
    return b"\0" + schema_id.to_bytes(4) + body.getvalue()
