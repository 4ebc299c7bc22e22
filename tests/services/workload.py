"""A seeded fleet with many breaks, and the verdict on what a deployment made of it."""

import base64
import json
from collections import defaultdict
from dataclasses import asdict

import numpy as np

from tests.services.owner import load
from tests.services.producers import metric
from vetowatch import Monitor
from vetowatch.present.clock import to_iso
from vetowatch_store.changes import Claim
from vetowatch_worker.shard.shard import Shard

MONITOR = {"train": 40, "horizon": 60, "alpha": 0.05, "lags": [1]}
AT_ONCE = {"train": 10, "method": "paper"}  # under which a constant series alarms at its first departure
_START = 1_700_000_000
_LIFE = 1_500  # rows, after which a series' steps start to become routine to its monitor
_POISON = [
    (b"a", rb'{"y":1,"x":{"\ud83d":1}}'),
    (b"b", rb'[{"y":1,"x":{"\u0000":1}}]'),
    (b"c", b"[" * 50_000),
    (b"d", b'{"y":1,"ts":1e308}'),
    (b"\xff\0", b'{"y":1}'),
    (None, b'{"y":1}'),
]


def as_published(alarm):
    return asdict(alarm) | {"ts": to_iso(alarm.ts), "onset_ts": to_iso(alarm.onset_ts)}


class Workload:
    def __init__(self, deployment, series=24, seed=0):
        self._deployment, self._rng = deployment, np.random.default_rng(seed)
        self.sent = {f"plant-{i % 3}/pump-{i}": [] for i in range(series)}
        self._levels = defaultdict(float)
        self.bad, self.poisoned, self.spoiled = [], [], []
        self._pumps, self._hosts = list(self.sent), []

    def add_telegraf(self, hosts=4):
        """A second topic, found by a pattern, in Telegraf's batch format. Call this before any worker starts."""
        deployment, pattern = self._deployment, f"{self._deployment.name}.telegraf*"
        source = {"topic": pattern, "records": "metrics", "series": "{tags.host}/{name}/{tags.*}/{field}"}
        source |= {"y": "fields.*", "x": {"load": "fields.load"}, "ts": "timestamp"}
        deployment.configure(kafka={"topics": [*deployment.settings.kafka.topics, pattern]}, inputs=[source])
        self._telegraf, self._hosts = pattern[:-1], [f"host-{i}" for i in range(hosts)]
        deployment.cluster.ensure([self._telegraf], 2)
        return self

    def batches(self, rounds):
        """A record for each host. Some have a metric that is rejected, and some a spelling that the scanner leaves."""
        for host in self._hosts:
            metrics = []
            for cpu in ("cpu0", "cpu1") * rounds:
                load = self._rng.normal()
                fields = {field: self._next(f"{host}/cpu/cpu={cpu}/{field}", load)[0] for field in ("user", "system")}
                at = (_START + len(self.sent[f"{host}/cpu/cpu={cpu}/user"])) * 10**9
                metrics.append(metric("cpu", fields | {"load": load, "state": "up"}, at, host=host, cpu=cpu))
            if is_spoiled := self._rng.random() < 0.05:
                metrics.insert(1, metric("cpu", {"user": len(self.spoiled), "load": 0}, _START))
            value = json.dumps({"metrics": metrics}).encode()
            value = value.replace(b'"state"', rb'"\u0073tate"') if self._rng.random() < 0.1 else value
            self.spoiled += [value] * is_spoiled
            yield host, value

    def _next(self, name, load=None):
        self._levels[name] += self._rng.choice([-5, 5]) if self._rng.random() < 0.015 else 0
        load = self._rng.normal() if load is None else load
        self.sent.setdefault(name, []).append((float(self._levels[name] + 2 * load + self._rng.normal()), load))
        return self.sent[name][-1]

    def _replace_old_pumps(self):
        """Or a long run would stop alarming. Every other pump grows old, and so does the one with the bad records."""
        for i in range(0, len(self._pumps) - 1, 2):
            if len(self.sent[self._pumps[i]]) >= _LIFE:
                self._pumps[i] = f"plant-{i % 3}/pump-{len(self.sent)}"
                self.sent[self._pumps[i]] = []

    def records(self, rounds):
        """So many more observations of each series, and a bad record."""
        for _ in range(rounds):
            self._replace_old_pumps()
            for name in self._pumps:
                y, load = self._next(name)
                yield name, {"y": y, "x": {"load": load}, "ts": _START + len(self.sent[name])}
        self.bad.append(f"bad record {len(self.bad)}")
        yield name, self.bad[-1].encode()

    def send(self, rounds, **options):
        self._deployment.send(self.records(rounds), **options)
        if self._hosts:
            self._deployment.send(self.batches(rounds), self._telegraf, **options)

    def poison(self):
        """Records that cannot be applied, under keys that are new or no keys at all."""
        new = b"new-%d" % len(self.poisoned)
        self.poisoned += (records := [(key and new + key, value) for key, value in _POISON])
        self._deployment.send(records)

    def verify(self, deployment=None, ignoring=()):
        """The topics and the stored state must be what one uninterrupted scan of each series gives.

        Rejects of the series that it is `ignoring` do not count.
        """
        deployment = deployment or self._deployment
        deployment.drain()
        published, stored = defaultdict(list), stored_state(deployment)
        updates = deployment.published(update_topic) if (update_topic := deployment.settings.kafka.update_topic) else []
        for alarm in (messages := deployment.alarms()):
            published[alarm["series"]].append(alarm)
        for name, rows in self.sent.items():
            y, load = np.array(rows).T
            monitor = Monitor(deployment.settings.for_series(name).monitor)
            result = monitor.extend(y, {"load": load}, _START + 1 + np.arange(len(y)))
            expected = list(map(as_published, result.alarms))
            if update_topic and monitor.config.on_alarm == "follow":
                found = [
                    (u["kind"], u["index"], u["alarm_index"]) for u in updates if u["series"] == name and u["alarm_id"]
                ]
                assert found == [(u.kind, u.index, u.alarm_index) for u in result.updates], f"updates of {name}"
            assert [a["index"] for a in published[name]] == [a["index"] for a in expected], f"alarms of {name}"
            for found, alarm in zip(published[name], expected, strict=True):
                assert {field: found[field] for field in alarm} == alarm, f"alarms of {name}"
            state, recent = stored[name]
            assert state == monitor._panel.dump([0])[0], f"state of {name}"
            assert np.array_equal(recent, monitor._panel.recent_rows(0)), f"state of {name}"
        assert len({alarm["id"] for alarm in messages}) == len(messages) > 0
        rejected = {True: [], False: []}
        for reject in deployment.rejects():
            if reject["series"] not in ignoring and reject["reason"] != "late":  # `Requests` answers for those
                rejected[reject["series"] in self.sent].append(base64.b64decode(reject["value"]))
        assert rejected[True] == [text.encode() for text in self.bad], "rejects"
        assert sorted(rejected[False]) == sorted([*(value for _, value in self.poisoned), *self.spoiled]), "rejects"
        return len(messages)


def stored_state(deployment):
    """Each series' state and latest rows, as a worker taking over would rebuild them."""
    state = {}
    for row in deployment.database.query(
        """SELECT id, topic, partition, ownership, topic_id, next_offset, next_number, checkpoints FROM partitions
           WHERE group_name = %(group)s"""
    ):
        shard = Shard(Claim(*row), deployment.settings)
        load(shard, deployment.database)
        assert not shard.pending.alarms, "state of a series raises alarms when replayed"
        for key in list(shard.roster.handles):
            cohort, slot = shard.roster.with_monitor(shard.roster.by_key(key))
            state[key.decode()] = cohort.panel.dump([slot])[0], cohort.panel.recent_rows(slot)
    return state
