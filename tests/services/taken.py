"""What a worker's intake makes of some records, without monitors or a database."""

import msgspec

from tests.services.owner import Record
from tests.services.workload import AT_ONCE
from vetowatch_store.changes import Claim
from vetowatch_store.settings import Settings
from vetowatch_worker.shard.intake import Intake
from vetowatch_worker.shard.shard import Shard
from vetowatch_worker.wire.decoders import Decoders


class Taken(Shard):
    """`rows` has each series' pairs of time and y."""

    def __init__(self, kind, values, budget=None, key=None, **section):
        inputs = [{"topic": "observations", "format": kind, **section}]
        settings = msgspec.convert({"inputs": inputs, "monitor": AT_ONCE}, Settings)
        super().__init__(Claim(0, "observations", 0, 0, None, 0, 1, 0), settings, budget=budget)
        self.rows, self.decoder, self._key = {}, Decoders(settings)["observations"], key
        self.take(values)

    def take(self, values):
        records = [Record(self._key, value, offset) for offset, value in enumerate(values, self.claim.next_offset)]
        Intake(self, self.decoder, records).run()
        return self

    @property
    def rejects(self):
        return [(reject.offset, reject.reason) for reject in self.pending.rejects]

    @property
    def ys(self):
        return {name: [y for _, y in rows] for name, rows in self.rows.items()}

    def accept(self, cohort, batch):
        for slot, row in zip(batch.slots.tolist(), batch.rows.tolist(), strict=True):
            self.rows.setdefault(cohort.names[slot], []).append(tuple(row))
