"""Episodes in the store: through partitions, crashes, merges and upgrades."""

import json
from contextlib import closing

import msgspec
import numpy as np
import pandas as pd
import pytest

from tests.services.owner import Owner
from tests.services.sites import MONITOR, Sites
from tests.stored import samples
from vetowatch import scan_table
from vetowatch_store.settings import Settings
from vetowatch_store.sql import actions, upkeep
from vetowatch_store.sql.alarms import AlarmFilter, list_alarms
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.episodes import list_actions, list_episodes, list_members, read_episode
from vetowatch_store.sql.fleet import Fleet
from vetowatch_store.sql.migrate import migrate
from vetowatch_store.sql.series import SeriesKey
from vetowatch_store.sql.silences import active_silences
from vetowatch_worker.shard.silence import note_silence


def episodes(database):
    return list_episodes(database)[0]


def updates(database, subject):
    queued = [
        json.loads(row.value) for row in database.query("SELECT value FROM outbox WHERE kind = 'update' ORDER BY id")
    ]
    return [update for update in queued if update["subject"] == subject]


@pytest.mark.parametrize("seed", range(3))
def test_partitions_out_of_step_and_crashes_give_the_episodes_of_a_backtest(configured, database, seed):
    settings, sites, rng = configured(monitor=MONITOR), Sites(pumps=12), np.random.default_rng(seed)
    records = [*sites.records(140), *sites.records(50, ("site-1/", "site-3/"))]
    records += [
        *sites.records(20, ("site-3/",)),
        *sites.records(60, ("site-3/", "site-4/pump-7")),
        *sites.records(40, ("site-0/", "site-3/", "site-4/pump-7")),
    ]
    logs = [[record for record in records if sites.names.index(record[0]) % 3 == own] for own in range(3)]
    owners = [Owner(settings, database, own) for own in range(3)]
    while behind := [own for own in range(3) if (owners[own].shard.claim.next_offset or 0) < len(logs[own])]:
        own = int(rng.choice(behind))
        owners[own].feed(logs[own][owners[own].shard.claim.next_offset or 0 :][: rng.integers(1, 500)])
        if rng.random() < 0.85:
            owners[own].commit()
        else:
            owners[own] = Owner(settings, database, own)

    table = pd.DataFrame([{"name": name, "y": value["y"], "ts": value["ts"]} for name, value in records])
    expected = scan_table(table, time="ts", **MONITOR).episodes
    assert sorted((e.sentence, e.ongoing, e.recovered) for e in episodes(database)) == [
        ("12 series: site-0/* 12 of 12", 12, 0),
        ("24 series: site-1/* 12 of 12, site-3/* 12 of 12", 0, 12),
        ("site-4/pump-7", 0, 0),
    ]
    assert sorted(expected.sentence) == sorted(episode.sentence for episode in episodes(database))
    assert Fleet(database).page().counts["alarmed"] == 12


def test_an_episode_that_merges_leads_to_the_one_that_took_it_in(configured):
    settings, sites = configured(monitor=MONITOR, kafka={"update_topic": "updates"}), Sites(pumps=12)
    records = [*sites.records(140), *sites.records(40, ("site-1/",))]
    with closing(Database(settings)) as database:
        owner = Owner(settings, database).feed(records[: 140 * 60])
        for names in (["site-1/pump-0"], ["site-1/pump-1"], sites.names):
            owner.feed([(name, value) for name, value in records[140 * 60 :] if name in names]).commit()
            records[140 * 60 :] = [record for record in records[140 * 60 :] if record[0] not in names]
        [episode] = episodes(database)
        numbers = [row.id for row in database.query("SELECT id FROM episodes")]
        assert len(numbers) == 2
        assert {read_episode(database, number).id for number in numbers} == {episode.id}
        assert [(u["kind"], u["episode"]) for u in updates(database, "episode")] == [("ongoing", episode.id)]


@pytest.mark.parametrize(("on_alarm", "rows"), [("follow", 120), ("retrain", 120), ("hold", 0), ("follow", 0)])
def test_every_alarm_ends_once_when_it_settles_or_is_reset(configured, on_alarm, rows):
    settings, sites = configured(monitor=MONITOR | {"on_alarm": on_alarm}, kafka={"update_topic": "u"}), Sites(pumps=1)
    with closing(Database(settings)) as database:
        Owner(settings, database).feed([*sites.records(140), *sites.records(40, ("site-1/",))]).commit()
        assert [episode.state for episode in episodes(database)] == ["ongoing"]
        if not rows:
            actions.request_reset(database, SeriesKey("site-1/pump-0"), "kim")
        for _ in range(3):
            owner = Owner(settings, database).feed(list(sites.records(rows // 2, ("site-1/",))))
            owner.commit()
            owner.commit()
        [stored] = list_alarms(database, AlarmFilter(), 5)
        assert [(u["kind"], u["alarm_id"]) for u in updates(database, "alarm")] == [("settled", stored.message.id)]
        assert (stored.state, episodes(database)[0].state) == ("settled", "settled")


def test_silence_is_told_once_through_restarts_and_ends_with_a_row_or_a_tombstone(configured):
    settings, sites = configured(worker={"stale_seconds": 60}, kafka={"update_topic": "u"}), Sites(pumps=2)

    def look(records=(), later=0):
        owner = Owner(settings, database).feed(list(records))
        owner.shard.read_to = owner.clock() + later
        note_silence(owner.shard)
        owner.commit()

    with closing(Database(settings)) as database:
        look(sites.records(5))
        for _ in range(2):
            look(later=100)
        assert [(e.kind, e.sentence, e.open) for e in episodes(database)] == [
            ("silent", "10 series: site-0/pump-0, site-0/pump-1, site-1/pump-0 and 7 more", 10)
        ]
        assert actions.acknowledge_episode(database, episodes(database)[0], "kim", "rollout") == 10
        [done] = list_actions(database, episodes(database)[0].id)
        assert (done.kind, done.who, done.note, done.count) == ("acknowledged", "kim", "rollout", 10)
        assert episodes(database)[0].open == 0
        look([*sites.records(1, without=("site-0/",)), ("site-0/pump-0", None)])
        look()
        kinds = [update["kind"] for update in updates(database, "series")]
        assert [kinds.count(kind) for kind in ("silent", "resumed", "retired")] == [10, 8, 1]
        assert episodes(database)[0].progress == "1 ongoing, 8 recovered, 1 settled"


def test_by_default_a_slow_series_is_silent_only_once_it_has_missed_rows(configured, database):
    owner = Owner(configured(), database).feed([("hourly", {"y": 1, "ts": 3_600 * hour}) for hour in range(9)])
    for later, expected in ((4_000, 0), (12_000, 1)):
        owner.shard.read_to = owner.clock() + later
        note_silence(owner.shard)
        owner.commit()
        assert len(episodes(database)) == expected


@pytest.mark.parametrize("rows", [9, 200])
@pytest.mark.parametrize("odd", [-1e8, 1e8, None])
def test_one_odd_time_or_gap_does_not_hide_a_death(configured, database, rows, odd):
    times = 1.7e9 + 60.0 * np.arange(rows)
    times[-3 : None if odd is None else -2] += odd or 30 * 86_400
    look_later(Owner(configured(), database).feed([("a", {"y": ts % 7, "ts": ts}) for ts in times.tolist()]), 1_000)
    assert [episode.kind for episode in episodes(database)] == ["silent"]


def look_later(owner, seconds):
    owner.shard.apply()
    owner.shard.read_to = owner.clock() + seconds
    note_silence(owner.shard)
    owner.commit()


def test_a_pattern_may_opt_out_of_silence_alerts_and_its_alarms_still_stop_firing(configured, database):
    sites = Sites(pumps=1)
    settings = configured(monitor=MONITOR, series=[{"match": "site-[0-3]/*", "silence_alerts": False}])
    owner = Owner(settings, database).feed([*sites.records(140), *sites.records(40, ("site-1/",))])
    look_later(owner, 1_000)
    assert sorted((e.kind, e.sentence, e.firing) for e in episodes(database)) == [
        ("change", "site-1/pump-0", 0),
        ("silent", "site-4/pump-0", 1),
    ]
    look_later(Owner(settings, database).feed(list(sites.records(1, ("site-1/",)))), 0)
    assert sorted((e.kind, e.firing) for e in episodes(database)) == [("change", 1), ("silent", 0)]


@pytest.mark.parametrize("is_told_first", [False, True])
def test_a_key_that_moves_to_another_partition_leaves_nothing_firing(configured, database, is_told_first):
    settings, sites = configured(monitor=MONITOR), Sites(pumps=1)
    old = Owner(settings, database).feed([*sites.records(140), *sites.records(40, ("site-1/",))])
    look_later(old, 1_000 * is_told_first)
    Owner(settings, database, 1).feed([*sites.records(3, without=("site-4/",)), ("site-4/pump-0", {"y": 1})]).commit()
    look_later(old, 1_000)
    members = [member for episode in episodes(database) for member in list_members(database, episode.id, 9)[0]]
    assert [(m.kind, m.series) for m in members if m.is_firing] == [("silent", "site-4/pump-0")]  # one stray record
    assert [m.ending for m in members if m.kind == "change"] == ["moved"]


def test_old_episodes_are_pruned(configured, database):
    sites = Sites(pumps=1)
    Owner(configured(monitor=MONITOR), database).feed([*sites.records(140), *sites.records(40, ("site-1/",))]).commit()
    database.query("UPDATE episodes SET changed_at = now() - interval '2 days'")
    upkeep.prune(database, alarm_days=1)
    assert len(episodes(database)) == 1
    database.query("UPDATE members SET raised = raised - 2 * 86400")
    upkeep.prune(database, alarm_days=1)
    assert episodes(database) == []


def test_what_revision_0001_stored_becomes_episodes_and_its_silences_keep_their_meaning(database_url):
    samples.load_dump(samples.FOLDERS[0], database_url)
    settings = msgspec.convert({"database": {"url": database_url}, **samples.SETTINGS}, Settings)
    with closing(Database(settings)) as database:
        migrate(database)
        Owner(settings, database).commit()
        assert [(episode.sentence, episode.state, episode.open) for episode in episodes(database)] == [
            ("held", "ongoing", 0)
        ]
        [silence] = active_silences(database)
        assert list(map(silence.matches, ("paper", "PAPER", "newspaper"))) == [True, False, False]
