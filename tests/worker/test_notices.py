"""What receivers are told, and what they are not. Time is moved on in the database, so nothing waits."""

import re
import shutil
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from tests.services.deployment import ROOT
from tests.services.on_call import age_notices, notify
from tests.services.owner import Owner, Record
from tests.services.receivers import Alertmanager, Hook
from tests.services.sites import MONITOR, Sites
from vetowatch import ConfigError
from vetowatch_store.errors import UnavailableError
from vetowatch_store.sql import actions
from vetowatch_store.sql.alarms import AlarmFilter, list_alarms
from vetowatch_store.sql.episodes import list_episodes, withheld
from vetowatch_store.sql.pipeline import read_pipeline
from vetowatch_worker.notify.receiver import receivers


class Scene:
    def __init__(self, configured, database, hook, kind="webhook", age=900, **section):
        self.settings = configured(monitor=MONITOR, notify=[{"kind": kind, "url": hook.url} | section])
        self.database, self.hook, self.sites, self.incidents = database, hook, Sites(age, pumps=6), []
        self.owner = Owner(self.settings, database).feed(list(self.sites.records(140)))
        self.notify()

    def send(self, rows, *shifted):
        self.owner.feed(list(self.sites.records(rows, shifted))).commit()

    def notify(self):
        """Returns the new posts."""
        before = len(self.hook.posts)
        notify(self.settings, self.database, self.incidents)
        return self.hook.posts[before:]

    def alerts(self, later=0):
        """What Alertmanager is sent so many seconds on: for each alert "firing", or its outcome."""
        age_notices(self.database, later)
        return [alert["annotations"].get("outcome", "firing") for post in self.notify() for alert in post]

    def acknowledge(self, note=""):
        actions.acknowledge_episode(self.database, list_episodes(self.database)[0][0], "kim", note)
        self.owner.commit()


@pytest.fixture
def scene(configured, database):
    with closing(Hook()) as hook:
        yield lambda **options: Scene(configured, database, hook, **options)


def test_a_webhook_hears_of_each_change_of_state_once(scene):
    scene = scene()
    scene.send(40, "site-1/")
    assert [(post["state"], post["series"]) for post in scene.notify()] == [("ongoing", 6)]
    assert scene.notify() == []
    scene.send(60)
    assert [post["state"] for post in scene.notify()] == ["recovered"]


@pytest.mark.parametrize("status", [302, 404, 500])
def test_an_episode_that_came_and_went_during_an_outage_is_not_lost(scene, status):
    scene = scene()
    scene.hook.status = status
    scene.send(40, "site-1/")
    with pytest.raises(UnavailableError, match=f"status {status}"):
        scene.notify()
    scene.send(60)
    scene.hook.status = 200
    assert [post["state"] for post in scene.notify()] == ["recovered"]


def test_alertmanager_gets_an_alert_that_is_over_as_firing_first(scene):
    scene = scene(kind="alertmanager", labels={"team": "a"})
    scene.send(40, "site-1/")
    scene.send(60)
    [[alert]] = scene.notify()
    assert datetime.fromisoformat(alert["endsAt"]) > datetime.now(UTC) + timedelta(minutes=2)
    assert {"team": "a", "segment1": "site-1", "series": "site-1/*"}.items() < alert["labels"].items()
    assert all(isinstance(value, str) for value in (*alert["labels"].values(), *alert["annotations"].values()))
    assert scene.alerts(later=38) == ["firing"]  # group_wait runs from its arrival, however long before it was raised
    age_notices(scene.database, 3)
    [[ended]] = scene.notify()
    assert (ended["labels"], datetime.fromisoformat(ended["endsAt"]) <= datetime.now(UTC)) == (alert["labels"], True)
    assert [scene.alerts(later) for later in (200, 101, 0)] == [["recovered"], ["recovered"], []]


@pytest.mark.parametrize("ahead", [-600, 600])
def test_alerts_begin_and_end_by_alertmanagers_clock(scene, ahead):
    scene = scene(kind="alertmanager")
    scene.hook.ahead = ahead
    scene.send(40, "site-1/")
    firing = scene.notify()[-1][0]
    scene.send(60)
    age_notices(scene.database, 60)
    ended = scene.notify()[-1][0]
    first, second = (
        datetime.fromisoformat(alert["endsAt"]).timestamp() - time.time() - ahead for alert in (firing, ended)
    )
    assert (180 < first <= 240, -60 < second <= 0) == (True, True)


@pytest.mark.parametrize(("until", "settled"), [("recovered", "firing"), ("settled", "settled")])
def test_a_fault_that_settles_fires_until_it_is_acknowledged_unless_the_old_rule_is_chosen(scene, until, settled):
    scene = scene(kind="alertmanager", until=until)
    scene.send(40, "site-1/")
    assert scene.alerts() == ["firing"]
    scene.send(150, "site-1/")
    assert (list_episodes(scene.database)[0][0].state, scene.alerts(later=60)) == ("settled", [settled])
    scene.acknowledge("new pumps")
    assert scene.alerts() == ["acknowledged by kim: new pumps"]


def test_the_repair_of_a_fault_that_has_settled_resolves_it_and_pages_nobody(scene):
    scene = scene(kind="alertmanager")
    scene.send(300, "site-1/")
    assert (list_episodes(scene.database)[0][0].state, scene.alerts()) == ("settled", ["firing"])
    scene.send(80)
    assert scene.alerts(later=60) == ["recovered"]


def test_slack_hears_of_a_fault_of_who_took_it_and_of_its_recovery_after_it_had_settled(scene):
    scene = scene(kind="slack")
    scene.send(190, "site-1/")
    [fired] = scene.notify()
    assert re.fullmatch(r"\[FIRING\] 6 series: site-1/\* 6 of 6: level rose by about \d\d%", fired["text"])
    assert len(re.findall(r"site-1/pump-\d: level rose by .* → ", fired["blocks"][1]["text"]["text"])) == 3
    scene.acknowledge("<!channel>")
    [ended] = scene.notify()
    assert ended["blocks"][1]["text"]["type"] == "plain_text"
    assert ended["blocks"][1]["text"]["text"].startswith("Outcome: acknowledged by kim: <!channel>.")
    scene.send(80)
    assert [stored.state for stored in list_alarms(scene.database, AlarmFilter(), 99)] == ["recovered"] * 6
    assert [post["text"][:11] for post in scene.notify()] == ["[RECOVERED]"]


def test_the_template_gives_slack_a_title_and_a_text_through_alertmanager(scene, tmp_path):
    with closing(Alertmanager(tmp_path)) as alertmanager:
        config = re.sub(r"https://hooks\S+", alertmanager.hook.url, (ROOT / "examples/alertmanager.yml").read_text())
        shutil.copy(ROOT / "examples/alertmanager.tmpl", tmp_path)
        alertmanager.start(re.sub(r"30s|5m", "1s", config))
        scene = scene(kind="alertmanager", url=alertmanager.url)
        scene.send(40, "site-1/")
        scene.notify()
        alertmanager.wait_for_posts(1)
        scene.acknowledge("<!channel> & co")
        scene.alerts(later=60)
        fired, ended = (post["attachments"][0] for post in alertmanager.wait_for_posts(2))
    assert re.fullmatch(r"\[FIRING\] 6 series: site-1/\* 6 of 6: level rose by about \d\d%", fired["title"])
    assert re.match(
        r"Since about .* UTC. 6 ongoing. Since the onset: .* gained.\n"
        r"(site-1/pump-\d: level rose by .*\n){3}and 3 more",
        fired["text"],
    )
    assert "/episode?id=" in fired["title_link"]
    assert ended["title"].startswith("[ENDED] 6 series")
    assert ended["text"].startswith("Outcome: acknowledged by kim: &lt;!channel&gt; &amp; co.")


def test_an_answer_that_trickles_is_a_failure(configured, monkeypatch):
    monkeypatch.setattr("vetowatch_worker.notify.receiver.TIMEOUT", 0.5)
    with closing(Hook()) as hook:
        hook.trickles = True
        with pytest.raises(UnavailableError, match="TimeoutError"):
            receivers(configured(notify=[{"kind": "webhook", "url": hook.url}]))[0].post({})


@pytest.mark.parametrize(("hours", "kafka_hours", "is_told"), [(8, 0, True), (8, 8, False), (48, 0, False)])
def test_a_producer_whose_clock_is_behind_pages_or_else_that_is_reported(
    scene, monkeypatch, hours, kafka_hours, is_told
):
    monkeypatch.setattr(Record, "timestamp", lambda _: (1, int(1000 * (time.time() - 3_600 * kafka_hours))))
    scene = scene(age=3_600 * hours)
    scene.send(40, "site-1/")
    assert len(scene.notify() + scene.notify()) == is_told
    reasons = withheld(scene.database, list_episodes(scene.database)[0][0].id)
    assert [bool(re.search(r"notify 1 was not told .* were (7|47) h old", reason)) for reason in reasons] == [True] * (
        not is_told
    )
    tallies = [(tally.kind, tally.detail) for tally in read_pipeline(scene.database).incidents if tally.total == 1]
    assert scene.incidents == tallies == [("notice_withheld", reason) for reason in reasons]


@pytest.mark.parametrize("kind", ["webhook", "alertmanager"])
def test_what_was_told_of_an_episode_goes_with_it_when_it_merges(scene, kind):
    scene = scene(kind=kind)
    records, posts = list(scene.sites.records(40, ("site-1/", "site-3/"))), []
    for names in ("site-1/pump-0", "site-3/pump-0", "site-"):
        scene.owner.feed([record for record in records if record[0].startswith(names)]).commit()
        records = [record for record in records if not record[0].startswith(names)]
        posts = scene.notify()
    if kind == "webhook":
        assert [(post["state"], post["series"]) for post in posts] == [("ongoing", 12), ("merged", 12)]
    else:
        assert sorted(a["labels"]["series"] for a in posts[0]) == [
            "site-1/*",
            "site-1/pump-0",
            "site-3/*",
            "site-3/pump-0",
        ]
        assert all(datetime.fromisoformat(alert["endsAt"]) > datetime.now(UTC) for alert in posts[0])
        paged = [alert["labels"]["episode"] for alert in posts[0] if alert["labels"]["series"] == "site-1/pump-0"]
        assert [alert["labels"]["episode"] for alert in posts[0] if "*" in alert["labels"]["series"]] == paged * 2


@pytest.mark.parametrize("options", [{"age": 86_400}, {"max_age": "1m"}, {"match": "SITE-2"}])
def test_history_and_other_series_page_nobody(scene, options):
    scene = scene(**options)
    scene.send(40, "site-1/")
    assert scene.notify() == []
    assert scene.database.query("SELECT 1 FROM episodes")


def test_a_change_that_outlasts_its_silence_is_told_then(scene, database):
    scene = scene()
    silence = actions.silence(database, "SITE-1", datetime.now(UTC) + timedelta(hours=1), "kim", "")
    scene.send(40, "site-1/")
    assert scene.notify() == []
    actions.end_silence(database, silence, "kim")
    assert len(scene.notify()) == 1


def test_a_change_that_came_and_went_within_its_silence_never_opens(scene, database):
    scene = scene()
    silence = actions.silence(database, "SITE-1", datetime.now(UTC) + timedelta(hours=1), "kim", "")
    scene.send(40, "site-1/")
    scene.send(60)
    actions.end_silence(database, silence, "kim")
    assert (scene.notify(), [(e.open, e.silenced) for e in list_episodes(database)[0]]) == ([], [(0, 6)])


def test_secrets_come_from_the_url_or_the_environment(configured, monkeypatch):
    monkeypatch.setenv("KEY", "s3cret")
    with closing(Hook()) as hook:
        url = hook.url.replace("//", "//kim:p%40ss@")
        [receiver] = receivers(configured(notify=[{"kind": "webhook", "url": url, "headers": {"X-Key": "${KEY}"}}]))
        receiver.post({})
    assert (hook.headers[0]["Authorization"], hook.headers[0]["X-Key"]) == ("Basic a2ltOnBAc3M=", "s3cret")
    assert "kim" not in str(receiver)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"url": "127.0.0.1/s3cret"}, "url is not valid"),
        ({"url": "http://127.0.0.1:s3cret/"}, "url is not valid"),
        ({"url": "http://127.0.0.1/s3cret x"}, "url is not valid"),
        ({"url": "http://127.0.0.1/${NOT_SET}"}, "environment variable NOT_SET"),
        ({"url": "http://127.0.0.1/", "headers": {"A": "s3cret\nB: 1"}}, "line break"),
        ({"url": ["http://127.0.0.1/s3cret"] * 2}, "repeats"),
    ],
)
def test_a_bad_receiver_is_refused_without_its_secret(configured, section, message):
    with pytest.raises(ConfigError, match=message) as refusal:
        receivers(configured(notify=[{"kind": "webhook"} | section]))
    assert "s3cret" not in str(refusal.value)
