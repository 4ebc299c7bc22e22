"""What can be checked of docker-compose.yml without a Docker engine."""

import re
import shutil
import sys
from pathlib import Path

import pytest
import yaml

from tests.services.deployment import ROOT
from vetowatch_dashboard.app import create_app
from vetowatch_store.settings_file import load_settings

COMPOSE = yaml.safe_load(re.sub(r"\$\{\w+:-(\w+)\}", r"\1", (ROOT / "docker-compose.yml").read_text()))
SERVICES = COMPOSE["services"]


@pytest.mark.parametrize("name", ["migrate", "worker", "dashboard"])
def test_our_services_get_valid_settings_that_point_at_the_others(name):
    environment = {key: str(value) for key, value in SERVICES[name]["environment"].items()}
    settings = load_settings(ROOT / "vetowatch.toml", environment)
    assert f"INSIDE://{settings.kafka.bootstrap}," in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert settings.kafka.topics == (SERVICES["topic"]["command"][-1],)
    assert "@postgres/" in settings.database.url
    assert shutil.which(SERVICES[name]["command"][0], path=Path(sys.executable).parent)
    port = {"worker": settings.worker.http_port, "dashboard": settings.dashboard.port}.get(name)
    assert port is None or f":{port}/" in SERVICES[name]["healthcheck"]["test"][-1]
    assert create_app(settings).server.test_client().get("/healthz").status_code == 200


def test_ports_are_on_loopback_and_what_is_waited_for_can_be():
    assert all(port.startswith("127.0.0.1:") for service in SERVICES.values() for port in service.get("ports", []))
    assert not {"ports", "container_name"} & SERVICES["worker"].keys()  # either would stop it scaling
    for service in SERVICES.values():
        for name, need in service.get("depends_on", {}).items():
            assert ("healthcheck" in SERVICES[name]) == (need["condition"] == "service_healthy")
