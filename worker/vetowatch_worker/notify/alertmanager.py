"""Alertmanager has an alert for each group of an episode, so that a site that recovers is resolved by itself.

An alert is its labels. So once sent it keeps them, however its episode grows or merges, until its own series end.
"""

from itertools import zip_longest
from typing import Any

from msgspec.structs import replace

from vetowatch.episodes.names import Pattern
from vetowatch.episodes.outline import outline
from vetowatch.present.clock import to_iso
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.sql.members import Member
from vetowatch_store.sql.notices import Case, Draft, Told
from vetowatch_worker.notify.receiver import Receiver

AT_ONCE = 200
_RESEND_SECONDS, _LIFE_SECONDS = 60.0, 240.0  # as Prometheus does: an alert that is not sent again expires
# One that ends before Alertmanager's usual group_wait is over would notify nobody. An old one skips that wait.
_SHORTEST_SECONDS, _SHORTEST_SENT_SECONDS = 35.0, 5.0
_NAMES = {"change": "VetowatchChange", "silent": "VetowatchSilentSeries"}
_MOST_SEGMENTS = 8


def draft(receiver: Receiver, case: Case, news: list[Member], now: float) -> Draft:
    alerts, told, waits = [], [], []
    for before in (*case.told, *_new_alerts(receiver, case, news, now)):
        if before.state == "ongoing":
            own = [member for member in case.members if before.pattern.matches(member.series)]
            young = max(before.raised + _SHORTEST_SECONDS, before.sent + _SHORTEST_SENT_SECONDS) - now
            wait = _RESEND_SECONDS if any(member.state == "ongoing" for member in own) else young
            alerts.append(_alert(before, case.episode, own, now + _LIFE_SECONDS * (wait > 0)))
            waits += [wait] * (wait > 0)
            before = before if wait > 0 else replace(before, state="ended", sent=now)
        told.append(before)
    return Draft(list(alerts), told, min(waits, default=None))


def send(receiver: Receiver, items: list[object]) -> None:
    receiver.post(items)


def send_test(receiver: Receiver, sentence: str, url: str, now: float) -> None:
    labels = {"alertname": "VetowatchTest", "deployment": receiver.group, **receiver.settings.labels}
    times = {"startsAt": to_iso(now), "endsAt": to_iso(now + _RESEND_SECONDS)}
    receiver.post([{"labels": labels, "annotations": {"summary": sentence}, "generatorURL": url, **times}])


def _new_alerts(receiver: Receiver, case: Case, news: list[Member], now: float) -> list[Told]:
    """For the news that no alert covers. One that has ended covers only members that had been raised by then."""

    def covers(told: Told, member: Member) -> bool:
        is_timely = told.state == "ongoing" or (member.state != "ongoing" and member.raised <= told.sent)
        return is_timely and told.pattern.matches(member.series)

    left, alerts = [member for member in news if not any(covers(told, member) for told in case.told)], []
    for pattern, of in case.parts if left else ():
        if own := [member for member in left if pattern.matches(member.series)]:
            left = [member for member in left if not pattern.matches(member.series)]
            labels = _labels(receiver, case.episode, pattern, own)
            alerts.append(Told(case.episode.id, "ongoing", pattern, of, labels, min(m.raised for m in own), now))
    return alerts


def _labels(receiver: Receiver, episode: EpisodeMessage, pattern: Pattern, own: list[Member]) -> dict[str, str]:
    """With each segment, between slashes, in which all its series' names agree."""
    segments = zip_longest(*(member.series.split("/")[:_MOST_SEGMENTS] for member in own))
    names = receiver.settings.segments
    shared = {
        names[at] if at < len(names) else f"segment{at + 1}": values[0]
        for at, values in enumerate(segments)
        if len(set(values)) == 1 and values[0]
    }
    identity = {"deployment": receiver.group, "episode": str(episode.id), "series": str(pattern)}
    return shared | {"alertname": _NAMES[episode.kind]} | receiver.settings.labels | identity


def _alert(told: Told, episode: EpisodeMessage, own: list[Member], ends: float) -> dict[str, Any]:
    annotations = {"summary": episode.sentence}
    if own:
        part = outline(own, [(told.pattern, max(told.of, len({member.series for member in own})))])
        since = f"Since about {episode.onset_ts[:19].replace('T', ' ')} UTC."
        annotations = {
            "summary": f"{part.sentence}: {part.change}",
            "description": f"{since} {part.progress}."
            + f" Part of {episode.sentence}." * (episode.series > part.series),
            "size": part.change.partition(": ")[2],
            "percent": "" if part.percent is None else f"{part.percent:.3g}",
        }
    times = {"startsAt": to_iso(min(told.raised, ends)), "endsAt": to_iso(ends)}
    return {
        "labels": told.labels,
        "annotations": annotations | {"url": episode.url},
        "generatorURL": episode.url,
        **times,
    }
