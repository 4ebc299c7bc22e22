"""No record costs more than itself, on its whole way from a shard to Postgres and back."""

import json
import random
from contextlib import closing

import msgspec
import pytest

from tests.services.owner import Owner
from tests.services.postgres import new_database
from vetowatch_store.settings import Settings
from vetowatch_store.sql import upkeep
from vetowatch_store.sql.alarms import AlarmFilter, list_alarms
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.fleet import Fleet
from vetowatch_store.sql.migrate import migrate
from vetowatch_store.sql.pipeline import read_pipeline
from vetowatch_store.sql.series import SeriesKey, read_series
from vetowatch_worker.shard import roster
from vetowatch_worker.wire import observations

PIECES = [
    *"ayx0 .,-–é'\"\\%_*[]{}\0\n\t\x7f\x85\u2028\ufeff\uffff😀\ud83d\udc00",
    *("", "%s", "%(group)s", "\\u0000", "\\ud83d", "NULL", "y[t-1]", "x0", "level", "é" * 250),
]
NUMBERS = [0, -0.0, 1e150, -1e150, 5e-324, 1e-150, 1e308, 2**63, True, None, "1", "nan", [], 253402300799, -62135596800]


def fuzzed(rng):
    """One new series, long enough to train and alarm unless its names or values are too odd."""

    def name():
        return "".join(rng.choices(PIECES, k=rng.randint(1, 3)))

    key, regressors = name().encode(errors="surrogatepass"), [name() for _ in range(rng.choice([0, 1, 1, 2, 12]))]
    oddness, escaped = rng.choice([0, 0.05, 0.5]), rng.random() < 0.5

    def number(usual):
        return rng.choice(NUMBERS) if rng.random() < oddness else usual

    for t in range(30):
        value = {"y": number(rng.gauss(99 * (t > 20))), "x": {x: number(rng.random()) for x in regressors}}
        value |= {"ts": number(t), name(): name()}
        text = json.dumps([value] if rng.random() < 0.1 else value, ensure_ascii=escaped)
        yield key, None if rng.random() < 0.005 else text.encode(errors="surrogatepass")


@pytest.mark.parametrize("encoding", ["UTF8", "SQL_ASCII"])
def test_shards_of_new_keys_and_odd_names(postgres, encoding):
    rng, accepted, rejects, sent = random.Random(encoding), 0, [], 0
    with new_database(postgres, encoding) as url:
        settings = msgspec.convert({"database": {"url": url}, "monitor": {"train": 12, "lags": [1]}}, Settings)
        with closing(Database(settings)) as database:
            migrate(database)
            for _ in range(12):
                records = [each for turn in zip(*(fuzzed(rng) for _ in range(25)), strict=True) for each in turn]
                owner = Owner(settings, database)
                done = owner.feed(records[:300]).feed(records[300:]).commit()
                accepted, rejects = accepted + done.accepted, rejects + done.rejects
                sent += sum(value is not None for _, value in records)
            tombstones = [reject for reject in rejects if reject.value is None]  # under a key that is no name
            assert accepted + len(rejects) - len(tombstones) == sent
            assert {reject.detail for reject in rejects if reject.reason == "unforeseen"} == set()
            names = {row.name for row in Fleet(database).page(size=1_000).rows}
            assert names == {key.decode() for key in owner.shard.roster.handles}
            assert all(len(read_series(database, SeriesKey(name), 50).path.inputs) for name in names)
            assert len([stored.message.sentence() for stored in list_alarms(database, AlarmFilter(), 1_000)]) > 20
            upkeep.heartbeat(database, "worker", 1, 0.0, ["pump–2"])
            assert read_pipeline(database).reported == ["pump–2"]


def test_half_a_surrogate_pair_in_a_new_series(configured, database):
    done = Owner(configured(), database).feed([("a", rb'{"y":1,"x":{"\ud83d":1}}'), ("a", {"y": 1})]).commit()
    assert (done.accepted, [reject.reason for reject in done.rejects]) == (1, ["bad_json"])


@pytest.mark.parametrize(("module", "name"), [(observations, "positional_names"), (roster, "plan_for")])
def test_an_unforeseen_error_is_a_reject(configured, database, monkeypatch, module, name):
    original = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: 1 / 0 if given[-1] == 2 else original(*given))
    records = [("a", {"y": 1}), ("b", {"y": 1, "x": [1, 2]}), ("c", {"y": 1, "x": [1]})]
    done = Owner(configured(), database).feed(records).commit()
    [reject] = done.rejects
    assert (done.accepted, reject.series, reject.reason) == (2, "b", "unforeseen")
    assert "ZeroDivisionError" in reject.detail
