"""Take the manual's screenshots from a running demo. Four minutes."""

import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import expect

from tests.services.browser import chromium
from tests.services.deployment import ROOT, Process, clean_environment
from vetowatch_cli.demo.processes import free_port

ALL_BUT_THE_CURVE = (
    ".top, footer, .columns > :not(.plots), .plots > :not(#against) { display: none } .columns { display: block }"
)


def shoot(page, name, **options):
    page.mouse.move(0, 0)
    page.wait_for_timeout(4_000)
    page.screenshot(path=ROOT / "docs" / f"{name}.png", **options)


def main():
    port = free_port()
    command, url = [sys.executable, "-m", "vetowatch_cli", "demo", "--port", str(port)], f"http://127.0.0.1:{port}"
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        demo = Process("The demo", command, Path(folder, "log"), clean_environment())
        try:
            page = browser.new_page(viewport={"width": 1280, "height": 960}, timezone_id="UTC")
            while "Dashboard: " not in demo.output:
                demo.check()
                time.sleep(1)
            page.goto(url)
            expect(page.locator("#episode-rows")).to_contain_text("25 recovered", timeout=180_000)
            shoot(page, "fleet")
            page.locator("#episode-rows tr", has_text="25 recovered").get_by_role("link").click()
            shoot(page, "episode")
            page.goto(f"{url}/series?name=simulated/wind/turbine")
            expect(page.locator(".headline")).to_contain_text("Level fell", timeout=400_000)
            page.wait_for_timeout(80_000)  # for the loss to grow
            shoot(page, "series", full_page=True)
            page.set_viewport_size({"width": 980, "height": 960})
            page.add_style_tag(content=ALL_BUT_THE_CURVE)
            page.wait_for_timeout(2_000)
            shoot(page, "turbine", clip=page.locator("main").bounding_box())
        finally:
            demo.stop()


if __name__ == "__main__":
    main()
