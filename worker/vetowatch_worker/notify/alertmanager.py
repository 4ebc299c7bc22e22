"""Alertmanager has an alert for each group of an episode, so that a site that recovers is resolved by itself.

An alert is its labels. So once sent it keeps them, however its episode grows or merges, until its own series
stop firing.
"""

import time
from itertools import zip_longest
from typing import Any, NamedTuple

from msgspec.structs import replace

from vetowatch.episodes.names import Pattern
from vetowatch.episodes.outline import outline
from vetowatch.present.clock import to_iso
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.sql.attention import JudgedMember
from vetowatch_store.sql.notices import Case, Draft, Told
from vetowatch_worker.notify import wording
from vetowatch_worker.notify.receiver import TIMEOUT, Receiver

AT_ONCE = 200
_RESEND_SECONDS, _LIFE_SECONDS = 60.0, 240.0  # as Prometheus does: an alert that is not sent again expires
# Alertmanager tells nobody of an alert that ends within group_wait of its arrival, which may take a whole request.
_BEYOND_WAIT_SECONDS = TIMEOUT
_RESOLVE_SECONDS, _RESOLVE_AGAIN_SECONDS = 300.0, 30.0  # for how long a resolve is repeated, and how often
_CLOCK_ERROR_SECONDS = 2.0  # of a Date header, which is in whole seconds
_NAMES = {"change": "VetowatchChange", "silent": "VetowatchSilentSeries"}
_MOST_SEGMENTS = 8


class _Alert(NamedTuple):
    labels: dict[str, str]
    annotations: dict[str, str]
    url: str
    age: float  # in seconds
    life: float  # likewise, from now; 0 for a resolve

    def at(self, now: float) -> dict[str, Any]:
        now -= _CLOCK_ERROR_SECONDS
        times = {"startsAt": to_iso(now - self.age), "endsAt": to_iso(now + self.life)}
        return {"labels": self.labels, "annotations": self.annotations, "generatorURL": self.url, **times}


def draft(receiver: Receiver, case: Case, news: list[JudgedMember], now: float) -> Draft:
    """A told alert is "ongoing", then "resolving" while its resolve is repeated, and then "ended"."""
    alerts: list[object] = []
    told, waits, new = [], [], _new_alerts(receiver, case, news, now)
    kept = [old for old in case.told if all(old.labels != alert.labels for alert in new)]  # or it fires again
    for alert in (*kept, *new):
        own = [member for member in case.members if alert.pattern.matches(member.series)]
        if alert.state == "ongoing":
            too_young_for = alert.sent + receiver.settings.wait_seconds + _BEYOND_WAIT_SECONDS - now
            if (wait := _RESEND_SECONDS if any(map(receiver.fires, own)) else too_young_for) > 0:
                alerts.append(_alert(alert, case.episode, own, now, is_firing=True))
                waits.append(min(wait, _RESEND_SECONDS))
            else:
                alert = replace(alert, state="resolving", sent=now)
        if alert.state == "resolving":
            alerts.append(_alert(alert, case.episode, own, now, is_firing=False))
            if now - alert.sent < _RESOLVE_SECONDS:
                waits.append(_RESOLVE_AGAIN_SECONDS)
            else:
                alert = replace(alert, state="ended")
        told.append(alert)
    return Draft(alerts, told, min(waits, default=None))


def send(receiver: Receiver, items: list[Any]) -> None:
    """On Alertmanager's clock, since it ignores a resolve that lies in its future, and drops an alert that has expired.

    Only its answer shows that clock. If ours turns out to have been off, the alerts go again.
    """
    for _ in range(2):
        now, offset = time.time(), receiver.clock_offset
        receiver.post([alert.at(now + offset) for alert in items])
        if abs(receiver.clock_offset - offset) < _CLOCK_ERROR_SECONDS:
            return


def send_test(receiver: Receiver, sentence: str, url: str, now: float) -> None:
    labels = {"alertname": "VetowatchTest", "deployment": receiver.group, **receiver.settings.labels}
    send(receiver, [_Alert(labels, {"summary": sentence}, url, 0.0, _RESEND_SECONDS)])


def _new_alerts(receiver: Receiver, case: Case, news: list[JudgedMember], now: float) -> list[Told]:
    """For the news that no alert covers. One that has ended covers only members that had been raised by then.

    They take the `episode` label of the oldest alert that still fires, or a merge would page a second time.
    """

    def covers(told: Told, member: JudgedMember) -> bool:
        is_timely = told.state == "ongoing" or (not receiver.fires(member) and member.raised <= told.sent)
        return is_timely and told.pattern.matches(member.series)

    oldest = min((told for told in case.told if told.state == "ongoing"), key=lambda told: told.sent, default=None)
    number = oldest.episode if oldest else case.episode.id
    left, alerts = [member for member in news if not any(covers(told, member) for told in case.told)], []
    for pattern, of in case.parts if left else ():
        if own := [member for member in left if pattern.matches(member.series)]:
            left = [member for member in left if not pattern.matches(member.series)]
            labels = _labels(receiver, case.episode.kind, number, pattern, own)
            alerts.append(Told(number, "ongoing", pattern, of, labels, min(m.raised for m in own), now))
    return alerts


def _labels(receiver: Receiver, kind: str, episode: int, pattern: Pattern, own: list[JudgedMember]) -> dict[str, str]:
    """With each segment, between slashes, in which all its series' names agree."""
    segments = zip_longest(*(member.series.split("/")[:_MOST_SEGMENTS] for member in own))
    names = receiver.settings.segments
    shared = {
        names[at] if at < len(names) else f"segment{at + 1}": values[0]
        for at, values in enumerate(segments)
        if len(set(values)) == 1 and values[0]
    }
    identity = {"deployment": receiver.group, "episode": str(episode), "series": str(pattern)}
    return shared | {"alertname": _NAMES[kind]} | receiver.settings.labels | identity


def _alert(told: Told, episode: EpisodeMessage, own: list[JudgedMember], now: float, is_firing: bool) -> _Alert:
    annotations = {"summary": episode.sentence}
    if own:
        part = outline(own, [(told.pattern, max(told.of, len({member.series for member in own})))])
        whole = f" Part of {episode.sentence}." * (episode.series > part.series)
        annotations = {
            "summary": wording.headline(part),
            "description": f"{wording.since(episode)} {part.progress}.{wording.totals(own)}{whole}",
            "largest": wording.largest(part),
            "size": part.change.partition(": ")[2] if part.series == 1 else part.summary.partition(" by ")[2],
            "percent": "" if part.percent is None else f"{part.percent:.3g}",
        }
    if not is_firing:
        annotations["outcome"] = wording.outcome(own)
    annotations["url"] = episode.url
    return _Alert(told.labels, annotations, episode.url, max(now - told.raised, 0), _LIFE_SECONDS * is_firing)
