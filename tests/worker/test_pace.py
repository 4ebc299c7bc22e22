import numpy as np
import pytest

from tests.services.owner import Record
from vetowatch_store.changes import Checkpoint, Claim
from vetowatch_store.settings import Settings
from vetowatch_worker.service.pace import Pace
from vetowatch_worker.shard.intake import Intake
from vetowatch_worker.shard.shard import Shard
from vetowatch_worker.wire.decoders import Decoders


def two_shards(**each):
    return [Checkpoint(None, **each)] * 2


@pytest.mark.parametrize(
    ("waited", "each", "due"),
    [
        (0.99, {"accepted": 1_000}, False),
        (1.0, {}, True),
        (0.04, {"alarms": ["one"]}, False),
        (0.05, {"alarms": ["one"]}, True),
        (0.0, {"rejects": ["bad"] * 4_999}, False),
        (0.0, {"rejects": ["bad"] * 5_000}, True),
    ],
)
def test_a_checkpoint_is_due_on_time_and_sooner_for_alarms_or_a_flood(waited, each, due):
    assert Pace(1.0).is_due(waited, two_shards(**each)) == due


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
    assert not pace.is_due(0.0, two_shards(accepted=full // 2 - 1))
    assert pace.is_due(0.0, two_shards(accepted=full // 2))


def test_in_a_storm_of_alarms_checkpoints_leave_time_for_the_rows():
    pace, pending = Pace(1.0), two_shards(alarms=["one"])
    pace.learn(pending, 0.3)
    assert not pace.is_due(0.59, pending)
    assert pace.is_due(0.6, pending)
    pace.learn(pending, 0.01)
    assert pace.is_due(0.05, pending)


def test_few_rows_are_taken_at_once_while_many_series_come_to_their_fits_or_change():
    settings, rng = Settings(monitor={"train": 40, "alpha": 1e-6}), np.random.default_rng(0)
    shard, decoder = Shard(Claim(0, "", 0, 0, None, 0, 1, 0), settings), Decoders(settings)[""]

    def most_rows_after(rounds, level=0.0):
        values = [[{"y": y} for y in own] for own in (level + rng.normal(size=(250, rounds))).tolist()]
        first = shard.claim.next_offset or 0
        Intake(shard, decoder, [Record(f"pump-{i}", own, first + i) for i, own in enumerate(values)]).run()
        shard.apply()
        return shard.most_rows

    assert most_rows_after(25) == 16_000
    assert most_rows_after(10) == 200  # five rows before the first fits
    most_rows_after(5)
    assert most_rows_after(1) == 16_000
    assert min(most_rows_after(1, level=50) for _ in range(12)) < 1_000
    assert len(shard.pending.alarms) == 250
