"""A stand-in for the routes of Confluent's Schema Registry that the client uses, as its REST API documents them."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO
from urllib.parse import parse_qs, urlsplit

import fastavro

from vetowatch_cli.demo.processes import free_port


class Registry:
    def __init__(self):
        self.port, self.requests = free_port(), []
        self.url = f"http://127.0.0.1:{self.port}"
        self.status = None  # with which to fail every request
        self._schemas, self._subjects = {}, {}

    def register(self, schema, references=(), subject=None, deleted=False):
        """Returns its id. A reference is a subject, named after its type."""
        number = len(self._schemas) + 1
        refers = [{"name": name, "subject": name, "version": 1} for name in references]
        self._schemas[str(number)] = entry = {"schema": json.dumps(schema), "references": refers}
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
