"""The sections of docs/recipes.md, in one real worker, on records in each tool's format."""

import re
import tomllib

import msgspec

from tests.services.deployment import ROOT
from tests.services.producers import change, enveloped, metric
from tests.services.workload import AT_ONCE

START = 1_769_860_800  # 2026-01-31T12:00Z
STEP = 15  # the observation at which one series of each topic changes


def telegraf(t):
    for cpu in ("cpu0", "cpu1"):
        fields = {"usage_user": 5 + (cpu == "cpu1" and t >= STEP), "usage_idle": 90.5}
        yield "web-1", metric("cpu", fields, START + 60 * t, host="web-1", cpu=cpu)
    yield "web-1", metric("mem", {"used_percent": 40}, (START + 60 * t) * 10**9, host="web-1")
    yield "web-1", metric("system", {"uptime_format": f" 0:{t:02}"}, START + 60 * t, host="web-1")


def debezium(t):
    for pump in (1, 2):
        row = {"id": pump, "power": 2.0 * (t % 4) + (pump == 1 and t >= STEP), "temperature": 20.5, "load": t % 4}
        yield key(id=pump), enveloped(change("u" if t else "r", None, row, (START + 60 * t) * 1000))
    if t == STEP:
        yield key(id=2), enveloped(change("d", {"id": 2}, None, START * 1000))
        yield key(id=2), None


def connect(t):
    row = {"id": t, "site": "Köln", "meter": 7, "kwh": 1.5 + (t >= STEP), "read_at": (START + 60 * t) * 1000}
    yield key(meter=7), enveloped(row)


def key(**columns):
    return msgspec.json.encode(enveloped(columns))


def test_each_recipe_raises_its_alarm_and_rejects_nothing(deploy):
    page = (ROOT / "docs/recipes.md").read_text()
    recipes = [tomllib.loads(block) for block in re.findall(r"```toml\n(.*?)```", page, re.DOTALL)]
    deployment = deploy(monitor=AT_ONCE)
    kafka = {name: value for recipe in recipes for name, value in recipe["kafka"].items()}
    kafka["topics"] = [f"{deployment.name}.{topic}" for recipe in recipes for topic in recipe["kafka"]["topics"]]
    inputs = [own | {"topic": f"{deployment.name}.{own['topic']}"} for recipe in recipes for own in recipe["inputs"]]
    deployment.configure(kafka=kafka, inputs=inputs)
    topics = [topic.replace("*", "meters") for topic in kafka["topics"]]
    deployment.cluster.ensure(topics, 2)

    def send(times):
        for topic, producer in zip(topics, (telegraf, debezium, connect), strict=True):
            deployment.send([record for t in times for record in producer(t)], topic)

    send(range(12))
    deployment.start_worker()
    deployment.drain()
    send(range(12, STEP + 1))
    deployment.drain()
    changed = ["Köln/7", "pump-1/power", "web-1/cpu/cpu=cpu1/usage_user"]
    found = sorted((alarm["series"], alarm["index"], alarm["ts"]) for alarm in deployment.alarms())
    assert found == [(name, STEP, "2026-01-31T12:15:00Z") for name in changed]
    calm = ["pump-1/temperature", "web-1/mem/used_percent", "web-1/cpu/cpu=cpu1/usage_idle"]
    calm += ["web-1/cpu/cpu=cpu0/usage_user", "web-1/cpu/cpu=cpu0/usage_idle"]
    assert {name: row.observations for name, row in deployment.series().items()} == dict.fromkeys(changed + calm, 16)
    assert (deployment.pipeline().rejects, list(deployment.incidents())) == ([], ["series_retired"])
