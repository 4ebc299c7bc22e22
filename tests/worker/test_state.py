"""Shards and the store together, on Postgres."""

import itertools
import json
import time
from datetime import UTC, datetime, timedelta

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.services.owner import Owner, Record
from tests.services.workload import as_published
from vetowatch import Monitor, MonitorConfig, StateError, scan
from vetowatch_store.errors import FencedError
from vetowatch_store.settings import InputSettings
from vetowatch_store.sql import actions, upkeep
from vetowatch_store.sql.alarms import AlarmFilter, list_alarms
from vetowatch_store.sql.fleet import Fleet
from vetowatch_store.sql.pipeline import read_pipeline
from vetowatch_store.sql.rejects import KEPT_REJECTS, examples
from vetowatch_store.sql.schema import HISTORY
from vetowatch_store.sql.series import SeriesKey, read_alarm, read_series
from vetowatch_worker.service.takeover import reconcile
from vetowatch_worker.shard.expiry import expire
from vetowatch_worker.shard.intake import Intake
from vetowatch_worker.wire.observations import RecordDecoder, parse_json

SMALL = {"train": 30, "alpha": 0.001}


def calm(name, n, level=0.0, seed=0):
    return [(name, {"y": y}) for y in (level + np.random.default_rng(seed).normal(size=n)).tolist()]


def alarms(database):
    return [stored.message for stored in reversed(list_alarms(database, AlarmFilter(), 10_000))]


def fleet(database):
    return {row.name: row for row in Fleet(database).page(size=10_000).rows}


def test_any_batching_checkpoints_and_crashes_give_the_alarms_of_scan(configured, database):
    partitions = itertools.count()
    options = configured(
        monitor={"train": 20, "horizon": 150, "alpha": 0.1, "lags": [3]},
        series=[{"match": "*-0", "method": "paper"}],
        worker={"history_rows": 40},
    )

    @settings(max_examples=25)
    @given(
        st.integers(0, 10**6),
        st.lists(st.tuples(st.integers(1, 700), st.sampled_from("-ccxr")), min_size=8, max_size=25),
    )
    def check(seed, steps):
        rng, partition = np.random.default_rng(seed), next(partitions)
        names = [f"{partition}-{i}" for i in range(3)]
        log, data = [], {name: [] for name in names}
        for i in rng.choice(3, 1500, p=[0.1, 0.2, 0.7]):
            rows = data[names[i]]
            rows.append([rng.normal() + 9 * (len(rows) // 400), *rng.normal(size=i)])
            # A number in a string sends its whole batch the careful way.
            y, *x = map(float, rows[-1])
            log.append((names[i], {"y": repr(y) if rng.random() < 0.002 else y, "x": x, "seq": len(rows)}))
        owner = Owner(options, database, partition)
        for size, then in [*steps, (len(log), "r")]:
            start = owner.shard.claim.next_offset or 0
            owner.feed(log[start : start + size])
            if then in "cr":
                owner.commit()
            if then in "xr":
                owner = Owner(options, database, partition)
        for name, rows in data.items():
            table, monitor = np.array(rows), Monitor(options.for_series(name).monitor)
            result = monitor.extend(
                table[:, 0], table[:, 1:], [1_700_000_000 + at for at, (key, _) in enumerate(log) if key == name]
            )
            found = [alarm for alarm in alarms(database) if alarm.series == name]
            assert len(found) == len(result.alarms)
            for message, alarm in zip(found, result.alarms, strict=True):
                assert as_published(alarm).items() <= msgspec.to_builtins(message).items()
                assert log[message.offset][1]["seq"] == alarm.index + 1
            assert owner.state(name) == monitor._panel.dump([0])[0]
            path = read_series(database, SeriesKey(name), 40).path
            assert np.array_equal(path.inputs[:, 1:], table[-40:])
            assert np.array_equal(path.outputs["cusum"], result.cusum[-40:].astype("f4"), equal_nan=True)

    check()


def test_a_fleet_that_churns_and_sends_in_any_order_keeps_each_series_whole(configured, database):
    """New series take the slots of retired ones, so that slots and buckets no longer go together."""
    options, rng, sent = configured(monitor={"train": 10, "alpha": 1e-6}), np.random.default_rng(0), {}
    owner, names = Owner(options, database), [f"s{i}" for i in range(700)]
    for turn in range(8):
        if turn in (2, 4):
            for at in rng.choice(len(names), 300, replace=False):
                owner.feed([(names[at], None)])
                names[at] += "+"
        records = [(name, {"y": rng.normal(), "ts": turn}) for name in rng.permutation(names * 6).tolist()]
        owner.feed(records).commit()
        for name, value in records:
            sent.setdefault(name, []).append((value["y"], turn))
    successor = Owner(options, database)
    assert fleet(database).keys() == set(names)
    for name in names[::7]:
        monitor = Monitor(options.for_series(name).monitor)
        y, ts = map(list, zip(*sent[name], strict=True))
        monitor.extend(y, ts=ts)
        assert owner.state(name) == successor.state(name) == monitor._panel.dump([0])[0]
        assert read_series(database, SeriesKey(name), 100).path.inputs[:, 1].tolist() == y


def test_a_takeover_replays_the_compactions_since_a_snapshot(configured, database):
    options, rng = configured(monitor={"train": 250, "horizon": 400, "alpha": 1e-6}), np.random.default_rng(0)
    ts = 1_700_000_000 + 900 * np.arange(900)
    table = rng.normal(size=(30, 900)) + np.arange(30)[:, None] % 2 * 5 * np.sin(ts * 2 * np.pi / 86_400)
    monitor, folds, snapshots = Monitor(options.for_series("s1").monitor), 0, 0
    owner = Owner(options, database)
    for first in range(0, 900, 20):
        rows = range(first, first + 20)
        owner.feed(
            (f"s{i}", [{"y": y[t], "ts": int(ts[t]), "seq": t} for t in rows]) for i, y in enumerate(table.tolist())
        )
        done = owner.commit()
        folds, snapshots = folds + len(done.folded), snapshots + len(done.snapshots)
        monitor.extend(table[1, rows], ts=ts[rows])
        successor = Owner(options, database)
        assert successor.state("s1") == monitor._panel.dump([0])[0]
        before, after = (each.shard.roster.by_key(b"s1").cohort for each in (owner, successor))
        assert np.array_equal(after.panel.rings[:30], before.panel.rings[:30])
        for field in ("seq", "closeness"):
            assert after.ledger[field][:30].tolist() == before.ledger[field][:30].tolist()
        assert (after.ledger["seen"][:30] >= before.ledger["seen"][:30]).all()
        assert read_series(database, SeriesKey("s1"), 900).path.inputs[:, 1].tolist() == table[1, : rows.stop].tolist()
        owner = successor
    assert 3 <= snapshots <= folds / 2


def test_a_series_that_has_never_been_fitted_stores_little(configured, database):
    Owner(configured(monitor=SMALL), database).feed(calm("a", 29) + calm("b", 30)).commit()
    new, fitted = (size for (size,) in database.query("SELECT length(state) FROM snapshots ORDER BY number"))
    assert 10 * new < fitted


def test_a_gap_in_the_history_is_refused(configured, database):
    owner = Owner(configured(monitor={"train": 5_000}), database)
    for rows in (1, 1_100, 1_100):
        owner.feed(calm("a", rows)).commit()
    database.query("DELETE FROM history_inputs WHERE stop < 2000")
    with pytest.raises(StateError, match=r"history of .a. has a gap"):
        Owner(configured(), database)


def test_an_alarm_has_its_records_offset_where_offsets_skip(configured, database):
    owner, records = Owner(configured(monitor=SMALL), database), calm("a", 40) + calm("a", 20, 9)
    run = [Record(*record, 3 * at) for at, record in enumerate(records)]
    Intake(owner.shard, RecordDecoder(InputSettings(""), parse_json), run).run()
    [raised] = owner.commit().alarms
    assert raised.message.offset == 3 * raised.message.index


def test_a_fenced_owner_writes_nothing(configured, database):
    old = Owner(configured(monitor=SMALL), database).feed(calm("a", 40) + calm("a", 20, 9))
    Owner(configured(), database)
    with pytest.raises(FencedError, match=r"observations\[0\]"):
        old.commit()
    assert database.query("SELECT 1 FROM series UNION ALL SELECT 1 FROM outbox") == []


def test_an_owner_does_not_build_on_a_database_that_has_lost_a_commit(configured, database):
    owner = Owner(configured(), database)
    owner.feed(calm("a", 5)).commit()
    owner.feed(calm("a", 5)).shard.checkpoint()  # as if committed on a primary whose replica never got it
    with pytest.raises(FencedError, match="restored"):
        owner.feed(calm("a", 5)).commit()


def test_a_checkpoint_appends_and_does_not_rewrite(configured, database):
    owner = Owner(configured(), database).feed([r for i in range(300) for r in calm(f"s{i}", 100)])
    owner.commit()
    done = owner.feed([(f"s{i}", {"y": 1.0}) for i in range(300)]).commit()
    assert (len(done.journal), done.snapshots, done.series) == (2, [], [])
    assert not owner.commit().pulses


def test_a_rejected_record_leaves_its_series_untouched(configured, database):
    owner = Owner(configured(monitor=SMALL), database).feed([("a", {"y": y, "x": {"p": y % 7}}) for y in range(40)])
    before = owner.state("a")
    good = {"y": 1, "x": {"p": 1}, "seq": 99}
    owner.feed(
        [("a", [good, {"y": None}]), ("a", [good, {"y": 1}]), ("a", {"y": 1, "x": [1]}), ("b", b"{"), (None, good)]
    )
    reasons = [reject.reason for reject in owner.commit().rejects]
    assert reasons == ["missing_value", "regressors_differ", "regressors_differ", "bad_json", "bad_key"]
    assert owner.state("a") == before
    assert list(fleet(database)) == ["a"]
    assert owner.feed([("a", good)]).commit().accepted == 1


def test_a_seq_that_does_not_rise_is_a_duplicate_even_after_a_restart(configured, database):
    Owner(configured(), database).feed([("a", {"y": 1, "seq": 1})]).commit()
    Owner(configured(), database).feed([("a", {"y": 1, "seq": 5})]).commit()
    records = [("a", {"y": 1, "seq": 5}), ("a", [{"y": 1, "seq": n} for n in (4, 6, 6)]), ("a", {"y": 1})]
    done = Owner(configured(), database).feed(records).commit()
    assert done.accepted == 2
    assert [(r.reason, r.detail[:10]) for r in done.rejects] == [
        ("duplicate", "1 of its 1"),
        ("duplicate", "2 of its 3"),
    ]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("x", [{}, {"new": 1}, {"new": 1, "old": 2}, {"old": 1}])
def test_a_reset_adopts_new_regressors_or_a_new_seq_and_loses_only_the_baseline(configured, database, x, restarts):
    options, rng = configured(monitor=SMALL), np.random.default_rng(0)

    def rows(levels, names):
        return [
            ("a", {"y": y + rng.normal(), "x": {n: rng.normal() for n in names}, "seq": i})
            for i, y in enumerate(levels)
        ]

    before, after = rows([0] * 60 + [20] * 10, ["old"]), rows([5] * 70 + [25] * 10, x)
    owner = Owner(options, database)
    for part in (before[:65], before[65:], after[:10]):
        owner.feed(part).commit()
    assert "keep being rejected" in fleet(database)["a"].warnings[0]
    assert [tally.kind for tally in read_pipeline(database).incidents] == ["series_refused"]
    actions.request_reset(database, SeriesKey("a"), "me", "new firmware")
    owner.commit()
    for part in [[]] * restarts + [after[10:20], after[20:]]:
        assert owner.feed(part).commit().rejects == []
        owner = Owner(options, database) if restarts else owner
    view = read_series(database, SeriesKey("a"), 1_000)
    assert view.path.inputs[:, 1].tolist() == [value["y"] for _, value in before + after[10:]]
    assert [stored.message.onset_index for stored in view.alarms] == [130, 60]
    assert (view.trouble, view.resets[0].note, {*view.summary["coefficients"]}) == (
        None,
        "new firmware",
        {"(constant)", *x},
    )
    assert Owner(options, database).state("a") == owner.state("a")


def test_the_warning_goes_when_the_producer_recovers(configured, database):
    owner = Owner(configured(), database).feed([("a", {"y": 1}), *[("a", b"?")] * 12])
    owner.commit()
    assert Fleet(database).page().counts["warned"] == 1
    owner.feed([("a", {"y": 1})]).commit()
    assert (Fleet(database).page().counts["warned"], fleet(database)["a"].warnings) == (0, [])


def test_a_flood_of_rejects_is_counted_exactly_and_leaves_other_producers_examples(configured, database):
    owner = Owner(configured(), database).feed([("quiet", b"?"), ("array", [{"y": 1}, {"y": "x"}, {"y": 1}])])
    for _ in range(30):
        owner.feed([("noisy", b"?")] * 100).commit()
    assert [(row.series, row.records) for row in examples(database, reason="bad_json")] == [
        ("noisy", 3_000),
        ("quiet", 1),
    ]
    owner.feed([(f"id-{i}", b"?") for i in range(KEPT_REJECTS + 5)]).commit()
    assert len(examples(database, "ID-")) == KEPT_REJECTS
    assert [row.detail[:16] for row in examples(database, "array")] == ["Element 2 of 3: "]
    assert [(tally.kind, tally.total) for tally in read_pipeline(database).rejects] == [
        ("bad_json", 3_006 + KEPT_REJECTS),
        ("not_a_number", 1),
    ]


def test_the_number_of_series_is_limited(configured, database):
    owner = Owner(configured(worker={"max_series_per_partition": 2}), database)
    done = owner.feed([(name, {"y": 1}) for name in "abca"]).commit()
    assert (done.accepted, [(r.series, r.reason) for r in done.rejects]) == (3, [("c", "too_many_series")])


def test_a_tombstone_retires_its_series_and_keeps_its_alarms(configured, database):
    owner = Owner(configured(monitor=SMALL), database).feed(calm("a", 40) + calm("a", 20, 9) + calm("b", 5))
    owner.commit()
    owner.feed([*calm("a", 3), ("a", None), ("never seen", None), *calm("a", 2), ("b", None)]).commit()
    Owner(configured(monitor=SMALL), database).commit()
    assert {name: row.observations for name, row in fleet(database).items()} == {"a": 2}
    for table in HISTORY.values():
        assert database.query(f"SELECT count(DISTINCT number) FROM {table}")[0][0] == 1
    [alarm] = alarms(database)
    assert len(read_alarm(database, alarm.id).path.inputs) == alarm.index + 1
    assert [(tally.kind, tally.total) for tally in read_pipeline(database).incidents] == [("series_retired", 2)]


def test_silence_makes_a_series_stale_and_then_expires_it_but_lag_does_neither(configured, database):
    owner = Owner(configured(series=[{"match": "quick", "stale_seconds": 0.01, "expire_days": 2e-7}]), database)
    owner.feed(calm("quick", 1) + calm("slow", 1))
    owner.is_caught_up = False
    time.sleep(0.05)
    expire(owner.shard)
    owner.commit()
    assert [row.state for row in fleet(database).values()] == ["training", "training"]
    owner.is_caught_up = True
    owner.commit()
    assert {name: row.state for name, row in fleet(database).items()} == {"quick": "stale", "slow": "training"}
    assert owner.shard.census() == {"training": 1, "monitoring": 0, "alarmed": 0, "stale": 1, "blind": 0}
    expire(owner.shard)
    assert list(owner.commit().incidents) == ["series_expired"]
    assert list(fleet(database)) == ["slow"]


@pytest.mark.parametrize("train", [20, 30, 45])
def test_an_epoch_keeps_its_settings_and_the_next_takes_the_new_ones(configured, database, train):
    records = calm("a", 100) + calm("a", 15, 9, seed=1)
    y = [value["y"] for _, value in records]
    Owner(configured(monitor=SMALL), database).feed(records[:40]).commit()
    new = {"train": train, "horizon": 200, "alpha": 0.002, "lags": [1]}
    Owner(configured(monitor=new), database).feed(records[40:50]).commit()
    done = Owner(configured(monitor=new), database).feed(records[50:]).commit()

    path = read_series(database, SeriesKey("a"), 1000).path
    old = scan(y[:60], None, MonitorConfig(**SMALL))
    assert np.array_equal(path.outputs["boundary"][:60], old.boundary.astype("f4"), equal_nan=True)
    # The new epoch trains on as many of the old epoch's last 30 rows as it can use.
    start = max(60 - train - 1, 30)
    expected = scan(y[start:], None, MonitorConfig(**new))
    residuals = np.subtract(y[start:], expected.fitted)[: 100 - start]
    assert path.outputs["residual"][max(start + train + 1, 60) : 100] == pytest.approx(residuals[train + 1 :], abs=1e-5)
    [found] = alarms(database)
    assert (found.index, found.alpha, found.epoch) == (expected.alarms[0].index + start, 0.002, 1)
    assert (done.accepted, list(done.incidents)) == (65, ["settings_changed"])


def test_a_series_in_training_takes_new_settings_at_once(configured, database):
    Owner(configured(), database).feed(calm("a", 100)).commit()
    Owner(configured(monitor=SMALL), database).commit()
    assert fleet(database)["a"].state == "monitoring"


def test_a_reset_is_applied_once_and_survives_a_restart(configured, database):
    options = configured(monitor=SMALL | {"on_alarm": "hold"})
    Owner(options, database).feed(calm("a", 40) + calm("a", 20, 9)).commit()
    assert fleet(database)["a"].state == "alarmed"
    actions.request_reset(database, SeriesKey("a"), "kim")
    Owner(options, database).commit()  # applied in memory only, then lost
    owner = Owner(options, database)
    for _ in range(3):
        owner.commit()
    Owner(options, database).feed(calm("a", 30, 9)).commit()
    view = read_series(database, SeriesKey("a"), 10)
    assert (view.state, view.summary["epoch"], view.summary["start"], view.resets[0].who) == (
        "monitoring",
        1,
        60,
        "kim",
    )
    assert view.resets[0].applied_at


def test_silenced_alarms_are_still_published(configured, database):
    actions.silence(database, "plant-7/*", datetime.now(UTC) + timedelta(hours=1), "kim", "")
    records = [r for name in ("plant-7/a", "plant-8/a") for r in calm(name, 40) + calm(name, 20, 9)]
    Owner(configured(monitor=SMALL), database).feed(records).commit()
    queued = [
        json.loads(row.value) for row in database.query("SELECT value FROM outbox WHERE kind = 'alarm' ORDER BY id")
    ]
    assert [(alarm["series"], alarm["silenced"]) for alarm in queued] == [("plant-7/a", True), ("plant-8/a", False)]
    assert Fleet(database).page().open_alarms == 1


def test_the_database_stops_growing(configured, database):
    owner, sizes = Owner(configured(monitor={"train": 50, "alpha": 1e-6}, worker={"history_rows": 100}), database), []
    for turn in range(60):
        owner.feed([r for i in range(40) for r in calm(f"s{i}", 20, seed=turn * 40 + i)]).commit()
        sizes += database.query(
            """SELECT (SELECT sum(length(data)) FROM history_inputs) + (SELECT sum(length(data)) FROM history_outputs)
                      + (SELECT coalesce(sum(length(entries)), 0) FROM journal)"""
        )[0]
    assert max(sizes[40:]) <= max(sizes[10:30])


def test_old_alarms_are_pruned(configured, database):
    Owner(configured(monitor=SMALL), database).feed(calm("a", 40) + calm("a", 20, 9)).commit()
    upkeep.prune(database, alarm_days=1)
    assert len(alarms(database)) == 1
    database.query("UPDATE alarms SET raised_at = now() - interval '2 days'")
    upkeep.prune(database, alarm_days=1)
    assert alarms(database) == []


def test_the_fleet_is_still_listed_when_a_crash_has_emptied_the_pulses(configured, database):
    Owner(configured(monitor=SMALL), database).feed(calm("a", 40) + calm("b", 15)).commit()
    database.query("TRUNCATE pulses")
    assert {name: (row.state, row.observations) for name, row in fleet(database).items()} == {
        "a": ("monitoring", 40),
        "b": ("training", 15),
    }


def test_state_from_a_newer_format_is_refused(configured, database):
    Owner(configured(), database).feed(calm("a", 1)).commit()
    database.query("""UPDATE plans SET spec = replace(spec, '"format": ', '"format": 9')""")
    with pytest.raises(StateError, match=r"has format 9\d.*Upgrade vetowatch"):
        Owner(configured(), database)


def test_a_log_that_ends_before_the_stored_offset_is_an_incident(configured, database):
    owner = Owner(configured(), database).feed(calm("a", 10))
    reconcile(owner.shard, None, earliest=0, end=7)
    assert (owner.shard.claim.next_offset, list(owner.commit().incidents)) == (7, ["log_truncated"])
