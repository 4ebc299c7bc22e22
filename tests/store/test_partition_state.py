"""What claims and checkpoints store of a partition's state, and what `status` and the banner make of it."""

import pytest

from tests.services.owner import Owner
from vetowatch_store.changes import PartitionState
from vetowatch_store.sql.pipeline import read_partitions, read_pipeline
from vetowatch_store.sql.upkeep import heartbeat

HOUR = 3_600


@pytest.fixture
def owner(configured, database):
    heartbeat(database, "worker", 1, 0.0, [], topics=["t"])
    owner = Owner(configured(kafka={"topics": ["t"]}), database)
    owner.feed([("a", {"y": 1})]).commit()
    return owner


def let_an_hour_pass(owner):
    owner.is_caught_up, owner.shard.read_to = False, 0.0
    times = (f"{name} = {name} - interval '1 hour'" for name in ("state_at", "progress_at", "caught_up_at"))
    owner.database.query(f"UPDATE partitions SET {', '.join(times)}")


def stored(owner):
    """The state, and whether it and the last progress are recent."""
    partition = read_partitions(owner.database)["t", 0]
    return partition.state, partition.state_age < HOUR, partition.progress_age < HOUR


def test_progress_is_a_new_offset_or_reading_to_the_end_and_no_mere_checkpoint(owner):
    let_an_hour_pass(owner)
    owner.commit()
    assert stored(owner) == ("reading", False, False)
    owner.feed([("a", {"y": 1})]).commit()
    assert stored(owner) == ("reading", False, True)

    let_an_hour_pass(owner)
    owner.shard.read_to = owner.clock()
    owner.commit()
    assert stored(owner) == ("reading", False, True)
    owner.database.query("UPDATE partitions SET progress_at = now() - interval '1 hour'")
    owner.commit()  # with the same time of reading to the end
    assert stored(owner) == ("reading", False, False)


def test_a_new_owner_resets_the_state_and_not_the_time_of_progress(owner):
    owner.shard.pending.state, owner.shard.pending.cause = PartitionState.BLOCKED, "Grant it."
    owner.commit()
    assert read_pipeline(owner.database).reported == ["Stopped at t[0]: Grant it."]
    let_an_hour_pass(owner)
    assert stored(Owner(owner.settings, owner.database)) == ("loading", True, False)
    assert read_pipeline(owner.database).problems == []


def test_status_tells_a_backlog_from_a_stall_and_from_an_orphan(owner):
    def problem_after(records):
        let_an_hour_pass(owner)
        owner.shard.pending.lag = 7
        owner.feed(records).commit()
        [problem] = read_pipeline(owner.database).problems
        return problem

    assert problem_after([("a", {"y": 1})]).startswith("The workers are 7 records behind")
    assert problem_after([]).startswith("Stopped at t[0]: Kafka delivers nothing.")
    owner.database.query("UPDATE partitions SET checkpoint_at = now() - interval '1 hour'")
    assert read_pipeline(owner.database).problems == ["No worker is reading t[0]. That data is 60 min old."]
