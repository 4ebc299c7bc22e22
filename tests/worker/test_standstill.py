"""Which partitions count as standing still."""

from types import SimpleNamespace

import pytest

from vetowatch_store.sql.partitions import claim
from vetowatch_worker.service import standstill

INPUTS = {("t", 0)}


@pytest.fixture
def look(database, monkeypatch):
    clock = SimpleNamespace(now=1_000.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(standstill, "time", clock)
    watch = standstill.Standstill(database)
    claim(database, "t", 0)

    def look(after, offset, behind, inputs=INPUTS):
        clock.now += after
        sql = "UPDATE partitions SET next_offset = %(offset)s, caught_up_at = now() - %(s)s::int * interval '1 s'"
        database.query(sql, offset=offset, s=behind)
        return "stood still at t[0]" in (watch.problem(inputs) or "")

    return look


def test_a_new_worker_sees_a_standstill_at_once_and_a_backlog_is_none(look):
    assert [look(5, 7, 600), look(5, 8, 605), look(30, 8, 635), look(30, 8, 665)] == [True, False, False, True]


def test_an_idle_partition_and_one_that_is_no_input_do_not_stand_still(look):
    assert [look(100, 7, 1), look(100, 7, 1), look(100, 7, 100, set()), look(0, 7, 100)] == [False, False, False, True]


def test_a_move_just_before_an_outage_does_not_pass_for_one_after_it(look):
    assert [look(5, 7, 1), look(65, 8, 63)] == [False, True]


def test_a_partition_that_was_never_up_to_date_is_timed_from_the_first_look(look):
    assert [look(5, 0, None), look(40, 0, None), look(10, 0, None)] == [False, False, True]
