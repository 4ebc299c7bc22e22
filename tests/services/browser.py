"""Chromium, driven by Playwright."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import Error, sync_playwright

from tests.services import NotAvailableError

_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    """The one in VETOWATCH_TEST_CHROMIUM, else on the PATH, else Playwright's own."""
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    path = os.environ.get("VETOWATCH_TEST_CHROMIUM") or next(found, None)
    with sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=path, args=_QUIET)
        except Error as error:
            raise NotAvailableError(f"Chromium does not start. Install it. ({error.message[:200]})") from None
        yield browser
        browser.close()
