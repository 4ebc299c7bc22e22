import pytest

from vetowatch_store.changes import Checkpoint
from vetowatch_worker.service.pace import Pace, most_rows


def two_shards(**each):
    return [Checkpoint(None, **each)] * 2


@pytest.mark.parametrize(
    ("waited", "each", "due"),
    [
        (0.99, {"accepted": 1_000}, False),
        (1.0, {}, True),
        (0.04, {"alarms": ["one"]}, False),
        (0.05, {"alarms": ["one"]}, True),
        (0.0, {"rejects": ["bad"] * 499}, False),
        (0.0, {"rejects": ["bad"] * 500}, True),
        (0.0, {"rejects": ["bad"] * 250, "created": 250}, True),
    ],
)
def test_a_checkpoint_is_due_on_time_and_sooner_for_alarms_or_a_flood(waited, each, due):
    assert Pace(1.0).is_due(waited, two_shards(**each), False) == due


@pytest.mark.parametrize(
    ("history", "full"),
    [
        ([], 500_000),
        ([(500_000, 1.25)], 200_000),
        ([(500_000, 60.0)], 100_000),
        ([(500_000, 60.0), (100_000, 0.125)], 400_000),
        ([(500_000, 0.01)], 500_000),
        ([(20, 1.0)], 500_000),
    ],
)
def test_checkpoints_shrink_while_postgres_is_slow_and_grow_again(history, full):
    pace = Pace(1.0)
    for accepted, seconds in history:
        pace.learn(two_shards(accepted=accepted // 2), seconds)
    assert not pace.is_due(0.0, two_shards(accepted=full // 2 - 1), True)
    assert pace.is_due(0.0, two_shards(accepted=full // 2), True)


def test_in_a_storm_of_alarms_checkpoints_leave_time_for_the_rows():
    pace, pending = Pace(1.0), two_shards(alarms=["one"])
    pace.learn(pending, 0.3)
    assert not pace.is_due(0.59, pending, True)
    assert pace.is_due(0.6, pending, True)
    assert pace.is_due(0.05, pending, is_behind=False)
    pace.learn(pending, 0.01)
    assert pace.is_due(0.05, pending, True)


@pytest.mark.parametrize(("rows", "events", "most"), [(2_000, 4, 100_000), (2_000, 500, 800), (100, 300, 200)])
def test_few_rows_are_taken_at_once_while_many_series_change(rows, events, most):
    assert most_rows(rows, events) == most
