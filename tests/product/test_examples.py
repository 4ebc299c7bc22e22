"""examples/ and the published JSON Schemas, against a real worker."""

import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import jsonschema
import pytest

from tests.services.deployment import ROOT
from vetowatch_store.limits import Reason

SCHEMAS = {path.stem: json.loads(path.read_text()) for path in (ROOT / "docs/schemas").glob("*.json")}


@pytest.fixture
def webhook():
    """Fails its first request."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204 if len(received) > 1 else 503)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}/", received
        server.shutdown()


def test_from_the_producer_to_the_webhook_in_the_published_formats(deploy, webhook, tmp_path):
    deployment, (url, received) = deploy(), webhook
    kafka = deployment.settings.kafka
    deployment.start_worker()
    producer = deployment.start(
        "The producer", [sys.executable, "examples/produce.py", kafka.bootstrap, deployment.topic]
    )
    assert producer.process.wait(60) == 0
    [alarm] = deployment.wait(deployment.alarms)
    assert (alarm["series"], alarm["watch"], alarm["onset_index"]) == ("plant-7/pump-2", "level", 700)

    later = [alarm, alarm | {"id": "silenced", "silenced": True}, alarm | {"id": "last"}]
    deployment.send([(alarm["series"], message) for message in later], kafka.alarm_topic)
    arguments = [kafka.bootstrap, kafka.alarm_topic, url, tmp_path / "forwarded.db"]
    deployment.start("The subscriber", [sys.executable, "examples/forward_alarms.py", *arguments])
    deployment.wait(lambda: received and received[-1]["id"] == "last")
    assert [message["id"] for message in received] == [alarm["id"], alarm["id"], "last"]  # one is the retry

    for observation in deployment.published(deployment.topic)[::50]:
        jsonschema.validate(observation, SCHEMAS["observation"])
    bad = [{"y": True}, {"y": "a"}, {"y": 1e200}, {"y": 1, "x": 2}, {"y": 1, "seq": 1.5}, []]
    deployment.send([(None, None), *(("b", value) for value in bad)])
    deployment.wait(lambda: len(deployment.rejects()) == 1 + len(bad))
    assert not any(map(jsonschema.Draft202012Validator(SCHEMAS["observation"]).is_valid, bad))
    for kind, message in [("alarm", alarm), *(("reject", reject) for reject in deployment.rejects())]:
        jsonschema.validate(message, SCHEMAS[kind])
        assert message.keys() == SCHEMAS[kind]["properties"].keys()
    assert SCHEMAS["reject"]["properties"]["reason"]["examples"] == list(Reason)
