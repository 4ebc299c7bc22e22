"""What a worker reports of partitions that do not advance, and when it leaves its group. The test is the clock."""

import pytest

from vetowatch_store.changes import PartitionState
from vetowatch_store.diagnosis import Partition
from vetowatch_store.settings import KafkaSettings
from vetowatch_worker.service.stalls import SOURCES, Stalls

NO_PROBLEM = dict.fromkeys(SOURCES, "")
T0, T1 = ("t", 0), ("t", 1)
HEALTHY = Partition(PartitionState.READING, None, 0, True, 3_600, 1, 1, 1)
ORPHAN = HEALTHY._replace(progress_age=3_600, checkpoint_age=3_600)


@pytest.fixture
def stalls():
    return Stalls(KafkaSettings())


@pytest.mark.parametrize(
    ("state", "words"),
    [
        (PartitionState.READING, "Stopped at t[0]: Kafka delivers nothing"),
        (PartitionState.HELD_BACK, "Stopped at t[0]: Records wait behind a producer's open transaction"),
        (PartitionState.LOADING, "Still loading the series of t[0]"),
    ],
)
def test_the_owner_names_the_cause_once_a_partition_has_stood_in_one_state_for_long(stalls, state, words):
    def said(state_age, progress_age, own=frozenset({T0})):
        stored = {T0: HEALTHY._replace(state=state, state_age=state_age, progress_age=progress_age)}
        return stalls.look(stored, {T0}, own, 0)["input"]

    assert said(31, 31).startswith(words)
    assert (said(29, 600), said(600, 29), said(31, 31, own=set())) == ("", "", "")


def test_blocked_partitions_are_named_at_once_with_a_sentence_for_each_cause(stalls):
    blocked = HEALTHY._replace(state=PartitionState.BLOCKED, state_age=0, cause="No {right}.")
    stored = {("t", number): blocked for number in (4, 3, 2, 1, 0)} | {("u", 0): blocked._replace(cause="No schema.")}
    said = stalls.look(stored, stored.keys(), stored.keys(), 0)["input"]
    assert "Stopped at t[0], t[1], t[2] and 2 more: No {right}." in said
    assert "Stopped at u[0]: No schema." in said


def test_a_new_worker_sees_a_standstill_at_once_and_through_a_change_of_owner(stalls):
    stored = {T0: HEALTHY._replace(state=PartitionState.LOADING, state_age=0, progress_age=46), T1: HEALTHY}
    problems = stalls.look(stored, {T0, T1}, set(), 0)
    assert problems["standstill"].startswith("Reading has stood still at t[0]. ")
    assert (problems["input"], problems["group"]) == ("", "")


def test_a_backlog_and_a_topic_that_is_no_input_are_no_problem(stalls):
    stored = {T0: HEALTHY._replace(lag=10**6, caught_up_age=3_600), ("old", 0): ORPHAN}
    assert [stalls.look(stored, {T0}, set(), now) for now in (0, 1_000)] == [NO_PROBLEM] * 2
    assert (stalls.diagnosis.behind, stalls.detour) == ({T0}, 0)


@pytest.mark.parametrize("stored", [{}, {T0: ORPHAN}], ids=["new", "stored"])
def test_a_new_worker_gives_the_group_time_to_assign_a_partition(stalls, stored):
    said = [stalls.look(stored, {T0}, set(), now)["group"] for now in (1_000, 1_039, 1_041)]
    assert said[:2] == ["", ""]
    assert said[2].startswith("Kafka has given t[0] to no working member of the group vetowatch.")


def test_a_partition_whose_owner_has_died_is_timed_from_its_last_checkpoint(stalls):
    def said(checkpoint_age):
        return stalls.look({T0: HEALTHY._replace(checkpoint_age=checkpoint_age)}, {T0}, set(), 100 * checkpoint_age)

    assert [bool(said(age)["group"]) for age in (1, 49, 51)] == [False, False, True]


def test_what_stays_orphaned_after_an_outage_has_waited_since_it_began_and_is_no_reason_for_a_detour(stalls):
    for now in range(0, 400, 10):
        stalls.note_outage(now)
    assert "t[0] to no working member" in stalls.look({T0: ORPHAN}, {T0}, set(), 400)["group"]
    assert stalls.detour == 0
    assert stalls.look({T0: HEALTHY}, {T0}, set(), 401) == NO_PROBLEM


def test_partitions_that_keep_being_claimed_are_reported_and_are_no_reason_for_a_detour(stalls):
    for now in range(0, 1_000, 100):
        problem = stalls.look({T0: ORPHAN._replace(state_age=100)}, {T0}, set(), now)["group"]
    assert ("no working member" in problem, stalls.group_id) == (True, "vetowatch")
    stalls.look({T0: ORPHAN._replace(state_age=301)}, {T0}, set(), 1_101)
    assert stalls.group_id == "vetowatch.detour-1"


def test_each_new_group_gets_as_long_as_the_first(stalls):
    detours = []
    for now in range(0, 800, 100):
        stalls.look({T0: ORPHAN}, {T0}, set(), now + now / 100)
        detours.append(stalls.detour)
    assert detours == [0, 0, 0, 1, 1, 1, 2, 2]
