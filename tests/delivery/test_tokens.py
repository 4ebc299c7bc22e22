"""Logins by token, against the broker's own OAUTHBEARER."""

import time

import pytest

from tests.services.kafka import SCRAM_USER
from tests.services.workload import AT_ONCE
from vetowatch import ConfigError
from vetowatch_store.settings import KafkaSettings
from vetowatch_worker.kafka import Cluster
from vetowatch_worker.login import TokenSource

LOGIN = """
import base64, json, pathlib, time

def token(user):
    if pathlib.Path(__file__).with_name("outage").exists():
        raise RuntimeError("hush")
    parts = {"alg": "none"}, {"sub": user, "iat": time.time() - 1, "exp": time.time() + 4}
    encoded = [base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") for part in parts]
    return ".".join(encoded) + ".", int(parts[1]["exp"] * 1000)
"""


def test_a_worker_waits_for_its_first_token_and_outlives_it(deploy, local_broker, tmp_path):
    (tmp_path / "my_login.py").write_text(LOGIN)
    (tmp_path / "outage").touch()
    deployment = deploy(broker=local_broker, partitions=1, forked=False, monitor=AT_ONCE)  # a fork ignores PYTHONPATH
    client = {"security.protocol": "SASL_SSL", "ssl.ca.location": str(local_broker.certificate)}
    client |= {"sasl.mechanism": "OAUTHBEARER", "sasl.oauthbearer.config": SCRAM_USER}
    deployment.configure(
        kafka={"bootstrap": local_broker.secure_bootstrap, "client": client, "token_function": "my_login:token"}
    )
    worker = deployment.start_worker(PYTHONPATH=str(tmp_path))
    deployment.wait(lambda: "'my_login:token', failed with RuntimeError" in worker.readiness())
    (tmp_path / "outage").unlink()
    deployment.send([("a", {"y": 0})] * 15)
    deployment.drain()
    time.sleep(4)  # until every token so far has expired
    deployment.send([("a", {"y": 1})])
    deployment.drain()
    assert [alarm["index"] for alarm in deployment.alarms()] == [15]
    assert "hush" not in worker.output
    assert worker.stop() == 0


@pytest.mark.parametrize(
    ("name", "words"),
    [("nowhere:token", "cannot be imported"), ("os:sep", "not a function"), ("os:getenv", "OAUTHBEARER")],
)
def test_mistakes_are_named(name, words):
    with pytest.raises(ConfigError, match=words):
        Cluster(KafkaSettings(token_function=name))


@pytest.mark.parametrize("answer", ['"token"', '["token", 900]', '["", 1e10]', '["token", null]'])
def test_what_is_no_token_is_named(answer):
    source = TokenSource("json:loads")
    source(answer)
    assert "must return a token" in source.failure
    assert (source('["token", 1e13]'), source.failure) == (("token", 1e10), "")
