"""Many series change at once: how soon they are published and are one episode, and how fast its page answers."""

import time

import numpy as np
from playwright.sync_api import expect

from benchmarks.dashboard import callback_seconds
from benchmarks.rig import report, rig
from tests.services.browser import chromium
from tests.services.sites import Sites
from vetowatch_store.sql.episodes import list_episodes

MONITOR = {"train": 100, "alpha": 1e-4}


def storm(services, page, pumps, shifted):
    with services.deployment(monitor=MONITOR) as deployment:
        sites, dashboard = Sites(pumps=pumps), deployment.start_dashboard()
        series = sum(name.startswith(shifted) for name in sites.names)
        deployment.start_worker()
        deployment.send(sites.records(120))
        deployment.drain(300)
        page.goto(dashboard.url)
        records, started = list(sites.records(40, shifted)), time.time()
        deployment.send(records)
        deployment.drain(300)
        report(f"{series:,} series change at once: until all is published and grouped", time.time() - started, "s")
        episode = max(episodes := list_episodes(deployment.database)[0], key=lambda episode: episode.series)
        expect(page.locator("#episode-rows")).to_contain_text(episode.sentence, timeout=60_000)
        [(last,)] = deployment.database.query("SELECT extract(epoch FROM max(raised_at))::float8 FROM alarms")
        report("  from the last alarm until Chromium shows the episode", time.time() - last, "s")
        print(f"  episodes: {[(own.sentence, own.onset_ts) for own in episodes]}")
        page.goto("about:blank")
        values = {"episode-id": episode.id, "episode-page": 0}
        for part in ("member-rows", "plot-members"):
            seconds = [time.sleep(0.35) or callback_seconds(dashboard, part, values) for _ in range(20)]
            report(f"  its page's {part}, p95", 1_000 * np.quantile(seconds, 0.95), "ms")


def main():
    with rig() as services, chromium() as browser:
        storm(services, browser.new_page(), 60, ("site-2/", "site-4/"))
        storm(services, browser.new_page(), 2_000, ("site-",))


if __name__ == "__main__":
    main()
