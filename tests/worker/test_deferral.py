"""Series that come to their fits together wait their turn, and nothing else waits with them."""

import numpy as np
import pytest

from tests.services.owner import Owner
from vetowatch import Monitor, MonitorConfig, scan
from vetowatch_store.events import Alarmed
from vetowatch_worker.shard import deferral
from vetowatch_worker.shard.deferral import FITS_AT_ONCE

MONITOR = {"train": 40, "alpha": 1e-4}
PUMPS = [f"pump-{i}" for i in range(300)]  # in two blocks
WAITING = len(PUMPS) - FITS_AT_ONCE
VALUES = np.random.default_rng(0).normal(size=(len(PUMPS), 100)) + 30 * (np.arange(100) >= 70)


def rounds(first, stop, names=PUMPS):
    return [(name, {"y": VALUES.item(i, t), "seq": t}) for t in range(first, stop) for i, name in enumerate(names)]


@pytest.fixture
def owner(configured, database):
    """Its pumps have all been sent five rows beyond their training."""
    owner = Owner(configured(monitor=MONITOR), database)
    owner.feed(rounds(0, 35)).commit()
    owner.feed(rounds(35, 45)).commit(may_defer=True)
    return owner


def stored_blocks(owner):
    return owner.database.query("SELECT count(*) FROM deferred")[0][0]


def test_another_series_alarm_is_committed_while_they_wait(owner):
    done = owner.feed([("other", {"y": y}) for y in VALUES[0].tolist()]).commit(may_defer=True)
    assert [raised.message.series for raised in done.alarms] == ["other"]
    assert done.lag == owner.shard.deferred.rows == 10 * WAITING
    assert done.claim.next_offset == 45 * len(PUMPS) + 100


@pytest.mark.parametrize("is_taken_over", [False, True])
def test_their_rows_are_applied_once_and_in_order(owner, is_taken_over):
    alarms = []
    for first in range(45, 100, 11):
        owner = Owner(owner.settings, owner.database) if is_taken_over else owner
        owner.shard.catch_up()
        alarms += owner.feed(rounds(first, first + 11)).commit(may_defer=True).alarms
        assert stored_blocks(owner)
    alarms += owner.commit().alarms
    expected = []
    for i, name in enumerate(PUMPS):
        monitor = Monitor(MonitorConfig(**MONITOR))
        expected += [(name, t, t * len(PUMPS) + i) for t, y in enumerate(VALUES[i].tolist()) if monitor.update(y)]
    assert len(expected) >= len(PUMPS)
    assert sorted((a.message.series, a.message.index, a.message.offset) for a in alarms) == sorted(expected)
    assert not stored_blocks(owner)


def test_an_alarm_among_them_knows_roughly_when_kafka_got_its_record(owner):
    owner.feed(rounds(45, 80)).commit(may_defer=True)
    written = {event.written for event in owner.commit().events if isinstance(event, Alarmed)}
    assert written == {1_700_000_000 + 80 * len(PUMPS) - 1}


def test_a_successor_knows_a_repeat_of_a_row_that_waits(owner):
    done = Owner(owner.settings, owner.database).feed(rounds(44, 45)).commit()
    assert [reject.reason for reject in done.rejects] == ["duplicate"] * len(PUMPS)
    assert done.accepted == 10 * WAITING


def test_a_retired_series_leaves_no_rows_behind(owner):
    for number in range(1, len(PUMPS) + 1):
        owner.shard.reset(number, retires=True)
    owner.commit(may_defer=True)
    assert (owner.shard.deferred.rows, stored_blocks(owner)) == (0, 0)


def test_no_further_series_waits_once_many_rows_do(owner, monkeypatch):
    monkeypatch.setattr(deferral, "MOST_ROWS", 10 * WAITING)
    fans = [name.replace("pump", "fan") for name in PUMPS]
    owner.feed(rounds(0, 35, fans)).commit(may_defer=True)
    assert owner.feed(rounds(35, 45, fans)).commit(may_defer=True).accepted == 10 * len(fans)


def test_a_real_worker_applies_the_rows_that_an_earlier_owner_left_waiting(deploy):
    deployment = deploy(monitor=MONITOR, partitions=1)
    deployment.send(rounds(0, 100))
    owner = Owner(deployment.settings, deployment.database)
    owner.feed(rounds(0, 35)).commit()
    owner.feed(rounds(35, 100)).commit(may_defer=True)
    assert not deployment.is_drained()
    deployment.start_worker()
    deployment.drain()
    expected = [(name, a.index) for name, y in zip(PUMPS, VALUES, strict=True) for a in scan(y, **MONITOR).alarms]
    assert sorted((alarm["series"], alarm["index"]) for alarm in deployment.alarms()) == sorted(expected)
