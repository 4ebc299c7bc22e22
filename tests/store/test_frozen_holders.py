"""A worker that freezes inside a transaction holds up its peers for a while, never for good."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import msgspec
import pytest

from tests.services.owner import Owner
from tests.services.sites import MONITOR, Sites
from vetowatch_store.errors import UnavailableError
from vetowatch_store.sql import checkpoints, grouper, outbox
from vetowatch_store.sql import database as database_module
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.episodes import list_episodes
from vetowatch_store.sql.migrate import migrate


def between_statements(cursor, freeze):
    freeze()


def within_a_copy(cursor, freeze):
    """Postgres counts this as active, so none of its timeouts for idle clients applies."""
    with cursor.copy("COPY outbox (group_name, kind, value) FROM STDIN"):
        freeze()


@contextmanager
def frozen_round(settings, database, monkeypatch, moment):
    """Queues six alarms of one site, and freezes the round that groups them. Yields its future."""
    sites = Sites(pumps=6)
    owner = Owner(settings, database).feed([*sites.records(140), *sites.records(50, ("site-1/",))])
    checkpoints.commit(database, [owner.shard.checkpoint()], settings.worker.history_rows)
    apply, frozen, thawed = grouper._Round.apply, threading.Event(), threading.Event()

    def apply_and_freeze(self, events):
        apply(self, events)
        if not frozen.is_set():
            moment(self.cursor, lambda: frozen.set() or thawed.wait())

    monkeypatch.setattr(grouper._Round, "apply", apply_and_freeze)
    with closing(Database(settings)) as own, ThreadPoolExecutor() as pool:
        try:
            future = pool.submit(grouper.Grouper(own).run)
            assert frozen.wait(60)
            yield future
        finally:
            thawed.set()


@pytest.mark.parametrize("moment", [between_statements, within_a_copy])
def test_a_peer_takes_over_the_grouping(configured, database, monkeypatch, moment):
    monkeypatch.setattr(grouper, "_FROZEN_SECONDS", 2)
    with frozen_round(configured(monitor=MONITOR), database, monkeypatch, moment) as frozen:
        deadline = time.monotonic() + 30
        while not grouper.Grouper(database).run():
            assert time.monotonic() < deadline, "the frozen worker kept the lock"
            time.sleep(0.1)
    assert isinstance(frozen.exception(), UnavailableError)
    assert outbox.is_empty(database, "event")
    assert max(episode.series for episode in list_episodes(database)[0]) == 6


def test_a_round_that_is_only_slow_is_left_to_finish(configured, database, monkeypatch):
    with frozen_round(configured(monitor=MONITOR), database, monkeypatch, within_a_copy) as slow:
        assert not grouper.Grouper(database).run()
    assert slow.result()
    assert outbox.is_empty(database, "event")


def test_a_lone_statement_in_a_schema_does_not_keep_its_locks(configured, database, monkeypatch):
    """Without a schema it commits by itself. With one, the client must still send the commit."""
    monkeypatch.setattr(database_module, "_FROZEN_SECONDS", 1)
    settings = configured()
    settings = msgspec.structs.replace(settings, database=msgspec.structs.replace(settings.database, schema="own"))
    with closing(Database(settings, patience=20)) as peer, closing(Database(settings)) as frozen:
        migrate(peer)
        peer.query("INSERT INTO receivers VALUES ('group', 'receiver', 0)")
        with pytest.raises(UnavailableError), frozen.transaction(implicit=True) as cursor:
            cursor.execute("UPDATE receivers SET version = 1")
            peer.query("UPDATE receivers SET version = version + 2")
        assert peer.query("SELECT version FROM receivers") == [(2,)]
