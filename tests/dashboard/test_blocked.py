"""A query that Postgres does not answer."""

import json
from concurrent.futures import ThreadPoolExecutor, as_completed

import psycopg
from playwright.sync_api import expect

from tests.services.deployment import fetch
from vetowatch_dashboard.app import THREADS

BANNER = {
    "output": "..banner.children...freshness.children..",
    "outputs": [{"id": name, "property": "children"} for name in ("banner", "freshness")],
    "inputs": [{"id": "tick", "property": "data", "value": {}}],
}


def test_blocked_queries_leave_healthz_a_thread(site):
    site.serve()
    request = {"data": json.dumps(BANNER).encode(), "headers": {"Content-Type": "application/json"}}
    with ThreadPoolExecutor(2 * THREADS) as pool, psycopg.connect(site.settings.database.url) as blocker:
        blocker.execute("LOCK tallies")
        asked = [pool.submit(fetch, f"{site.url}/_dash-update-component", **request) for _ in range(2 * THREADS)]
        assert next(as_completed(asked)).result()[0] == 503
        assert fetch(f"{site.url}/healthz") == (200, "alive\n")
        assert {answer.result()[0] for answer in asked if answer.done()} == {503}  # the others still wait
    assert {answer.result()[0] for answer in asked} == {200, 503}
    assert "Live" in fetch(f"{site.url}/_dash-update-component", **request)[1]


def test_a_page_whose_query_is_blocked_does_not_pass_for_live(site, page):
    site.serve()
    page.goto(f"{site.url}/silences")
    expect(page.locator("#freshness")).to_contain_text("Live")
    with psycopg.connect(site.settings.database.url) as blocker:
        blocker.execute("LOCK silences")
        expect(page.locator("#banner")).to_contain_text("is blocked or cut off")
    expect(page.locator("#banner")).to_be_hidden()
