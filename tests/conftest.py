import gc
import os
from contextlib import ExitStack, closing, suppress

import msgspec
import pytest
from hypothesis import HealthCheck, Phase, settings
from playwright.sync_api import expect

from tests.services import NotAvailableError
from tests.services.browser import chromium
from tests.services.deployment import Deployment
from tests.services.kafka import BRIEF_JVM, Brokers, Listeners, foreign_kafka, local_kafka, lone_node
from tests.services.postgres import any_postgres, local_postgres, migrated_database, new_database
from tests.services.registry import real_registry
from vetowatch_cli.demo.postgres import LocalPostgres
from vetowatch_store.settings import Settings
from vetowatch_store.sql.database import Database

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


collect_ignore = ["services", "stored"]  # or the search for doctests would import them all

_SERVICES = {"kafka", "local_broker", "own_kafka", "postgres", "registry_url", "browser"}  # fixtures
_UNSYNCED = ("fsync=off",)  # tests crash Postgres, never the machine, so it still loses nothing
_BROKER = pytest.StashKey()


def pytest_addoption(parser):
    parser.addoption("--share-broker", action="store_true", help="With -n, start one Kafka broker for all processes.")


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    """In the process that hands out the tests. The broker starts up while the others collect them."""
    config = node.config
    if config.option.share_broker and _BROKER not in config.stash:
        config.stash[_BROKER], stack = None, ExitStack()
        config.add_cleanup(stack.close)
        with suppress(NotAvailableError):  # each test that needs it then says why
            config.stash[_BROKER] = stack.enter_context(lone_node()).description()
    node.workerinput["broker"] = config.stash.get(_BROKER, None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        fixtures = set(getattr(item, "fixturenames", ()))
        if fixtures & _SERVICES:
            item.add_marker("service")
        if "registry_url" in fixtures:  # in one process, so that few registries are started
            item.add_marker(pytest.mark.xdist_group("registry"))


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What the tests import is there to stay, so the garbage collector need never walk through it."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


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
def local_broker(request):
    """Apache Kafka with all its listeners. Other tests use it at the same time, so none may stop it."""
    if shared := getattr(request.config, "workerinput", {}).get("broker"):
        yield Listeners(*shared).wait()
    else:
        for node in _provided(lone_node()):
            yield node.wait()


@pytest.fixture(scope="session")
def kafka(request):
    with foreign_kafka() as broker:
        yield broker or request.getfixturevalue("local_broker")


@pytest.fixture
def own_kafka():
    """A broker that this test may stop."""
    yield from _provided(local_kafka(BRIEF_JVM))


@pytest.fixture
def three_brokers(local_broker, tmp_path):
    """It asks for `local_broker` only to be skipped where Kafka's jars cannot be had."""
    with Brokers(tmp_path, java=BRIEF_JVM) as brokers:
        yield brokers


@pytest.fixture(scope="session")
def postgres():
    yield from _provided(any_postgres(*_UNSYNCED))


@pytest.fixture(scope="session")
def own_postgres(postgres):
    """A server that a test may stop, provided that it starts it again."""
    yield from [postgres] if isinstance(postgres, LocalPostgres) else _provided(local_postgres(*_UNSYNCED))


@pytest.fixture(scope="module")
def registry_url():
    yield from _provided(real_registry())


@pytest.fixture(scope="session")
def new_migrated_database(postgres):
    """Like `new_database`, with the tables in place."""
    with migrated_database(postgres) as template:

        def make(server):
            return new_database(server, template=template) if server is postgres else migrated_database(server)

        yield make


@pytest.fixture
def database_url(request, postgres, new_migrated_database):
    """Of a database of this test's own. It is empty, unless the test also uses `configured`."""
    with (new_migrated_database if "configured" in request.fixturenames else new_database)(postgres) as url:
        yield url


@pytest.fixture
def deploy(kafka, postgres, new_migrated_database, tmp_path):
    """Makes deployments, and ends their processes afterwards."""
    with ExitStack() as stack:

        def make(broker=kafka, server=postgres, url=None, create=True, forked=True, **options):
            url = url or stack.enter_context((new_migrated_database if create else new_database)(server))
            deployment = Deployment(tmp_path, broker.bootstrap, url, create=create, forked=forked, **options)
            return stack.enter_context(closing(deployment))

        yield make


@pytest.fixture
def configured(database_url):
    """Makes settings for a migrated database of this test's own."""
    return lambda **sections: msgspec.convert({"database": {"url": database_url}, **sections}, Settings)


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
