"""What the worker stores and reports of machines: rows that do not count, totals and blindness."""

from itertools import pairwise

import numpy as np
import pytest

from tests.services.owner import Owner
from tests.vetowatch.test_relations import losing, solar
from vetowatch import Monitor, scan
from vetowatch_dashboard.app import create_app
from vetowatch_store.sql import actions
from vetowatch_store.sql.alarms import AlarmFilter, list_alarms
from vetowatch_store.sql.fleet import Fleet
from vetowatch_store.sql.series import SeriesKey, read_series
from vetowatch_worker.shard.silence import note_silence


def as_records(name, y, sun, ts):
    return [(name, {"y": a, "x": {"sun": b}, "ts": c}) for a, b, c in np.c_[y, sun, ts].tolist()]


def test_takeovers_amid_nights_repeats_late_rows_and_stops_give_the_state_of_one_scan(configured, database):
    rng, where = np.random.default_rng(0), "sun < 0.9"
    made = losing(losing(solar(rng, 4_000), 0.3, 1_200), -0.3 / 0.7, 3_400)
    made["y"][3_690:3_720] = 0
    order = np.r_[:5, 4, 5:900, 100:160, 899, 900:4_000]
    y, sun, ts = (column[order] for column in (made["y"], made["x"]["sun"], made["ts"]))
    settings, records = configured(monitor={"where": where}, worker={"history_rows": 100}), as_records("a", y, sun, ts)
    cuts = [0, 8, *np.sort(rng.integers(9, len(y), 25)).tolist(), len(y)]
    for first, stop in pairwise(cuts):
        Owner(settings, database).feed(records[first:stop]).commit()

    monitor = Monitor(where=where)
    result = monitor.extend(y, {"sun": sun}, ts)
    stored = list_alarms(database, AlarmFilter(), 100)[::-1]
    totals = {update.alarm_index: update.total for update in result.updates if not np.isnan(update.total)}
    assert result.summary.left_out.keys() == {"where", "repeat", "late", "idle", "stopped"}
    assert [(s.message.index, s.message.shift, s.state, s.total) for s in stored] == [
        (alarm.index, alarm.shift, "recovered", totals[alarm.index]) for alarm in result.alarms
    ]
    assert Owner(settings, database).state("a") == monitor._panel.dump([0])[0]
    kept = read_series(database, SeriesKey("a"), 100).path.outputs
    assert kept["drift"] == pytest.approx(result.drift[-len(kept) :], abs=0.011, nan_ok=True)


def test_equal_rows_without_times_of_their_own_are_no_repeats(configured, database, monkeypatch):
    monkeypatch.setattr("tests.services.owner.Record.timestamp", lambda _: (1, 1_700_000_000_000))
    Owner(configured(), database).feed([("a", {"y": 1})] * 40).commit()
    done = Owner(configured(), database).feed([("a", {"y": 1})] * 5 + [("b", {"y": 1, "ts": 5})] * 40).commit()
    assert done.left_out["repeat"] > 20
    assert not read_series(database, SeriesKey("a"), 100).path.outputs["left_out"].any()


def test_a_backfill_does_not_revive_a_dead_series(configured, database):
    rows = [("a", {"y": row % 7, "ts": 1_700_000_000 + 60 * row}) for row in range(101)]
    owner = Owner(configured(), database).feed(rows[:100])
    owner.commit()
    place = owner.shard.roster.by_key(b"a")
    place.cohort.ledger["seen"][place.slot] -= 10_000
    for sent, is_silent in (([], True), (rows[:50], True), (rows[100:], False)):
        owner.feed(sent).commit()
        note_silence(owner.shard)
        assert bool(place.cohort.ledger["silent_at"][place.slot]) == is_silent


def test_the_api_has_a_running_total_while_an_alarm_lasts(configured, database):
    made = losing(solar(np.random.default_rng(0), 2_400), 0.3, 2_000)
    records = as_records("a", made["y"], made["x"]["sun"], made["ts"])
    Owner(configured(), database).feed(records[:2_100]).commit()
    Owner(configured(), database).feed(records[2_100:]).commit()
    [alarm] = create_app(configured()).server.test_client().get("/api/v1/alarms").json["alarms"]
    result = scan(**made)
    assert alarm["total"] == result.summary.total < 10 * result.alarms[0].total < 0


def test_a_blind_series_is_counted_listed_and_cured_by_forgetting(configured, database):
    noise = np.random.default_rng(0).normal(size=6_000) * np.where(np.arange(6_000) < 3_000, 1, 20)
    records = [("blunt", {"y": y}) for y in (1_000 + noise).tolist()]
    owner = Owner(configured(), database).feed(records[:5_000] + [("fine", value) for _, value in records[:600]])
    owner.commit()
    assert owner.shard.census()["blind"] == Fleet(database).page().counts["blind"] == 1
    [series] = create_app(configured()).server.test_client().get("/api/v1/series?show=blind").json["series"]
    assert (series["series"], series["blind"], series["warnings"][-1][:12]) == ("blunt", True, "Nearly blind")
    actions.request_reset(database, SeriesKey("blunt"), "kim", everything=True)
    owner.commit()
    owner.feed(records[5_000:]).commit()
    assert Fleet(database).page().counts["blind"] == 0
