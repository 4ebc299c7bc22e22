"""What receivers are told, and what they are not. Time is moved on in the database, so nothing waits."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from tests.services.owner import Owner
from tests.services.receivers import Hook
from tests.services.sites import MONITOR, Sites
from vetowatch import ConfigError
from vetowatch_store.errors import UnavailableError
from vetowatch_store.sql import actions
from vetowatch_worker.notify.notifier import Notifier
from vetowatch_worker.notify.receiver import receivers


class Scene:
    def __init__(self, configured, database, hook, kind="webhook", age=900, **notify):
        self.settings = configured(monitor=MONITOR, notify=[{"kind": kind, "url": hook.url} | notify])
        self.database, self.hook, self.sites = database, hook, Sites(age, pumps=6)
        self.owner = Owner(self.settings, database).feed(list(self.sites.records(140)))
        self.notify()

    def send(self, rows, *shifted):
        self.owner.feed(list(self.sites.records(rows, shifted))).commit()

    def notify(self):
        """As a worker that has just started would, once every wait is over. Returns the new posts."""
        self.database.query("DELETE FROM relays")
        notifier, before = Notifier(receivers(self.settings)[0], self.database, "worker"), len(self.hook.posts)
        notifier.run()
        self.database.query("UPDATE notices SET due_at = now() WHERE due_at IS NOT NULL")
        while notifier.run():
            pass
        return self.hook.posts[before:]

    def age_notices(self):
        self.database.query(
            r"""UPDATE notices SET told = regexp_replace(told, '"(raised|sent)":1\d', '"\1":10', 'g')"""
        )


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
    scene.age_notices()
    [[ended]] = scene.notify()
    assert (ended["labels"], datetime.fromisoformat(ended["endsAt"]) <= datetime.now(UTC)) == (alert["labels"], True)
    assert scene.notify() == []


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
