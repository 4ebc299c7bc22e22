"""A partition's owner without Kafka: the worker's own shard and store, fed from a list."""

import math

import msgspec

from vetowatch_store.sql import checkpoints, partitions
from vetowatch_store.sql.database import Clock, Database
from vetowatch_store.sql.grouper import Grouper
from vetowatch_store.sql.rules import read_policy
from vetowatch_worker.shard.intake import Intake
from vetowatch_worker.shard.restore import restore
from vetowatch_worker.shard.retuning import follow, retune
from vetowatch_worker.shard.shard import Shard
from vetowatch_worker.wire.decoders import Decoders


class Record:
    def __init__(self, key, value, offset, headers=None):
        self._key = key.encode() if isinstance(key, str) else key
        self._value = value if isinstance(value, bytes | None) else msgspec.json.encode(value)
        self._offset, self._headers = offset, headers

    def key(self):
        return self._key

    def value(self):
        return self._value

    def headers(self):
        return self._headers

    def offset(self):
        return self._offset

    def timestamp(self):
        return 1, 1_700_000_000_000 + 1000 * self._offset


class Written(Record):
    """A day after the tests' usual noon, so that no rollup finds its events to lie in the future."""

    def timestamp(self):
        return 1, 1_769_947_200_000 + 1000 * self._offset


def load(shard, database):
    silent = partitions.silent_series(database, shard.claim.id)
    for bucket in partitions.buckets(database, shard.claim.id):
        restore(shard, partitions.read_bucket(database, shard.claim.id, bucket), silent)


class Owner:
    def __init__(self, settings, database=None, partition=0, budget=None):
        self.settings, self.database, self.topic = settings, database or Database(settings), settings.kafka.topics[0]
        self.clock, self.is_caught_up, self.decoders = Clock(self.database), True, Decoders(settings)
        self.shard = Shard(partitions.claim(self.database, self.topic, partition), settings, self.clock, budget)
        follow(self.shard, read_policy(self.database, settings))
        load(self.shard, self.database)

    def feed(self, records):
        numbered = [Record(*record, offset) for offset, record in enumerate(records, self.shard.claim.next_offset or 0)]
        if numbered:
            Intake(self.shard, self.decoders[self.topic], numbered).run()
        return self

    def commit(self, may_defer=False):
        if self.is_caught_up:
            self.shard.read_to = self.clock()
        if not may_defer:
            self.shard.apply()
        done = self.shard.checkpoint()
        for reset in checkpoints.commit(self.database, [done], self.settings.worker.history_rows):
            self.shard.obey(reset)
        while Grouper(self.database).run():
            pass
        return done

    def retune(self):
        """As a worker does after each checkpoint. It then commits what that has changed."""
        self.commit()
        follow(self.shard, read_policy(self.database, self.settings))
        retune(self.shard, self.database, math.inf)
        return self.commit()

    def state(self, name):
        self.shard.apply()
        cohort, slot = self.shard.roster.with_monitor(self.shard.roster.by_key(name.encode()))
        return cohort.panel.dump([slot])[0]
