"""A day's work with Kafka, a worker, the command line and Chromium, and not one restart."""

import json
import re
import signal
import subprocess
from contextlib import closing

import numpy as np
from playwright.sync_api import expect

from tests.dashboard.test_in_a_browser import wait_for_plot
from tests.services.receivers import Hook, tool
from vetowatch.present.clock import to_iso
from vetowatch_store.sql.series import SeriesKey, read_series

NAME = "checkout/latency"


class Service:
    """Its latency is 100 ms and 2 more for each unit of load, measured once a minute since midnight."""

    def __init__(self, deployment):
        self._deployment, self._rng = deployment, np.random.default_rng(0)
        self.now = deployment.database.query("SELECT extract(epoch FROM now() - interval '1 day')::float8")[0][0]

    def run(self, minutes, slower=0):
        rows = [
            {"y": 100 + slower + 2 * load + noise, "x": {"load": load}, "ts": self.now + 60 * at}
            for at, (load, noise) in enumerate(self._rng.normal(size=(minutes, 2)).tolist())
        ]
        self.now += 60 * minutes
        self._deployment.send((NAME, row) for row in rows)
        self._deployment.drain()

    def setting(self, name):
        return json.loads(read_series(self._deployment.database, SeriesKey(NAME), 1).plan)["config"][name]


def test_noise_is_tuned_away_and_a_real_change_still_alarms_and_names_its_deploy(deploy, page):
    deployment = deploy(monitor={"train": 200, "alpha": 0.001})
    worker, dashboard, service = deployment.start_worker(), deployment.start_dashboard(), Service(deployment)
    for minutes, slower in ((400, 0), (60, 4), (200, 0)):
        service.run(minutes, slower)

    page.goto(f"{dashboard.url}/alarms")
    page.get_by_role("link", name=re.compile("level rose by")).click()
    page.locator("#series-verdict").get_by_label("Noise").check()
    page.get_by_label("Note").fill("the nightly report")
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.locator("#series-outcome")).to_contain_text("Acknowledged 1. The verdict is now noise.")
    page.get_by_role("link", name="Fleet").click()
    expect(page.locator("#noisy-rows")).to_contain_text("1 noise")

    page.locator("#noisy-rows").get_by_role("link", name=NAME).click()
    page.locator("summary", has_text="Tune").click()
    page.get_by_role("button", name="Suggest").click()
    expect(page.locator("#tune-trial")).to_contain_text("Alarms that go: 1. That stay: 0. That appear: 0.")
    expect(page.get_by_label("Smallest change")).to_have_value(re.compile("%"))
    wait_for_plot(page, "observed", "plot.data.some(trace => trace.name === 'replay: alarm goes')")
    page.get_by_label("Why").fill("<b>the report</b> is harmless")
    page.get_by_role("button", name="Apply").click()
    expect(page.locator("#series-side")).to_contain_text(re.compile(r"min_change[\d.]+%override 1, by anonymous"))

    page.get_by_role("link", name="Tuning").click()
    expect(page.locator("#rule-rows")).to_contain_text("<b>the report</b> is harmless")
    page.get_by_label("Pause which series").fill("checkout/*")
    page.get_by_label("From").fill(to_iso(service.now + 60 * 299.5))
    page.get_by_label("Until").fill("30m")
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#rule-rows")).to_contain_text("pause 1")
    page.get_by_role("button", name="Show as TOML").click()
    expect(page.locator("#rules-toml pre")).to_contain_text('pause = ["from 20')

    with closing(Hook()) as hook:  # a receiver is added, which also shows that the worker has read the pause
        deployment.configure(notify=[{"kind": "webhook", "url": hook.url, "max_age": "2d", "group_wait": "0s"}])
        worker.process.send_signal(signal.SIGHUP)
        deployment.wait(lambda: "Reloaded" in worker.output)
        for minutes, slower in ((60, 4), (240, 0), (30, -100), (200, 0)):  # the report again, then maintenance
            service.run(minutes, slower)
        assert len(deployment.alarms()) == 1

        mark = {"pattern": "checkout/*", "text": "deploy v2.31", "at": to_iso(service.now - 130)}
        subprocess.run([tool("curl"), "-fsS", "--json", json.dumps(mark), f"{dashboard.url}/api/v1/marks"], check=True)
        service.run(40, 30)
        assert [round(alarm["shift"], -1) for alarm in deployment.alarms()] == [0, 30]
        deployment.wait(lambda: "began 2 min after deploy v2.31" in json.dumps(hook.posts))

    page.goto(f"{dashboard.url}/series?name={NAME}")
    expect(page.locator(".headline")).to_contain_text("began 2 min after deploy v2.31")
    wait_for_plot(page, "observed", "plot.layout.shapes.filter(shape => shape.name === 'paused').length === 1")
    page.locator("#series-verdict").get_by_label("Expected").check()
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.locator("#series-state")).to_contain_text("monitoring")
    assert worker.metric("rows_left_out_total") == 30


def test_the_commands_and_sighup_reach_a_running_worker_and_a_bad_file_changes_nothing(deploy):
    deployment = deploy(monitor={"train": 200, "alpha": 0.001})
    worker, service = deployment.start_worker(), Service(deployment)
    for minutes, slower in ((400, 0), (60, 4), (200, 0)):
        service.run(minutes, slower)

    def said(*arguments, code=0):
        done = deployment.run(*arguments)
        assert done.returncode == code, done.stderr
        return done.stdout + done.stderr

    assert "No alarm here has been judged noise" in said("tune", "checkout/*", "--suggest", code=1)
    said("ack", deployment.alarms()[0]["id"], "--verdict", "noise")
    assert re.search(
        r"Suggested: --min-change [\d.]+%.*goes.*noise.*add --apply", said("tune", "check", "--suggest"), re.S
    )
    assert "Override 1 matches 1 series" in said("tune", "checkout/*", "--train", "300", "--apply", "--by", "kim")
    deployment.wait(lambda: service.setting("train") == 300)
    assert re.search(r"train +300 +override 1, by kim", said("overrides", NAME))
    said("pause", "checkout/*", "--every", "Tue 02:00-04:00", "--timezone", "Europe/Berlin")
    assert re.search(r"override 1 .*train = 300.*pause 1 .*Tue 02:00-04:00 \(Europe/Berlin\)", said("overrides"), re.S)
    said("untune", "1")
    said("unpause", "1")
    deployment.wait(lambda: service.setting("train") == 200)

    deployment.configure(series=[{"match": "checkout/*", "min_rows": 5}], worker={"history_rows": 900})
    worker.process.send_signal(signal.SIGHUP)
    deployment.wait(lambda: service.setting("min_rows") == 5)
    assert (
        "changes to [worker]. Restart" in deployment.wait(lambda: deployment.incidents().get("settings_refused")).detail
    )
    deployment.config.write_text(deployment.config.read_text().replace('"min_rows" = 5', '"min_rows" = -1'))
    worker.process.send_signal(signal.SIGHUP)
    deployment.wait(
        lambda: "old ones stand. [[series]] 1: min_rows is -1" in deployment.incidents()["settings_refused"].detail
    )
    service.run(40, 30)
    assert (service.setting("min_rows"), len(deployment.alarms()), worker.is_ready()) == (5, 2, True)
