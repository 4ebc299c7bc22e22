"""Marks from a pipeline, and what Grafana would read."""

import json
import re
import subprocess
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import psycopg
import pytest
from playwright.sync_api import expect

from tests.services.deployment import ROOT
from tests.services.on_call import notify
from tests.services.owner import Owner
from tests.services.receivers import Hook, tool
from tests.services.sites import MONITOR, Sites
from vetowatch.present.clock import to_iso
from vetowatch_dashboard.app import create_app
from vetowatch_store.sql import actions
from vetowatch_store.sql.episodes import list_episodes

TEXT = 'deploy <a href="//x">v2.31</a>'


@pytest.fixture
def onset(configured, database):
    """Of a change in site-2."""
    sites = Sites(pumps=4)
    Owner(configured(monitor=MONITOR), database).feed([*sites.records(400), *sites.records(40, ("site-2/",))]).commit()
    return datetime.fromisoformat(list_episodes(database)[0][0].onset_ts).timestamp()


def test_an_episode_and_its_notice_name_the_closest_mark_that_matches(configured, database, onset):
    def named(pattern, seconds_before, text):
        actions.mark(database, pattern, "search", datetime.fromtimestamp(onset - seconds_before, UTC), text, "", "ci")
        return (mark := list_episodes(database)[0][0].mark) and mark.sentence

    assert [named("site-2", 1_900, "too early"), named("site-2", -400, "too late"), named("site-3", 5, "other")] == [
        None
    ] * 3
    assert named("site-2/*", -200, "repair") == "began 3 min before repair"
    assert named("*/pump-1", 130, "deploy v2.31") == "began 2 min after deploy v2.31"
    with closing(Hook()) as hook:
        notify(
            configured(notify=[{"kind": kind, "url": hook.url} for kind in ("alertmanager", "slack", "webhook")]),
            database,
        )
    assert ["began 2 min after deploy v2.31" in json.dumps(post) for post in hook.posts] == [True] * 3


@pytest.mark.parametrize(
    "given",
    [
        {"url": "javascript:alert(1)"},
        {"url": "//x"},
        {"url": "https://x/a b"},
        {"text": " "},
        {"at": "soon"},
        {"pattern": ""},
    ],
)
def test_a_bad_mark_is_refused(configured, given):
    site = create_app(configured()).server.test_client()
    assert site.post("/api/v1/marks", json={"pattern": "a", "text": "deploy"} | given).status_code == 400
    assert site.get("/api/v1/marks").json["total"] == 0


def test_one_curl_makes_a_mark_that_pages_draw_and_name_as_text(site, page):
    sites = Sites(pumps=4)
    calm, changed = [*sites.records(300)], [*sites.records(40, ("site-2/",))]
    site.send(calm + changed)
    site.serve()
    mark = {
        "pattern": "site-2/*",
        "text": TEXT,
        "url": "https://ci.example/4711",
        "at": to_iso(changed[0][1]["ts"] - 60),
    }
    answer = subprocess.run(
        [
            tool("curl"),
            "-s",
            "--noproxy",
            "*",
            "-H",
            "Content-Type: application/json",
            "-d",
            json.dumps(mark),
            f"{site.url}/api/v1/marks",
        ],
        capture_output=True,
    )
    assert json.loads(answer.stdout) == {"count": 4, "ids": [1]}

    page.goto(site.url)
    page.locator("#episode-rows td.name a").click()
    for heading, plot in (("#episode-facts", "members"), (".headline", "observed")):
        expect(page.locator(heading)).to_contain_text(re.compile(rf"began \d\d s after {TEXT}"))
        expect(page.locator(heading).get_by_role("link", name=TEXT)).to_have_attribute("href", mark["url"])
        page.locator(f"#plot-{plot} .annotation", has_text="⚑").locator("rect").hover(force=True)
        expect(page.locator(f"#plot-{plot} .hoverlayer")).to_have_text(TEXT)
        if plot == "members":
            page.locator("#member-rows a").first.click()

    page.get_by_role("link", name="Marks").click()
    for label, text in {"Pattern": "site-1", "What happened": "new seal", "When": "10m ago"}.items():
        page.get_by_label(label).fill(text)
    page.keyboard.press("Enter")
    expect(page.locator("#mark-rows td.name")).to_have_text(["new seal", TEXT])
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Delete the mark deploy").click()
    expect(page.locator("#mark-rows td.name")).to_have_text(["new seal"])


def test_points_give_what_was_expected_and_a_band_that_a_change_leaves(configured, onset):
    site = create_app(configured()).server.test_client()
    found = site.get("/api/v1/points?series=site-2/pump-0").json["points"]
    assert ([point["index"] for point in found], found[0]["expected"]) == ([*range(440)], None)
    inside = [point["lower"] <= point["observed"] <= point["upper"] for point in found[100:]]
    assert (np.mean(inside[:300]) > 0.97, any(inside[300:])) == (True, False)
    assert [found[-1][name] for name in ("lower", "expected", "upper")] == pytest.approx([17.4, 20, 22.6], abs=0.8)
    query = {"series": "site-2/pump-0", "since": found[10]["time"], "until": found[20]["time"], "limit": 5}
    assert [point["index"] for point in site.get("/api/v1/points", query_string=query).json["points"]] == [
        *range(16, 21)
    ]
    assert [site.get(f"/api/v1/points{own}").status_code for own in ("", "?series=nobody")] == [400, 404]


def test_the_views_have_the_documented_columns_and_take_no_writes(database, onset):
    documented = re.findall(r"(?m)^\| `(vetowatch_\w+)` \| (.*)", (ROOT / "docs/api.md").read_text())
    rows = {view: database.query(f"SELECT * FROM {view}") for view, _ in documented}
    for view, columns in documented:
        assert re.findall(r"`(\w+)`", columns) == list(rows[view][0]._fields)
        with pytest.raises(psycopg.Error, match="cannot delete from view"), database.engine.connect() as connection:
            connection.connection.driver_connection.execute(f"DELETE FROM {view}")
    [episode], alarms = rows["vetowatch_episodes"], rows["vetowatch_alarms"]
    assert (episode.series, episode.ongoing, episode.onset_ts.timestamp()) == (4, 4, pytest.approx(onset, abs=1e-3))
    assert {(alarm.episode, alarm.direction, round(alarm.before)) for alarm in alarms} == {(episode.id, "up", 20)}
    assert {row.series for row in rows["vetowatch_series"] if row.state == "alarmed"} == {
        alarm.series for alarm in alarms
    }
