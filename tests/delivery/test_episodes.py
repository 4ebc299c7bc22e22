"""From a shift to one page, one notice and one resolution, with Kafka, Postgres, Alertmanager and Chromium."""

import json
import re
import time
from collections import Counter
from contextlib import closing

import jsonschema
from playwright.sync_api import expect

from tests.services.deployment import ROOT, fetch
from tests.services.receivers import Alertmanager, Hook
from tests.services.sites import MONITOR, Sites

BOTH = ("site-2/", "site-4/")


def test_two_sites_shift_and_one_recovers(deploy, page, tmp_path):
    with closing(Alertmanager(tmp_path)) as alertmanager, closing(Hook()) as hook, closing(Hook()) as dead:
        alertmanager.start()
        dead.hangs = True
        deployment = deploy(partitions=4, monitor=MONITOR | {"train": 200})
        deployment.configure(
            kafka={"update_topic": f"{deployment.name}.updates"},
            notify=[
                {"kind": "webhook", "url": f"{dead.url}/s3cret?token=s3cret", "headers": {"X-Key": "s3cret"}},
                {"kind": "alertmanager", "url": alertmanager.url, "segments": ["site"], "group_wait": "1s"},
                {"kind": "webhook", "url": hook.url},
            ],
        )
        sites, workers = Sites(), [deployment.start_worker(), deployment.start_worker()]
        dashboard = deployment.start_dashboard("--prefix", "/watch")
        deployment.send(sites.records(250))
        deployment.drain()
        deployment.wait(lambda: all("Took over" in worker.output for worker in workers))
        page.goto(f"{dashboard.url}/watch")
        expect(page.locator("#count-all")).to_have_text("300")

        deployment.send(sites.records(40, BOTH))
        deployment.wait(lambda: deployment.open_alarms() == 120)
        rows = page.locator("#episode-rows td.name")
        expect(rows).to_have_text(["120 series: site-2/* 60 of 60, site-4/* 60 of 60"])
        rows.get_by_role("link").click()
        expect(page.locator("#plot-members .scatterlayer .trace")).to_have_count(16)

        deployment.wait(lambda: len(alertmanager.told()) == 2 and hook.posts)
        workers[0].kill()
        deployment.send(sites.records(60, BOTH[1:]))
        expect(page.locator("#group-rows tr")).to_contain_text(["60 recovered", "60 ongoing"], timeout=60_000)
        deployment.wait(lambda: len(alertmanager.told(site="site-2")) == 2 and len(hook.posts) == 2)
        deployment.wait(lambda: "does not take notices (TimeoutError)" in deployment.problems())
        assert len(alertmanager.told(site="site-4")) == 1

        page.get_by_label("Note").fill("on my way")
        page.get_by_role("button", name="Acknowledge 120").click()
        expect(page.locator("#episode-record")).to_contain_text(re.compile("120 acknowledged.*: on my way"))
        deployment.wait(lambda: len(alertmanager.told(site="site-4")) == 2 and len(hook.posts) == 3)
        deployment.drain()

    firing, resolved = alertmanager.told(site="site-2")
    assert (firing["status"], resolved["status"], resolved["annotations"]["outcome"]) == (
        "firing",
        "resolved",
        "recovered",
    )
    assert alertmanager.told(site="site-4")[1]["annotations"]["outcome"].endswith(": on my way")
    assert re.fullmatch(r"60 series: site-2/\* 60 of 60: level rose by about \d\d%", firing["annotations"]["summary"])
    [episode] = json.loads(fetch(f"{dashboard.url}/watch/api/v1/episodes")[1])["episodes"]
    assert firing["generatorURL"].endswith(f"/episode?id={episode['id']}")
    assert [(post["id"], post["ongoing"], post["recovered"], post["firing"]) for post in hook.posts] == [
        (episode["id"], 120, 0, 120),
        (episode["id"], 60, 60, 60),
        (episode["id"], 60, 60, 0),
    ]
    assert not any("s3cret" in text for text in (deployment.problems(), *(worker.output for worker in workers)))

    alarms, updates = deployment.alarms(), deployment.published(deployment.settings.kafka.update_topic)
    for name, messages in (("alarm", alarms), ("update", updates)):
        schema = json.loads((ROOT / f"docs/schemas/{name}.json").read_text())
        jsonschema.validate(messages, {"type": "array", "items": schema})
    recovered = Counter(update["alarm_id"] for update in updates if update["subject"] == "alarm")
    assert recovered == {alarm["id"]: 1 for alarm in alarms if alarm["series"].startswith("site-2/")}
    assert (len(alarms), len({update["id"] for update in updates})) == (120, len(updates))


def test_series_that_fall_silent_are_notified_once_the_receiver_is_back(deploy, tmp_path):
    with closing(Alertmanager(tmp_path)) as alertmanager:
        deployment = deploy(worker={"stale_seconds": 2}, notify=[{"kind": "alertmanager", "url": alertmanager.url}])
        sites, worker = Sites(pumps=10), deployment.start_worker()
        deployment.send(sites.records(5))

        def others_send():
            time.sleep(0.2)
            deployment.send(sites.records(1, without=("site-3/",)))
            return True

        deployment.wait(lambda: others_send() and "Connection refused" in deployment.problems())
        assert "FAIL  notify 1: The alertmanager at" in deployment.run("check").stdout
        alertmanager.start()
        deployment.wait(lambda: others_send() and alertmanager.told(segment1="site-3") and worker.is_ready())
        [alert] = alertmanager.told(segment1="site-3")
        assert alert["labels"]["alertname"] == "VetowatchSilentSeries"
        assert alert["annotations"]["summary"].startswith("10 series: site-3/* 10 of 10: fell silent")
        assert "took a test notice" in deployment.run("check", "--notify").stdout
        deployment.wait(lambda: alertmanager.told(alertname="VetowatchTest"))
