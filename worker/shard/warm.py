"""Compile and calibrate before joining the group, where the wait would look like a stall."""

from dataclasses import dataclass

from vetowatch.plan import plan_for
from worker.settings import InputSettings, Settings
from worker.shard.intake import Intake
from worker.shard.shard import Shard
from worker.store.changes import Claim
from worker.wire.observations import RecordDecoder, parse_json


@dataclass
class _Rehearsed:
    name: bytes

    def key(self) -> bytes:
        return self.name

    def value(self) -> bytes:
        return b'{"y": 0}'

    def offset(self) -> int:
        return 0

    def timestamp(self) -> tuple[int, int]:
        return 0, 0


def warm_up(settings: Settings) -> None:
    """Rehearse on a shard that is then thrown away."""
    small = Settings(monitor={"train": 10, "method": "paper", "weights": [0.25]})
    shard, decoder = Shard(Claim(0, "", 0, 0, None, 0, 1, 0), small), RecordDecoder(InputSettings(""), parse_json)
    for count in (1, 25):  # Numba compiles anew for arrays of one element, which it finds contiguous
        Intake(shard, decoder, [_Rehearsed(b"%d" % count)] * count).run()
        shard.checkpoint(0.0)
    shard.roster.cohorts[0].panel.reset(0)
    for pattern in settings.patterns:
        plan_for(pattern.monitor, 0)  # the costly part does not depend on the number of regressors
