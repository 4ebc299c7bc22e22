"""Overrides, pauses and verdicts, through the worker's own shard and store."""

import json
import tomllib
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import msgspec
import numpy as np
import pytest

from tests.services.owner import Owner
from vetowatch import ConfigError, DataError, scan
from vetowatch.present.clock import to_iso
from vetowatch_dashboard.app import create_app
from vetowatch_store.errors import NotFoundError
from vetowatch_store.policy_toml import as_toml
from vetowatch_store.settings import Settings
from vetowatch_store.sql import actions, replays, rules, targets
from vetowatch_store.sql.alarms import AlarmFilter, list_alarms
from vetowatch_store.sql.episodes import list_episodes
from vetowatch_store.sql.fleet import Fleet
from vetowatch_store.sql.series import SeriesKey, read_series
from vetowatch_worker.shard.silence import note_silence

MONITOR = {"train": 200, "alpha": 0.001}
MONDAY = datetime(2026, 1, 5, tzinfo=UTC).timestamp()


class Plant:
    """Series at 100 with noise of 1, a row every ten minutes."""

    def __init__(self, settings, database):
        self.settings, self.database, self.rows, self._rng = settings, database, {}, np.random.default_rng(0)
        self.owner = Owner(settings, database)

    def send(self, count, shift=0.0, name="a"):
        own = self.rows.setdefault(name, [])
        values = 100 + shift + self._rng.normal(size=count)
        new = [{"y": y, "ts": MONDAY + 600 * at} for at, y in enumerate(values.tolist(), len(own))]
        own += new
        self.owner.feed([(name, row) for row in new]).commit()
        return self

    def bump(self, shift, rows=40, name="a"):
        return self.send(rows, shift, name).send(260, 0, name)

    def restart(self):
        self.owner = Owner(self.settings, self.database)
        return self

    def select(self, pattern="a"):
        return Fleet(self.database).select(pattern)

    def apply(self, pattern="a", **changes):
        number = replays.apply(self.database, self.settings, self.select(pattern), changes, "kim", "why")
        self.owner.retune()
        return number

    def judge(self, *verdicts):
        for stored, verdict in zip(self.alarms, verdicts, strict=True):
            actions.acknowledge(self.database, [stored.message.id], "kim", "", verdict)
        self.owner.commit()
        self.owner.commit()

    @property
    def alarms(self):
        return list_alarms(self.database, AlarmFilter(), 100)[::-1]

    def view(self, name="a"):
        return read_series(self.database, SeriesKey(name), 10_000)

    def running(self, setting, name="a"):
        return json.loads(self.view(name).plan)["config"][setting]


@pytest.fixture
def plant(configured, database):
    return Plant(configured(monitor=MONITOR), database).send(450)


def test_a_trial_shows_which_alarms_go_stay_and_appear(plant):
    plant.bump(5).bump(-30)
    trial = replays.trial(plant.database, plant.settings, plant.select(), {"min_change": "10%"})
    assert [(alarm.fate, alarm.index) for alarm in trial.alarms] == [
        ("goes", plant.alarms[0].message.index),
        ("stays", plant.alarms[1].message.index),
    ]
    [series] = trial.series
    assert (series.rows, series.raised, series.repeated) == (1_050, 2, 2)
    assert series.present.detectable == pytest.approx(plant.view().summary["detectable"], rel=0.3)
    assert 10 < series.proposed.detectable < 12
    assert "1,050 rows of 1 series, which span 7 days" in trial.summary[-1]

    plant.apply(min_change="10%")
    trial = replays.trial(plant.database, plant.settings, plant.select(), {"min_change": 0})
    assert [alarm.fate for alarm in trial.alarms] == ["appears", "stays"]
    assert "Of the 2 live alarms in these rows, the present settings give 1 again" in trial.summary[-1]
    with pytest.raises(DataError, match="where names 'sun'"):
        replays.trial(plant.database, plant.settings, plant.select(), {"where": "sun > 0"})


def test_a_trial_of_many_series_samples_and_says_so(configured, database):
    owner = Owner(configured(), database).feed([(f"s-{i}", {"y": 1}) for i in range(130)])
    owner.commit()
    trial = replays.trial(database, owner.settings, Fleet(database).select("s-*"), {"min_rows": 3})
    assert (trial.matching, len({own.series for own in trial.series})) == (130, 100)
    assert "a sample of 100 of 130 series" in trial.summary[-1]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_filter_applies_in_mid_epoch_and_the_series_goes_on_as_if_it_had_always_had_it(plant, restarts):
    plant.apply(min_change="10%", direction="down")
    (plant.restart() if restarts else plant).bump(-5).bump(30).bump(-30)
    expected = scan(*np.array([[row["y"] for row in plant.rows["a"]]]), ts=[row["ts"] for row in plant.rows["a"]],
                    min_change="10%", direction="down", **MONITOR)  # fmt: skip
    assert [stored.message.index for stored in plant.alarms] == [alarm.index for alarm in expected.alarms]
    assert [stored.message.onset_index for stored in plant.alarms] == [1_050]
    assert np.array_equal(plant.view().path.outputs["cusum"], expected.cusum.astype("f4"), equal_nan=True)
    assert sum(len(cohort.panel.series) > 0 for cohort in plant.owner.shard.roster.cohorts) == 1


def test_an_override_that_was_made_while_no_worker_ran_is_taken_up_and_can_be_undone(plant):
    number = replays.apply(plant.database, plant.settings, plant.select(), {"min_change": "10%"}, "kim", "")
    assert plant.restart().bump(5).alarms == []
    rules.undo_override(plant.database, number, "kim")
    plant.owner.retune()
    assert len(plant.bump(5).alarms) == 1
    with pytest.raises(NotFoundError, match="No override"):
        rules.undo_override(plant.database, number, "kim")


@pytest.mark.parametrize(
    "changes", [{"alpha": 1e-4}, {"train": 400}, {"train": 50, "lags": [1]}, {"transform": "log"}, {"where": "y > 98"}]
)
def test_a_new_model_is_fitted_at_once_from_the_stored_rows_without_those_of_a_fault(plant, changes):
    plant.send(40, 20).send(60)
    plant.apply(**changes)
    view = plant.view()
    assert all(plant.running(name) == value for name, value in changes.items())
    assert (view.state, view.warnings) == ("monitoring", [])
    assert view.summary["detectable"] < 2.5
    plant.restart().send(20).send(20, 6)
    assert [stored.message.onset_index for stored in plant.alarms] == [450, 570]


def test_a_counter_gets_its_rates_from_the_stored_rows(configured, database):
    gains = np.random.default_rng(0).normal(6_000, 60, 400) + 900 * (np.arange(400) >= 380)
    records = [("a", {"y": y, "ts": MONDAY + 60 * at}) for at, y in enumerate(np.cumsum(gains).tolist())]
    plant = Plant(configured(monitor={"train": 100, "transform": "rate"}), database)
    plant.owner.feed(records[:210]).commit()
    plant.apply(train=209)
    assert (plant.running("train"), plant.view().state) == (209, "monitoring")
    plant.restart()
    plant.owner.feed(records[210:]).commit()
    assert [(stored.message.onset_index, round(stored.message.before)) for stored in plant.alarms] == [(380, 100)]


def test_a_series_in_mid_change_keeps_its_baseline_until_that_is_over(plant):
    plant.send(40, 20).apply(alpha=1e-4, min_rows=5)
    assert (plant.running("alpha"), plant.running("min_rows"), plant.view().state) == (0.001, 5, "alarmed")
    sources = {own.setting: own.source for own in replays.sources(plant.database, plant.settings, plant.select())}
    assert sources["alpha"] == "override 1, by kim, asks for 0.0001, which is not in force yet"
    plant.send(60).owner.retune()
    assert (plant.running("alpha"), [stored.state for stored in plant.alarms]) == (1e-4, ["recovered"])


def test_overrides_stack_on_the_file_and_their_toml_gives_each_series_the_same_settings(configured, database):
    sections = [{"match": "db/*", "min_rows": 3, "stale_seconds": 60}, {"match": "*/cpu", "lags": [1]}]
    plant = Plant(configured(monitor=MONITOR | {"pause": ["Sun"]}, series=sections), database)
    names = ["db/cpu", "db/disk", "DB/[x]", "web/cpu", "web/disk", 'odd "\x7f" é', "other"]
    for name in names:
        plant.send(20, name=name)
    plant.apply("db/*", min_change="5%", direction="up")
    plant.apply("cpu", min_change=2)
    plant.apply(names[5], watch=["level"])
    targets.pause(database, Fleet(database), "*/disk", "Tue 02:00-04:00", "", "", "Europe/Berlin", "kim", "")

    sources = {
        own.setting: (own.value, own.source)
        for own in replays.sources(database, plant.settings, plant.select("db/cpu"))
    }
    assert sources["min_change"] == (2, "override 2, by kim")
    assert sources["direction"] == ("up", "override 1, by kim")
    assert (sources["min_rows"], sources["train"]) == ((3, "[[series]] db/*"), (200, "[monitor]"))
    assert sources["season"] == ("auto", "default")

    policy = rules.read_policy(database, plant.settings)
    printed = tomllib.loads(as_toml(policy, names))["series"]
    filed = msgspec.convert({"monitor": plant.settings.monitor, "series": printed + sections}, Settings)
    for name in names:
        assert vars(replace(filed.for_series(name), match="")) == vars(replace(policy.for_series(name), match=""))


def test_an_override_that_does_not_fit_is_refused_or_else_reported(configured, database):
    plant = Plant(configured(series=[{"match": "old/*", "method": "paper"}]), database).send(20)
    for changes, message in [({"min_chnge": 1}, "min_change"), ({"alpha": 2}, "alpha is 2"), ({}, "no setting to")]:
        with pytest.raises(ConfigError, match=message):
            plant.apply(**changes)
    plant.apply("*", min_change="5%")
    plant.send(20, name="old/one")
    assert (plant.running("min_change"), plant.running("min_change", "old/one")) == ("5%", 0)
    assert "The override 1 is not in force for some of its series" in min(plant.owner.shard.roster.policy.conflicts)
    with pytest.raises(ConfigError, match='"paper" has no min_rows'):
        plant.apply("*", min_rows=3)


@pytest.mark.parametrize(("rows", "slope"), [(7, 0), (40, 0), (40, 3)])
def test_expected_makes_the_new_level_the_baseline_without_a_blind_spell(configured, database, rows, slope):
    rng, plant = np.random.default_rng(1), Plant(configured(monitor=MONITOR), database)

    def send(count, level, slope):
        pairs = rng.normal(size=(count, 2)).tolist()
        plant.owner.feed([("a", {"y": level + slope * x + e, "x": {"load": x}}) for x, e in pairs]).commit()

    send(450, 100, 1)
    send(rows, 120, 1 + slope)
    plant.judge("expected")
    assert (plant.view().state, plant.alarms[0].state, plant.alarms[0].is_over) == ("monitoring", "settled", True)
    plant.restart()
    send(30, 120, 1 + slope)
    assert len(plant.alarms) == 1
    send(20, 100, 1 + slope)
    assert [(s.message.direction, round(s.message.before, -1)) for s in plant.alarms] == [("up", 100), ("down", 120)]


def test_expected_does_not_accept_a_later_change_that_nobody_has_seen(plant):
    plant.send(80, 10).send(30, 60)
    actions.acknowledge(plant.database, [plant.alarms[0].message.id], "kim", "", "expected")
    plant.owner.retune()
    assert [stored.state for stored in plant.alarms] == ["ongoing", "ongoing"]


def test_a_later_verdict_replaces_an_earlier_one_and_the_acknowledgement_stands(plant):
    plant.bump(5).judge("real")
    actions.acknowledge_episode(
        plant.database, list_episodes(plant.database)[0][0], "lee", "a cron job", verdict="noise"
    )
    [stored] = plant.alarms
    assert (stored.acknowledged_by, stored.verdict, stored.judged_by, stored.reason) == (
        "kim",
        "noise",
        "lee",
        "a cron job",
    )


@pytest.mark.parametrize(
    ("noise", "real", "expected"),
    [
        ((4, 40), (20, 40), {"min_change": "7.5%"}),
        ((40, 6), (10, 80), {"min_rows": 10}),
        ((40, 150), (-10, 40), {"direction": "down"}),
        ((40, 150), (10, 40), {}),
    ],
)
def test_the_mildest_filter_that_parts_noise_from_real_alarms_is_suggested(plant, noise, real, expected):
    assert (
        "No alarm here has been judged noise"
        in replays.suggestion(plant.database, plant.settings, plant.select()).reason
    )
    plant.bump(*noise).bump(*real).judge("noise", "real")
    found = replays.suggestion(plant.database, plant.settings, plant.select())
    assert found.settings == expected
    assert found.reason.startswith("This is the mildest" if expected else "No filter drops the 1 judged noise")
    if expected:
        plant.apply(**expected)
        assert "already drop" in replays.suggestion(plant.database, plant.settings, plant.select()).reason


def test_a_suggestion_heeds_alarms_whose_rows_are_gone(configured, database):
    plant = Plant(configured(monitor=MONITOR, worker={"history_rows": 250}), database).send(450)
    plant.bump(4).bump(20).send(1_100).send(1_100).judge("noise", "real")
    assert plant.view().path.first > plant.alarms[1].end_index
    assert list(replays.suggestion(database, plant.settings, plant.select()).settings) == ["min_change"]


def test_a_pause_follows_the_rows_times_through_a_takeover_and_agrees_with_a_scan(plant):
    targets.pause(plant.database, Fleet(plant.database), "a", "Fri 02:00-12:00", "", "", "Europe/Berlin", "kim", "")
    plant.owner.retune()
    plant.send(132).send(30, -50).restart().send(30, -50).send(100)  # from 01:00 to 11:00 UTC
    assert plant.alarms == []
    plant.send(848).send(80, -10)  # a week on, and it outlasts the window
    y, ts = zip(*((row["y"], row["ts"]) for row in plant.rows["a"]), strict=True)
    expected = scan(y, ts=ts, pause=[rules.list_pauses(plant.database)[0].window], **MONITOR)
    assert [stored.message.index for stored in plant.alarms] == [alarm.index for alarm in expected.alarms]
    assert to_iso(ts[expected.alarms[0].onset_index]) == "2026-01-16T11:00:00Z"
    assert np.array_equal(plant.view().path.outputs["cusum"], expected.cusum.astype("f4"), equal_nan=True)


def test_a_series_may_fall_silent_during_a_pause(plant):
    number, _ = targets.pause(plant.database, Fleet(plant.database), "a", "", "1h ago", "3h", "UTC", "kim", "")
    plant.owner.retune()
    shard, now = plant.owner.shard, plant.owner.clock()
    for hours, spells in ((1.5, 0), (2.1, 0), (2.5, 1)):
        shard.read_to = now + 3_600 * hours
        note_silence(shard)
        assert len(shard.pending.events) == spells
    rules.end_pause(plant.database, number, "lee")
    [pause] = rules.list_pauses(plant.database)
    assert (pause.ended_by, pause.until - datetime.now(UTC) < timedelta(minutes=1)) == ("lee", True)


def test_each_has_its_route_and_obeys_read_only(plant, configured):
    plant.bump(5).bump(30)
    client, base = create_app(plant.settings).server.test_client(), "/api/v1"
    reader = create_app(configured(monitor=MONITOR, dashboard={"read_only": True})).server.test_client()
    writes = [
        ("acknowledgements", {"alarms": [plant.alarms[0].message.id], "verdict": "noise"}),
        ("overrides", {"pattern": "a", "settings": {"min_change": "10%"}, "note": "cron"}),
        ("pauses", {"pattern": "a", "every": "Tue 02:00-04:00", "timezone": "Europe/Berlin", "note": "backup"}),
    ]
    assert [reader.post(f"{base}/{route}", json=body).status_code for route, body in writes] == [403] * 3
    assert client.post(f"{base}/{writes[0][0]}", json=writes[0][1]).json["count"] == 1
    assert reader.get(f"{base}/noisiest").json["series"] == [{"series": "a", "noise": 1, "unjudged": 1}]
    suggested = reader.get(f"{base}/suggestions?pattern=a").json["settings"]
    trial = reader.post(f"{base}/replays", json={"pattern": "a", "settings": suggested}).json
    assert [(alarm["fate"], alarm["verdict"]) for alarm in trial["alarms"]] == [("goes", "noise"), ("stays", None)]

    assert [client.post(f"{base}/{route}", json=body).json for route, body in writes[1:]] == [
        {"count": 1, "ids": [1]}
    ] * 2
    listed = reader.get(f"{base}/overrides").json
    assert (listed["overrides"][0]["note"], reader.get(f"{base}/pauses").json["pauses"][0]["note"]) == (
        "cron",
        "backup",
    )
    assert tomllib.loads(listed["toml"])["series"][0]["pause"] == ["Tue 02:00-04:00 in Europe/Berlin"]
    assert {"setting": "train", "value": 200, "source": "[monitor]"} in reader.get(f"{base}/settings?series=a").json[
        "settings"
    ]
    for route in ("overrides/1", "pauses/1"):
        assert [own.delete(f"{base}/{route}").status_code for own in (reader, client, client)] == [403, 200, 404]
    for route, body in [
        ("pauses", {"pattern": "a"}),
        ("pauses", {"pattern": "a", "every": "Tue\0"}),
        ("pauses", {"pattern": "a", "until": "2h", "timezone": "../x"}),
        ("pauses", {"pattern": "a", "until": "2020-01-01"}),
        ("overrides", {"pattern": "a", "settings": {"lags": {"a": 1}}}),
        ("replays", {"pattern": "a", "settings": {"direction": None}}),
    ]:
        assert client.post(f"{base}/{route}", json=body).status_code == 400


def test_holidays_hold_through_a_takeover_and_an_outage_on_one_alarms(plant):
    plant.apply(holidays="US")  # 19 January begins at row 2,016
    plant.send(1_566).send(40, -60).restart().send(40, -60).send(10, -100).send(54, -60).send(100)
    [stored] = plant.alarms
    assert (stored.message.voter, stored.message.onset_index, stored.state) == ("outage", 2_096, "recovered")
    assert plant.view().summary["left_out"] == {"paused": 134, "stopped": 10}
