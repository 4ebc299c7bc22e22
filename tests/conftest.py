import os
from contextlib import ExitStack, closing

import msgspec
import pytest
from hypothesis import HealthCheck, Phase, settings
from playwright.sync_api import expect

from tests.services import NotAvailableError
from tests.services.browser import chromium
from tests.services.deployment import Deployment
from tests.services.kafka import LocalKafka, any_kafka, local_kafka
from tests.services.postgres import any_postgres, local_postgres, new_database
from tests.services.registry import real_registry
from vetowatch_cli.demo.postgres import LocalPostgres
from vetowatch_store.settings import Settings
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.migrate import migrate

# Without shrinking, which takes many minutes where each example fills a database.
settings.register_profile(
    "seeded",
    phases=[Phase.explicit, Phase.generate],
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome, report.longrepr = "failed", f"Nothing may be skipped in CI: {report.longrepr[2]}"
    return report


def _provided(service):
    try:
        with service as running:
            yield running
    except NotAvailableError as reason:
        pytest.skip(str(reason))


@pytest.fixture(scope="session")
def kafka():
    yield from _provided(any_kafka())


@pytest.fixture(scope="session")
def postgres():
    yield from _provided(any_postgres())


@pytest.fixture(scope="module")
def registry_url():
    yield from _provided(real_registry())


@pytest.fixture(scope="session")
def own_kafka(kafka):
    """A broker that a test may stop, provided that it starts it again."""
    yield from [kafka] if isinstance(kafka, LocalKafka) else _provided(local_kafka())


@pytest.fixture(scope="session")
def own_postgres(postgres):
    yield from [postgres] if isinstance(postgres, LocalPostgres) else _provided(local_postgres())


@pytest.fixture
def database_url(postgres):
    with new_database(postgres) as url:
        yield url


@pytest.fixture
def deploy(kafka, postgres, tmp_path):
    """Makes deployments, and ends their processes afterwards."""
    with ExitStack() as stack:

        def make(broker=kafka, server=postgres, url=None, **options):
            url = url or stack.enter_context(new_database(server))
            return stack.enter_context(closing(Deployment(tmp_path, broker.bootstrap, url, **options)))

        yield make


@pytest.fixture
def configured(database_url):
    """Makes settings for a migrated database of this test's own."""

    def make(**sections):
        return msgspec.convert({"database": {"url": database_url}, **sections}, Settings)

    with closing(Database(make())) as database:
        migrate(database)
    return make


@pytest.fixture
def database(configured):
    with closing(Database(configured())) as database:
        yield database


@pytest.fixture(scope="module")
def browser():
    yield from _provided(chromium())


@pytest.fixture
def page(browser):
    """A tab that fails its test if a script throws, or anything is fetched from another host."""
    with browser.new_context(viewport={"width": 1280, "height": 900}, timezone_id="Asia/Tokyo") as context:
        page, complaints = context.new_page(), []
        local = ("http://127.0.0.1:", "file:", "data:", "blob:")
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("request", lambda request: request.url.startswith(local) or complaints.append(request.url))
        page.on("console", lambda line: "Content Security Policy" in line.text and complaints.append(line.text))
        expect.set_options(timeout=30_000)
        yield page
        assert complaints == []
