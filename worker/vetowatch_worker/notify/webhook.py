"""A webhook is posted the episode whenever its state changes, or that of one of its groups, or it stops firing."""

from msgspec import convert
from msgspec.structs import replace

from vetowatch.present.clock import to_iso
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.sql.attention import JudgedMember
from vetowatch_store.sql.notices import Case, Draft, Told
from vetowatch_worker.notify.receiver import Receiver

AT_ONCE = 1


def draft(receiver: Receiver, case: Case, news: list[JudgedMember], now: float) -> Draft:
    episode = case.episode
    if not (news or case.told):
        return Draft([], [])
    states: list[object] = [episode.state, *sorted((group.pattern, group.ongoing > 0) for group in episode.groups)]
    if episode.state != "recovered" and not any(map(receiver.fires, case.members)):
        states.append("quiet")
    present = Told(episode.id, repr(states))
    items: list[object] = [episode] * (present not in case.told)
    merged = [told.episode for told in case.told if told.episode != episode.id]
    items += [replace(episode, id=number, state="merged", merged_into=episode.id) for number in merged]
    return Draft(items, [present])


def send(receiver: Receiver, items: list[object]) -> None:
    for item in items:
        receiver.post(item)


def send_test(receiver: Receiver, sentence: str, url: str, now: float) -> None:
    counts = dict.fromkeys(("id", "series", "ongoing", "recovered", "settled"), 0)
    times = dict.fromkeys(("onset_ts", "raised_at", "changed_at"), to_iso(now))
    fields: dict[str, object] = {
        "kind": "change",
        "state": "recovered",
        "groups": [],
        "change": "",
        "percent": None,
        **counts,
        **times,
    }
    receiver.post(convert(fields | {"sentence": sentence, "url": url}, EpisodeMessage))
