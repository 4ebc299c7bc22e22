"""When partitions that nobody reads are reported, and when the workers leave their group."""

from types import SimpleNamespace

import pytest

from vetowatch_store.settings import KafkaSettings
from vetowatch_store.sql.partitions import claim
from vetowatch_worker.service import unread

PARTITIONS = {("t", 0)}


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1_000.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(unread, "time", clock)
    return clock


def test_what_stays_unread_after_an_outage_has_waited_since_it_began(database, clock):
    watch = unread.UnreadPartitions(database, KafkaSettings())
    for _ in range(40):
        watch.start_over()
        clock.now += 10
    assert "t[0] to no working member" in watch.problem(PARTITIONS)
    assert (watch.detour, watch.problem(set()), watch.problem(PARTITIONS)) == (0, None, None)


def test_partitions_that_keep_being_claimed_are_reported_and_are_no_reason_for_a_detour(database, clock):
    watch = unread.UnreadPartitions(database, KafkaSettings())
    for _ in range(10):
        claim(database, "t", 0)
        database.query("UPDATE partitions SET checkpoint_at = now() - interval '1 hour'")
        problem = watch.problem(PARTITIONS)
        clock.now += 100
    assert ("no working member" in problem, watch.group_id) == (True, "vetowatch")
    clock.now += 300
    watch.problem(PARTITIONS)
    assert watch.group_id == "vetowatch.detour-1"
