"""Alarms, silences, acknowledgements, resets and deaths in any order: every view must agree with one plain model."""

import fnmatch
import random
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import pytest

from tests.services.on_call import age_notices, notify
from tests.services.owner import Owner
from tests.services.receivers import Hook
from tests.services.sites import Sites
from vetowatch_store.events import Alarmed, Ended
from vetowatch_store.sql import actions
from vetowatch_store.sql.alarms import AlarmFilter, count_alarms, list_alarms
from vetowatch_store.sql.episodes import list_episodes, list_members
from vetowatch_store.sql.fleet import Fleet
from vetowatch_store.sql.series import SeriesKey
from vetowatch_worker.shard.silence import note_silence

MONITOR = {"train": 60, "horizon": 2_000, "alpha": 1e-6}


@dataclass
class Expected:
    series: str
    kind: str
    index: int = 0
    is_acknowledged: bool = False
    has_ended: bool = False
    ended_in_silence: bool = False


class Shift:
    """Does what operators and producers do, and keeps what should follow. Only the engine's verdicts are read back."""

    def __init__(self, settings, database, hook, seed):
        self.settings, self.database, self.hook, self.random = settings, database, hook, random.Random(seed)
        self.sites, self.owner = Sites(age=10_000, pumps=2), Owner(settings, database)
        self.members, self.silences, self.alerts, self.seen = [], {}, {}, Counter()
        self.broken, self.dead, self.retired = set(), set(), set()
        self.send(80)

    def is_silenced(self, name):
        return any(name.startswith(site) for site in self.silences.values())

    def status(self, member):
        if member.is_acknowledged:
            return "acknowledged"
        if member.ended_in_silence or self.is_silenced(member.series):
            return "silenced"
        return "closed" if member.kind == "silent" and member.has_ended else "open"

    def is_firing(self, member):
        return (
            self.status(member) == "open"
            and not member.has_ended
            and (member.kind == "silent" or member.series not in self.dead)
        )

    def end(self, name, kind=None, index=None):
        for member in self.members:
            if (
                member.series == name
                and kind in (None, member.kind)
                and index in (None, member.index)
                and not member.has_ended
            ):
                member.has_ended, member.ended_in_silence = True, self.is_silenced(name)

    def send(self, rows):
        self.owner.feed(list(self.sites.records(rows, tuple(self.broken), tuple(self.dead | self.retired))))
        self.commit()

    def commit(self):
        note_silence(self.owner.shard)
        for event in self.owner.commit().events:
            if isinstance(event, Alarmed):
                self.members.append(Expected(event.alarm.series, "change", event.alarm.index))
            elif isinstance(event, Ended) and (event.kind, event.state) == ("change", "recovered"):
                self.end(self.owner.shard.roster.by_number(event.number).name, "change", event.alarm_index)
            if isinstance(event, Ended):
                self.seen[event.cause or event.state] += 1

    def any_series(self):
        """Of the first two sites, so that events often meet."""
        return self.random.choice([name for name in self.sites.names[:4] if name not in self.retired])

    def any_site(self):
        return self.any_series().partition("/")[0] + "/"

    def break_or_repair(self):
        self.broken ^= {self.any_site()}
        self.send(self.random.choice([45, 45, 130]))

    def silence(self):
        site, until = self.any_site(), datetime.now(UTC) + timedelta(hours=1)
        self.silences[actions.silence(self.database, f"{site}*", until, "kim", "")] = site

    def end_or_outlast_silence(self):
        if self.silences:
            del self.silences[number := self.random.choice(sorted(self.silences))]
            if self.random.random() < 0.5:
                actions.end_silence(self.database, number, "kim")
            else:
                self.database.query("UPDATE silences SET until = now() WHERE id = %(id)s", id=number)

    def acknowledge(self):
        if episodes := list_episodes(self.database, show="open", sort="newest")[0]:
            episode = self.random.choice(episodes)
            own = list_members(self.database, episode.id, 100)[0]
            keys = {(m.series, m.kind, m.index) for m in own}
            chosen = [m for m in self.members if (m.series, m.kind, m.index) in keys and self.status(m) == "open"]
            assert actions.acknowledge_episode(self.database, episode, "kim", "seen") == len(chosen)
            for member in chosen:
                member.is_acknowledged = True

    def reset(self):
        actions.request_reset(self.database, SeriesKey(name := self.any_series()), "kim")
        self.end(name, "change")
        self.commit()

    def die_or_resume(self):
        name = self.random.choice(sorted(self.dead)) if self.dead and self.random.random() < 0.4 else self.any_series()
        self.dead ^= {name}
        if name in self.dead:
            cohort, slot = self.owner.shard.roster.by_key(name.encode())
            cohort.ledger["seen"][slot] -= 1_000
            self.members.append(Expected(name, "silent", int(cohort.counts[slot]) - 1))
        else:
            self.end(name, "silent")
        self.send(1)
        self.commit()

    def a_day_passes(self):
        self.database.query("UPDATE silent_series SET gone_at = gone_at - 86401")
        for name in self.dead:
            self.end(name)

    def retire(self):
        if self.dead and len(self.retired) < 2:
            self.dead.remove(name := self.random.choice(sorted(self.dead)))
            self.retired.add(name)
            actions.retire(self.database, actions.identify(self.database, SeriesKey(name)), "kim")
            for member in self.members:
                member.is_acknowledged |= member.series == name and self.status(member) != "closed"
            self.end(name)
            self.commit()

    def crash(self):
        self.owner = Owner(self.settings, self.database)

    def step(self):
        steps = [self.break_or_repair] * 4 + [self.die_or_resume, self.end_or_outlast_silence] * 2
        steps += [self.silence, self.acknowledge, self.reset, self.a_day_passes, self.retire, self.crash]
        self.random.choice(steps)()
        self.commit()

    def check_pages(self):
        episodes = list_episodes(self.database, limit=1_000)[0]
        found = [member for episode in episodes for member in list_members(self.database, episode.id, 100)[0]]
        assert sorted((m.series, m.kind, m.index, m.status, m.is_firing) for m in found) == sorted(
            (m.series, m.kind, m.index, self.status(m), self.is_firing(m)) for m in self.members
        )
        statuses = Counter(map(self.status, self.members))
        self.seen += statuses
        for status in ("open", "acknowledged", "silenced"):
            assert sum(getattr(episode, status) for episode in episodes) == statuses[status]
        assert list_episodes(self.database, show="open")[1] == sum(episode.open > 0 for episode in episodes)
        fleet = Fleet(self.database)
        for search in ("", "site-1"):
            own = [m for m in self.members if self.status(m) == "open" and search in m.series]
            kinds, page = Counter(member.kind for member in own), fleet.page(search, "open")
            assert (page.open_alarms, page.open_spells) == (kinds["change"], kinds["silent"])
            assert {row.name: row.open for row in page.rows} == Counter(member.series for member in own)
            assert count_alarms(self.database, AlarmFilter(search))[1] == kinds["change"]
        listed = Counter(stored.status for stored in list_alarms(self.database, AlarmFilter(), 1_000))
        assert listed == Counter(self.status(member) for member in self.members if member.kind == "change")

    def check_alerts(self):
        for _ in range(2):  # the second time, no alert is too young to end
            notify(self.settings, self.database)
            age_notices(self.database, 1_000)
        self.alerts |= {repr(alert["labels"]): alert for post in self.hook.posts for alert in post}
        self.hook.posts.clear()
        soon = datetime.now(UTC) + timedelta(minutes=1)
        alerts = [alert["labels"] for alert in self.alerts.values() if datetime.fromisoformat(alert["endsAt"]) > soon]
        firing = list(filter(self.is_firing, self.members))

        def covers(labels, member):
            return fnmatch.fnmatchcase(member.series, labels["series"]) and member.kind in labels["alertname"].lower()

        assert [member for member in firing if not any(covers(labels, member) for labels in alerts)] == []
        assert [labels for labels in alerts if not any(covers(labels, member) for member in firing)] == []


@pytest.mark.parametrize("seed", range(2))
def test_counts_badges_and_alerts_follow_one_model(configured, database, seed):
    with closing(Hook()) as hook:
        settings = configured(monitor=MONITOR, notify=[{"kind": "alertmanager", "url": hook.url}])
        shift = Shift(settings, database, hook, seed)
        for _ in range(45):
            shift.step()
            shift.check_pages()
            shift.check_alerts()
    assert {"open", "recovered", "settled"} <= shift.seen.keys()
