"""Floods of new series: what each costs, which are refused, and which expire."""

import gc
import random
import tracemalloc
import uuid

import numpy as np
import pytest

from tests.services.owner import Owner
from vetowatch import Monitor
from vetowatch_store.settings import DAY, WorkerSettings
from vetowatch_store.sql import actions
from vetowatch_store.sql.fleet import Fleet
from vetowatch_store.sql.pipeline import read_pipeline
from vetowatch_store.sql.series import SeriesKey, read_series
from vetowatch_worker.memory.budget import Budget
from vetowatch_worker.memory.patterns import Flood
from vetowatch_worker.memory.system import MB, memory_limit
from vetowatch_worker.shard.expiry import expire, keep_within
from vetowatch_worker.shard.nursery import Nursery
from vetowatch_worker.wire.observations import RecordDecoder

SMALL = {"train": 30, "alpha": 0.001}


def ids(count, seed=0):
    rng = random.Random(seed)
    return [str(uuid.UUID(int=rng.getrandbits(128))) for _ in range(count)]


def flood(count, seed=0):
    return [(f"api/{each}/ms", {"y": 1.0}) for each in ids(count, seed)]


def calm(name, rows, level=0.0):
    return [(name, {"y": y}) for y in (level + np.random.default_rng(0).normal(size=rows)).tolist()]


def names(database, search=""):
    return {row.name for row in Fleet(database).page(search, size=10**6).rows}


def with_room(room):
    return Budget(2 * room)


def after(owner, seconds):
    """Expire as if the partition had been read to so far from now."""
    owner.shard.read_to = owner.clock() + seconds
    expire(owner.shard)
    return owner.commit()


@pytest.mark.parametrize(("rows", "width", "most"), [(1, 0, 2_000), (8, 2, 2_000), (16, 0, 2_500), (60, 2, 40_000)])
def test_a_series_takes_no_more_than_it_is_charged_and_little_while_it_has_few_rows(
    configured, database, rows, width, most
):
    records = [(name, {"y": 1.5, "x": [2.5] * width}) for name, _ in flood(1_000)]
    owner = Owner(configured(), database).feed([("first", records[0][1])] * 20)
    owner.commit()
    before = owner.shard.roster.bytes
    tracemalloc.start()
    try:
        owner.feed(records).commit()
        owner.feed(records * (rows - 1)).commit()
        gc.collect()
        taken = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    charged = owner.shard.roster.bytes - before
    assert taken / len(records) < most
    assert 0.4 * charged < taken < 1.1 * charged


@pytest.mark.parametrize("first", [1, 15, 16, 17])
@pytest.mark.parametrize("journalled", [0, 1, 40])
def test_a_series_that_outgrows_the_nursery_across_restarts_is_that_of_scan(configured, database, first, journalled):
    options, records = configured(monitor=SMALL), calm("a", 70) + calm("a", 10, 9)
    Owner(options, database).feed(records[:first]).commit()
    Owner(options, database).feed(records[first : first + journalled]).commit()
    owner = Owner(options, database)
    assert isinstance(owner.shard.roster.by_key(b"a").cohort, Nursery) == (first + journalled <= 16)
    [raised] = owner.feed(records[first + journalled :]).commit().alarms
    monitor, y = Monitor(options.for_series("a").monitor), [value["y"] for _, value in records]
    [alarm] = monitor.extend(y, ts=1_700_000_000 + np.arange(80)).alarms
    assert (raised.message.index, owner.state("a")) == (alarm.index, monitor._panel.dump([0])[0])
    assert read_series(database, SeriesKey("a"), 100).path.inputs[:, 1].tolist() == y


def test_new_settings_leave_a_young_series_small_and_a_reset_of_one_lasts(configured, database):
    owner = Owner(configured(), database).feed(calm("a", 3) + calm("b", 3))
    owner.commit()
    actions.request_reset(database, SeriesKey("b"), "kim")
    for _ in range(2):
        owner.commit()
    options = configured(monitor=SMALL)
    Owner(options, database).commit()
    owner = Owner(options, database)
    assert isinstance(owner.shard.roster.by_key(b"a").cohort, Nursery)
    owner.feed(calm("a", 27) + calm("b", 27)).commit()
    found = {row.name: (row.state, row.epoch) for row in Fleet(database).page().rows}
    assert found == {"a": ("monitoring", 0), "b": ("training", 1)}


def test_near_the_budget_the_flood_is_refused_and_named_and_other_series_go_on(configured, database):
    budget = with_room(MB)
    owner = Owner(configured(monitor=SMALL), database, budget=budget).feed(calm("old", 40))
    assert budget.problem() is None
    done = owner.feed(flood(2_000) + calm("old", 10, 9) + calm("db/new", 40) + calm("db/new", 10, 9)).commit()
    admitted = len(names(database, "api/*"))
    assert 400 < admitted < 600
    assert sorted(raised.message.series for raised in done.alarms) == ["db/new", "old"]
    assert done.accepted == 100 + admitted
    [tally] = read_pipeline(database).rejects
    assert (tally.kind, tally.total, "'api/*/ms'" in tally.detail) == ("too_many_series", 2_000 - admitted, True)
    assert "'api/*/ms'" in budget.problem()
    assert budget.used == owner.shard.roster.bytes <= budget.room


@pytest.mark.parametrize("fields", [100, 3_000])  # which the compiled scanner takes, and leaves
def test_wildcard_records_get_only_the_monitors_that_fit(configured, database, fields):
    options = configured(inputs=[{"topic": "observations", "y": "*", "series": "{key}/{field}"}])
    owner, record = Owner(options, database, budget=with_room(MB)), {f"f{n}": 1 for n in range(fields)}
    for _ in range(20):
        done = owner.feed([("host", record)]).commit()
    [reject] = done.rejects
    assert (reject.reason, "'host/f*'" in reject.detail) == ("too_many_series", True)
    assert owner.shard.roster.bytes <= MB
    monitors = len(owner.shard.roster.cohorts[0].names)
    assert done.accepted == monitors
    assert (monitors > 0) == (fields == 100)


def test_a_worker_that_inherits_too_much_keeps_the_trained_and_the_newest(configured, database):
    options = configured(monitor=SMALL)
    Owner(options, database, 0).feed(flood(500, seed=0)).commit()
    Owner(options, database, 1).feed(calm("trained", 40) + calm("training", 20) + flood(300, seed=1)).commit()
    budget = with_room(MB)
    owners = [Owner(options, database, partition, budget) for partition in (0, 1)]
    assert "holds more series than it has room for" in budget.problem()
    keep_within(budget, [owner.shard for owner in owners], owners[0].clock())
    assert [list(owner.commit().incidents) for owner in owners] == [["series_expired"], []]
    assert (budget.problem(), 0.89 < budget.used / MB <= 0.9) == (None, True)
    assert names(database) > {"trained", "training", *(name for name, _ in flood(300, seed=1))}
    again = with_room(MB)
    for partition in (0, 1):
        Owner(options, database, partition, again)
    assert again.used == budget.used


def test_a_process_that_has_really_grown_to_its_limit_takes_nothing_new(configured, database):
    sizes = [0, 99 * MB]
    budget = Budget(100 * MB, lambda: sizes.pop(0))
    owner = Owner(configured(), database, budget=budget).feed(calm("a", 1))
    keep_within(budget, [owner.shard], owner.clock())
    done = owner.feed(calm("a", 1) + calm("b", 1)).commit()
    assert (done.accepted, [reject.series for reject in done.rejects]) == (2, ["b"])


def test_a_flood_that_never_trains_expires_soon_and_slow_series_stay(configured, database):
    options = configured(monitor=SMALL, series=[{"match": "api/0*", "expire_days": 400}])
    weekly = [("api/weekly/ms", {"y": 1, "ts": 7 * DAY * week}) for week in range(2)]
    owner = Owner(options, database).feed(flood(400) + calm("monthly", 1) + weekly + calm("api/trained/ms", 30))
    owner.commit()
    assert not after(owner, 1.9 * DAY).retired
    assert "one of many like 'api/*/ms'" in after(owner, 2.1 * DAY).incidents["series_expired"][1]
    exempt = {name for name, _ in flood(400) if name.startswith("api/0")}
    oldest = [name for name, _ in flood(400) if name not in exempt][:100]
    assert names(database) == {"monthly", "api/weekly/ms", "api/trained/ms", *exempt, *oldest}


def test_a_fleet_that_proves_to_be_slow_is_spared_from_then_on(configured, database):
    owner = Owner(configured(), database)
    for month, left in enumerate((100, 300, 300)):
        owner.feed([(f"meter/{n}", {"y": 1, "ts": 30 * DAY * month}) for n in range(300)]).commit()
        after(owner, 29 * DAY)
        assert len(names(database)) == left


def test_a_flood_that_presses_on_the_budget_expires_once_it_is_stale(configured, database):
    owner = Owner(configured(), database, budget=with_room(MB)).feed(flood(1_000))
    owner.commit()
    after(owner, 1_000)
    assert len(names(database)) == 100


def test_series_with_regressors_of_their_own_share_a_cohort_and_keep_their_names(configured, database):
    rng, owner = np.random.default_rng(0), Owner(configured(monitor=SMALL), database)
    for slope in [2] * 40 + [-6] * 15:
        loads = rng.choice([-3.0, 3.0], 50).tolist()
        owner.feed([(f"s{n}", {"y": slope * x + rng.normal(), "x": {f"load{n}": x}}) for n, x in enumerate(loads)])
    named = {raised.message.series: raised.message.regressor for raised in owner.commit().alarms}
    assert len(owner.shard.roster.cohorts) == 2  # with its nursery
    assert {named[f"s{n}"] == f"load{n}" for n in range(50) if named.get(f"s{n}")} == {True}
    owner = Owner(owner.settings, database)
    assert [*read_series(database, SeriesKey("s7"), 1).summary["coefficients"]] == ["(constant)", "load7"]
    done = owner.feed([(f"s{n}", {"y": 1, "x": {"load2": 1}}) for n in (1, 2, 3)]).commit()
    assert (done.accepted, [reject.reason for reject in done.rejects]) == (1, ["regressors_differ"] * 2)


@pytest.mark.parametrize("each", [1, 100])
@pytest.mark.parametrize("x", ["x", "in.puts"])
def test_records_with_regressors_of_their_own_are_scanned(configured, database, monkeypatch, each, x):
    regressors = {"a": ("p", "q"), "b": ("q", "p"), "c": ('say "é"\\', "\n"), "d": ("x0", "x1")}
    records = [(name, {"y": 1, x: {first: 2, second: 3}}) for name, (first, second) in regressors.items()]
    swapped = [(name, {x: {second: 5, first: 4}, "y": 1}) for name, (first, second) in regressors.items()]
    owner = Owner(configured(inputs=[{"topic": "observations", "x": x}]), database).feed(records)
    monkeypatch.delattr(RecordDecoder, "read")
    owner.feed(swapped * each).commit()
    for name in regressors:
        assert read_series(database, SeriesKey(name), 200).path.inputs[:, 2:].tolist() == [[2, 3]] + [[4, 5]] * each


@pytest.mark.parametrize(
    ("flooding", "glob"),
    [
        (ids(200), "'*'"),
        (
            [f"shop/{'abc'[n % 3] * 3}-{each}" for n, each in enumerate(ids(200))],
            "'shop/aaa-*' and 'shop/bbb-*' and 'shop/ccc-*'",
        ),
        ([f"{each}/field{n}" for each in ids(20) for n in range(10)], "'*/*'"),
        ([f"http,client=10.{n % 7}.{n}.{n * 3},dc=eu/bytes" for n in range(200)], "'http,client=10.*,dc=eu/bytes'"),
        ([f"jobs[{n + 1000}]/seconds" for n in range(200)], "'jobs[*]/seconds'"),
    ],
)
def test_the_pattern_of_a_flood(flooding, glob):
    found = Flood([*flooding, "db/main/load", "db/spare/load"])
    assert (str(found), all(name in found for name in flooding), "db/main/load" in found) == (glob, True, False)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": "300000000"}),
        ("0::/pod/worker", {"pod/worker/memory.max": "max", "pod/memory.max": "300000000"}),
        ("5:cpu:/a\n4:memory:/docker/abc", {"memory/memory.limit_in_bytes": "300000000"}),
    ],
)
def test_the_limit_is_the_containers_unless_one_is_set(tmp_path, membership, files):
    machine = memory_limit(WorkerSettings(), tmp_path)
    for name, text in {"proc/self/cgroup": membership, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory_limit(WorkerSettings(), tmp_path) == 300 * MB < machine
    assert memory_limit(WorkerSettings(memory_mb=500), tmp_path) == 500 * MB
